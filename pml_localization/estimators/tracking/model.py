"""The fitted constants of the model in docs/method.md. `benchmarks/fit_model.py` fits them together on simulated sites.

The "usual range" is three quarters of the median distance between neighbouring stations. A nat is a unit of log odds.
"""

# A look's peaks
DIRECTION_ERROR = 0.36  # a peak's standard deviation, over its half width
ARRAY_ERROR = 0.012  # beamwidths that small phase errors add to that
ESPRIT_WIDTH = 0.77  # an ESPRIT path's half width, over the geometric mean of its error and the beamwidth
ELEVATION_ERROR = 0.16  # the error of its elevation's cosine, over its half width
ELEVATION_BIAS = 0.013  # by which the floor's and the ceiling's echoes lower that cosine
ECHO_ELEVATION = 0.035  # by which an echo's cosine differs from 1
RICH_PEAKS = 11.0  # peaks of equal power from which scattering is rich, as in the paper's channel

# Levels
PATH_LOSS = 1.2  # over that of free space, in dB
LEVEL_SPREAD = 16.0  # dB; the scale of a level's misfit
LEVEL_WEIGHT = 1.6  # exponent of its density's tails

# Line of sight
LINE_OF_SIGHT = -0.59  # nats for it at the usual range
BLOCKAGE_RATE = 3.4  # nats that it loses for each e-fold of the range
LOUDNESS = 0.1  # nats that it gains for each dB over the expected level
SHADOW = 1.8  # nats that it loses in a shadow of the floor plan
MOST_SIGHT_CHANCE = 0.86  # that it has at best, since passers-by shade it and surveys go wrong
SIGHT_PERSISTENCE = 0.45  # share of its chance that comes from the recent looks

# NLOS paths
DIFFRACTED_CHANCE = 0.56  # that a blocked station is heard from about its direction
DIFFRACTION_ERROR = 0.33  # rad between that path and the station
REFLECTED_CHANCE = 0.6  # that it is heard by the floor plan's reflections
REFLECTION_ERROR = 0.026  # rad between a reflection and the plan's prediction of it

# What a look counts for in a Kalman update
ERROR_PARALLAX = 0.16  # rad that make a direct path an independent measurement
STANDING_WAY = 0.034  # m that a new look counts for when the odometry has not moved
SLIPPING_INDEPENDENCE = 0.21  # the least share of one while the wheels slip
ECHO_LENGTH = 1.5  # m of way that make a reflection one
DIFFRACTED_INDEPENDENCE = 0.14  # share of that, for a diffracted path

# What it counts for in the weights
RECENT_WEIGHT = 1.6  # independent looks that a station's recent ones are worth together
RECENT_LOOKS = 6.0  # over which they are averaged
ECHO_LIFE = 0.42  # usual ranges of way over which they are worth one for good

# What can happen to a robot
OBSTACLE_COST = 0.58  # nats for each look from within an obstacle of the floor plan
POOR_ODOMETRY_CHANCE = 0.0053  # that the odometry is steadily far worse than configured
SLIP_CHANCE = 0.00024  # that the wheels have just begun to slip
SLIPPING_COST = 0.38  # nats for each second that they go on slipping
CARRIED_COST = 10.0  # nats by which the fit must drop before the robot counts as carried off
MISFIT_SHARE = 0.63  # of the looks' own log likelihood ratio, that counts against such a drop
DROP_MEMORY = 0.36  # share of a drop that is kept for the next scan
CARRIED_ODDS = -1.6  # nats by which elsewhere then leads the old place

# The weight that no hypothesis holds
NO_POSE_CHANCE = 0.12  # that no pose explains the bursts, before any is heard
ELSEWHERE_CHANCE = 8e-05  # the least that is left elsewhere, as a share of the best hypothesis's settled weight

# Publishing
NEAR_POSITION = 2.2  # m within which hypotheses are one place, beyond their own errors
NEAR_HEADING = 0.59  # rad likewise
ELSEWHERE_MARGIN = 0.72  # nats by which a new place must lead the weight that is elsewhere
RIVAL_MARGIN = 5.3  # and the other hypotheses
CLUTTER_MARGIN = 10.0  # nats that are added to both for the share of the stations that are blocked
KEPT_RIVAL_MARGIN = 2.7  # nats over the other hypotheses, for a place that has proved itself
YOUTH = 0.4  # usual ranges of way over which it does
MOST_MISFIT = 3.0  # nats by which the recent looks may fit a place worse than no pose
WIDEST_OFFSET = 1.0  # m of spread that a place may have even on a small site

# The published covariance
SPREAD_TEMPER = 0.42  # exponent on the weights of the place's hypotheses
INFLATION = 0.78  # factor on it, below 1 since the Kalman steps are cautious
YOUNG_INFLATION = 1.5  # that is added at a new place
CLUTTER_INFLATION = 1.1  # and for the share of the stations that are blocked
WALL_ERROR = 0.28  # m for each rad of beamwidth; a station blends with its image in the wall behind it

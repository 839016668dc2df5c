"""The fitted constants of the model in docs/method.md. `benchmarks/fit_model.py` fits them together on simulated sites.

The "usual range" is three quarters of the median distance between neighbouring stations. A nat is a unit of log odds.
"""

# A look's peaks
DIRECTION_ERROR = 0.4  # a peak's standard deviation, over its half width
ARRAY_ERROR = 0.0089  # beamwidths that small phase errors add to that
WIDTH_LOOKS = 3.4  # over which a station's widths are averaged
ESPRIT_WIDTH = 0.81  # an ESPRIT path's half width, over the geometric mean of its error and the beamwidth
ELEVATION_ERROR = 0.16  # the error of its elevation's cosine, over its half width
ELEVATION_CHANCE = 0.85  # that a peak's elevation means anything
ELEVATION_BIAS = 0.013  # by which the floor's and the ceiling's echoes lower that cosine
ECHO_ELEVATION = 0.035  # by which an echo's cosine differs from 1
RICH_PEAKS = 9.8  # peaks of equal power from which scattering is rich, as in the paper's channel

# Levels
PATH_LOSS = 1.2  # over that of free space, in dB
LEVEL_SPREAD = 16.0  # dB; the scale of a level's misfit
LEVEL_WEIGHT = 1.6  # exponent of its density's tails

# Line of sight
LINE_OF_SIGHT = -0.57  # nats for it at the usual range
BLOCKAGE_RATE = 3.8  # nats that it loses for each e-fold of the range
LOUDNESS = 0.095  # nats that it gains for each dB over the expected level
SHADOW = 2.0  # nats that it loses in a shadow of the floor plan
MOST_SIGHT_CHANCE = 0.79  # that it has at best, since passers-by shade it and surveys go wrong
SIGHT_PERSISTENCE = 0.41  # share of its chance that comes from the recent looks

# NLOS paths, and the floor plan's reflections
DIFFRACTED_CHANCE = 0.54  # that a blocked station is heard from about its direction
DIFFRACTION_ERROR = 0.31  # rad between that path and the station
PLAN_CHANCE = 0.85  # that the floor plan holds for a look's echoes
REFLECTED_CHANCE = 0.77  # that the strongest of them is then one of its reflections
WEAK_PEAK_EXPONENT = 0.33  # on a weaker peak's relative power, which lowers that chance
REFLECTION_ERROR = 0.024  # rad between a reflection and the plan's prediction of it

# What a look counts for in a Kalman update
ERROR_PARALLAX = 0.087  # rad that make a direct path an independent measurement
STANDING_WAY = 0.028  # m that a new look counts for when the odometry has not moved
SLIPPING_INDEPENDENCE = 0.25  # the least share of one while the wheels slip
REFLECTION_LENGTH = 4.0  # m of way that make a reflection an independent measurement
ELEVATION_WEIGHT = 1.5  # on an elevation's precision
STEEPNESS_ERROR = 0.17  # share by which the floor's echo changes what its cosine lacks from 1

# What it counts for in the weights
PLAN_WEIGHT = 0.67  # exponent on the floor plan's likelihood ratio, since neighbouring reflections blend
RECENT_WEIGHT = 1.5  # independent looks that a station's recent ones are worth together
RECENT_LOOKS = 5.7  # over which they are averaged
ECHO_LIFE = 0.39  # usual ranges of way over which they are worth one for good

# What can happen to a robot
OBSTACLE_COST = 0.72  # nats for each look from within an obstacle of the floor plan
POOR_ODOMETRY_CHANCE = 0.004  # that the odometry is steadily far worse than configured
SLIP_CHANCE = 0.00021  # that the wheels have just begun to slip
SLIPPING_COST = 0.32  # nats for each second that they go on slipping
CARRIED_COST = 9.8  # nats by which the fit must drop before the robot counts as carried off
MISFIT_SHARE = 1.0  # of the looks' own log likelihood ratio, that counts against such a drop
DROP_MEMORY = 0.42  # share of a drop that is kept for the next scan
CARRIED_ODDS = -1.2  # nats by which elsewhere then leads the old place

# The weight that no hypothesis holds
NO_POSE_CHANCE = 0.12  # that no pose explains the bursts, before any is heard
ELSEWHERE_CHANCE = 0.0001  # the least that is left elsewhere, as a share of the best hypothesis's settled weight

# Publishing
NEAR_POSITION = 2.2  # m within which hypotheses are one place, beyond their own errors
NEAR_HEADING = 0.65  # rad likewise
ELSEWHERE_MARGIN = 0.67  # nats by which a new place must lead the weight that is elsewhere
RIVAL_MARGIN = 5.2  # and the other hypotheses
CLUTTER_MARGIN = 8.5  # nats that are added to both for the share of the stations that are blocked
KEPT_RIVAL_MARGIN = 3.3  # nats over the other hypotheses, for a place that has proved itself
YOUTH = 0.37  # usual ranges of way over which it does
MOST_MISFIT = 3.0  # nats by which the recent looks may fit a place worse than no pose
WIDEST_OFFSET = 1.5  # m of spread that a place may have even on a small site

# The published covariance
SPREAD_TEMPER = 0.5  # exponent on the weights of the place's hypotheses
INFLATION = 0.89  # factor on it, below 1 since the Kalman steps are cautious
YOUNG_INFLATION = 1.3  # that is added at a new place
CLUTTER_INFLATION = 0.98  # and for the share of the stations that are blocked
WALL_ERROR = 0.3  # m for each rad of beamwidth; a station blends with its image in the wall behind it

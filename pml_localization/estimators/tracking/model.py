"""The fitted constants of the model in docs/method.md. `benchmarks/fit_model.py` fits them together on simulated sites.

The "usual range" is three quarters of the median distance between neighbouring stations. A nat is a unit of log odds.
"""

# A look's peaks
DIRECTION_ERROR = 0.37  # a peak's standard deviation, over its half width
ARRAY_ERROR = 0.0076  # beamwidths that small phase errors add to that
WIDTH_LOOKS = 3.5  # over which a station's widths are averaged
ESPRIT_WIDTH = 0.86  # an ESPRIT path's half width, over the geometric mean of its error and the beamwidth
ELEVATION_ERROR = 0.16  # the error of a peak's elevation cosine, over its half width
ELEVATION_CHANCE = 0.84  # that a peak's elevation means anything
ELEVATION_BIAS = 0.013  # by which the floor's and the ceiling's echoes lower that cosine
ECHO_ELEVATION = 0.035  # by which an echo's cosine differs from 1
RICH_PEAKS = 12.0  # peaks of equal power from which scattering is rich, as in the paper's channel

# Levels
PATH_LOSS = 1.2  # over that of free space, in dB
LEVEL_SPREAD = 16.0  # dB; the scale of a level's misfit
LEVEL_WEIGHT = 1.7  # exponent of its density's tails

# Line of sight
LINE_OF_SIGHT = -0.6  # nats for it at the usual range
BLOCKAGE_RATE = 4.8  # nats that it loses for each e-fold of the range
LOUDNESS = 0.099  # nats that it gains for each dB over the expected level
SHADOW = 1.9  # nats that it loses in a shadow of the floor plan
MOST_SIGHT_CHANCE = 0.75  # that it has at best, since passers-by shade it and surveys go wrong
SIGHT_PERSISTENCE = 0.42  # share of its chance that comes from the recent looks

# NLOS paths, and the floor plan's reflections
DIFFRACTED_CHANCE = 0.48  # that a blocked station is heard from about its direction
DIFFRACTION_ERROR = 0.29  # rad between that path and the station
PLAN_CHANCE = 0.85  # that the floor plan holds for a look's echoes
REFLECTED_CHANCE = 0.74  # that the strongest of them is then one of its reflections
WEAK_PEAK_EXPONENT = 0.66  # on a weaker peak's relative power, which lowers that chance
REFLECTION_ERROR = 0.02  # rad between a reflection and the plan's prediction of it

# What a look counts for in a Kalman update
ERROR_PARALLAX = 0.13  # rad that make a direct path an independent measurement
STANDING_WAY = 0.035  # m that a new look counts for when the odometry has not moved
SLIPPING_INDEPENDENCE = 0.4  # the least share of an independent measurement while the wheels slip
DOUBT_SHARE = 0.5  # of the spread over the associations, that widens a hypothesis among walls
REFLECTION_LENGTH = 3.2  # m of way that make a reflection an independent measurement
ELEVATION_WEIGHT = 1.6  # on an elevation's precision
STEEPNESS_ERROR = 0.12  # share by which the floor's echo changes what its cosine lacks from 1

# What it counts for in the weights
PLAN_WEIGHT = 0.84  # exponent on the floor plan's likelihood ratio, since neighbouring reflections blend
RECENT_WEIGHT = 1.6  # independent looks that a station's recent ones are worth together
RECENT_LOOKS = 5.6  # over which they are averaged
ECHO_LIFE = 0.39  # usual ranges of way over which they are worth one for good

# What can happen to a robot
OBSTACLE_COST = 0.44  # nats for each look from within an obstacle of the floor plan
POOR_ODOMETRY_CHANCE = 0.004  # that the odometry is steadily far worse than configured
SLIP_CHANCE = 0.0002  # that the wheels have just begun to slip
SLIPPING_COST = 0.29  # nats for each second that they go on slipping
CARRIED_COST = 9.5  # nats by which the fit must drop before the robot counts as carried off
DROP_MEMORY = 0.44  # share of a drop that is kept for the next scan
CARRIED_ODDS = -1.5  # nats by which elsewhere then leads the old place

# The weight that no hypothesis holds
NO_POSE_CHANCE = 0.12  # that no pose explains the bursts, before any is heard
ELSEWHERE_CHANCE = 7.4e-05  # the least that is left elsewhere, as a share of the best hypothesis's settled weight

# Publishing
NEAR_POSITION = 2.1  # m within which hypotheses are one place, beyond their own errors
NEAR_HEADING = 0.54  # rad likewise
ELSEWHERE_MARGIN = 0.8  # nats by which a new place must lead the weight that is elsewhere
RIVAL_MARGIN = 5.4  # and the other hypotheses
CLUTTER_MARGIN = 9.5  # nats that are added to both for the share of the stations that are blocked
KEPT_RIVAL_MARGIN = 3.4  # nats over the other hypotheses, for a place that has proved itself
YOUTH = 0.41  # usual ranges of way over which it does
MOST_MISFIT = 3.0  # nats by which the recent looks may fit a place worse than no pose
WIDEST_OFFSET = 1.4  # m of spread that a place may have even on a small site

# The published covariance
SPREAD_TEMPER = 0.42  # exponent on the weights of the place's hypotheses
INFLATION = 1.1  # factor on it, since errors have heavier tails than a Gaussian's
YOUNG_INFLATION = 1.4  # that is added at a new place
CLUTTER_INFLATION = 0.77  # and for the share of the stations that are blocked
WALL_ERROR = 0.22  # m for each rad of beamwidth; a station blends with its image in the wall behind it

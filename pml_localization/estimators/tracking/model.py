"""The fitted constants of the model in docs/method.md, which also explains their terms and how they were fitted.

A nat is a unit of log odds. The usual range is how far the robot typically is from the stations that it hears.
"""

# A look's peaks
DIRECTION_ERROR = 0.41  # half widths; the standard deviation of a peak's direction
WIDTH_LOOKS = 3.5  # looks over which a station's widths are averaged
ELEVATION_ERROR = 0.2  # half widths; the error of the cosine of a peak's elevation
ELEVATION_CHANCE = 0.9  # probability that a peak's elevation means anything
ELEVATION_BIAS = 0.013  # amount by which the floor's and the ceiling's echoes lower that cosine
ECHO_ELEVATION = 0.028  # amount by which an echo's cosine differs from 1
RICH_PEAKS = 12.0  # peaks of equal power from which scattering is rich, as in the paper's channel

# Levels
LEVEL_SPREAD = 15.0  # dB; the scale of a level's difference from that of free space
LEVEL_WEIGHT = 0.81  # exponent of the tails of that difference's density

# Line of sight (LOS)
LOS_ODDS = -0.5  # nats for a line of sight at the usual range
BLOCKAGE_RATE = 4.3  # nats that it loses for each e-fold of the range
SHADOW = 1.3  # nats that it loses in a shadow of the floor plan
BLOCKAGE_FALL = 4.8  # dB by which a station's level must fall to halve its probability
MOST_LOS_CHANCE = 0.68  # its probability at best, since passers-by shade it and surveys go wrong
LOS_PERSISTENCE = 0.23  # share of its probability that comes from the recent looks

# NLOS paths, and the floor plan's reflections
DIFFRACTED_CHANCE = 0.41  # probability that an NLOS station is heard from about its direction
DIFFRACTION_ERROR = 0.29  # rad between that path and the station, with what a small array blends into it
LINE_DIFFRACTION_ERROR = 0.21  # rad between them for a line
PLAN_CHANCE = 0.77  # probability that the floor plan holds for a look's echoes
REFLECTED_CHANCE = 0.81  # probability that the strongest echo is then one of the plan's reflections
REFLECTION_ERROR = 0.02  # rad between a reflection and the plan's prediction of it

# What a look counts for in a Kalman update
ERROR_PARALLAX = 0.084  # rad of parallax that make a direct path an independent measurement, if it scatters as expected
TURN_SHARE = 0.16  # of a turn that counts as parallax; it changes the array's own errors, and a line's blind side
SCATTER_LOOKS = 5.5  # looks over which the squares of its residuals are averaged
LEAST_SCATTER = 0.034  # share of their expected value that is added, since an error can last without scattering
STANDING_DISTANCE = 0.017  # m that a new look counts for when the odometry has not moved
REFLECTION_DISTANCE = 1.9  # m driven that make a reflection an independent measurement
STEEPNESS_ERROR = 0.11  # share by which the floor's echo changes what an elevation's cosine lacks from 1

# What a look counts for in the weights
RECENT_WEIGHT = 1.7  # independent looks that a station's recent ones are worth together
RECENT_LOOKS = 4.2  # looks that count as recent
ECHO_LIFE = 0.39  # rad of parallax over which a station's looks are worth one for good

# What can happen to a robot
OBSTACLE_COST = 0.44  # nats for each look from within an obstacle of the floor plan
POOR_ODOMETRY_CHANCE = 0.004  # probability that the odometry is steadily far worse than configured
SLIP_CHANCE = 0.00016  # probability that the wheels have just begun to slip
SLIPPING_COST = 0.24  # nats for each second that they go on slipping
CARRIED_COST = 8.5  # nats that the CUSUM statistic must reach before the robot counts as carried off
CUSUM_MEMORY = 0.44  # share of that statistic that is kept for the next scan

# The weight that no hypothesis holds
NO_POSE_CHANCE = 0.087  # probability that no pose explains the bursts, before any is heard
ELSEWHERE_CHANCE = 0.0001  # the least weight that is left elsewhere, as a share of the best hypothesis's settled one

# Publishing
WIDEST_OFFSET = 1.6  # m within which hypotheses are one mode, beyond their own errors; and its spread on any site
NEAR_HEADING = 0.54  # rad within which they are
RIVAL_MARGIN = 3.2  # nats by which a mode must lead the other hypotheses
NLOS_MARGIN = 10.5  # further nats over them and over elsewhere, for a new mode with all stations NLOS
PROVING_DISTANCE = 0.37  # usual ranges driven, over which a mode ceases to be new
MOST_MISFIT = 3.0  # nats by which the recent looks may fit a mode worse than no pose

# The published covariance
SPREAD_TEMPER = 0.5  # exponent on the weights with which the hypotheses' offsets from the mean count
PARTING_WEIGHT = 1.8  # nats that a slipping hypothesis gains for its squared Mahalanobis distance from the best
INFLATION = 1.5  # factor on the covariance, since errors have heavier tails than a Gaussian's
NEW_MODE_INFLATION = 4.0  # added to that factor for a new mode
WALL_ERROR = 0.15  # m for each rad of beamwidth; a station blends with its image in the wall behind it

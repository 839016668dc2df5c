"""The constants of the model in docs/method.md.

"Fitted" ones were adjusted together on simulated sites, for the fewest false poses, then the shortest way to a pose,
then the least error. The "usual range" is three quarters of the median distance between neighbouring stations.
"""

# A look's peaks
ERROR_PER_WIDTH = 0.24  # a peak's standard deviation over its half width; fitted
ESPRIT_WIDTH = 1.2  # an ESPRIT path's width, over the geometric mean of its error and the beamwidth; fitted
ARRAY_ERROR = 0.012  # beamwidths that small phase errors leave in a direction
SURVEY_ERROR = 0.02  # m; of a station's position, as a laser meter gives it
JITTER_SHARE = 0.083  # of a peak's mean squared leap, that is added to its variance; fitted
LASTING_SHARE = 0.34  # the error that lasts, over the one that is new in each look; fitted
LASTING_ANGLE = 0.24  # rad that the robot moves around a station until that error has changed; fitted
DIRECT_PREFERENCE = 4.9  # exponent on a peak's power, for its chance to be the direct path; fitted
RESOLUTION_EFFECT = 0.66  # exponent on the array's resolution, by which that preference falls; fitted
ECHO_PREFERENCE = 1.5  # exponent on a peak's power, for its chance to be a reflection; fitted
ANY_PEAK = 0.041  # chance that the direct path is any peak, whatever its power; fitted
RICH_PEAKS = 9.7  # peaks of equal power from which scattering is rich, as in the paper's channel; fitted

# Line of sight
LINE_OF_SIGHT = 0.77  # its chance at the usual range, without a floor plan; fitted
BLOCKAGE_RATE = 1.2  # log odds that it loses for each further usual range; fitted
BLOCKAGE_LENGTH = 2.0  # m of way over which it comes or goes; fitted
SUDDEN_BLOCKAGE = 0.0097  # chance that it does so from one look to the next, as when someone walks by
OPENNESS_RATE = 0.24  # log odds for each metre, at which the site's own share of it is learnt; fitted
MISS = 0.02  # chance that the direct path is not among the peaks, although it is in line of sight; fitted
RICH_MISS = 0.5  # and what rich scattering adds to that; fitted

# Levels, relative to the loudest other station and to free space
USUAL_EXCESS = 4.0  # dB; at which a line of sight is likeliest; fitted
LEVEL_SPREAD = 19.0  # dB from there that cost a line of sight one nat; fitted
LEVEL_GAIN = 0.69  # nats that it gains there; fitted
MOST_LEVEL_MISFIT = 4.0  # nats that it can lose; fitted
LEVEL_REWARD = 1.9  # nats for each usual range of way with a direct path of the right level; fitted
LEVEL_PENALTY = 6.1  # nats likewise, against one that is 10 dB off; fitted

# NLOS paths
DIFFRACTED_CHANCE = 0.75  # that a blocked station is heard around an edge; fitted
DIFFRACTION_ERROR = 0.24  # rad between that path and the station; fitted
REFLECTED_CHANCE = 0.75  # that it is heard by the floor plan's reflections; fitted
REFLECTION_ERROR = 0.028  # rad between a reflection and the plan's prediction of it; fitted
ECHO_BLENDING = 3.0  # factor on a peak's variance when it is no direct path; fitted

# What a look counts for in a Kalman update
DIRECT_INDEPENDENCE = 0.12  # share of an independent measurement, for a direct path after 0.3 m; fitted
INDEPENDENCE_OPENNESS = 2.2  # exponent on the usual chance of a line of sight, by which that share falls; fitted
SLIPPING_INDEPENDENCE = 0.34  # the share while the wheels slip; fitted
ECHO_LENGTH = 1.6  # m of way that make a reflection an independent measurement; fitted
DIFFRACTED_INDEPENDENCE = 0.18  # share of that, for a diffracted path; fitted

# What it counts for in the weights, in units of a station's first look
NEW_SOURCE_WEIGHT = 0.14  # for a peak from a new direction; fitted
AVERAGING_WEIGHT = 0.15  # for all further looks at it from one place; fitted
PARALLAX_WEIGHT = 0.34  # for each e-fold of the way along which it is heard; fitted
PARALLAX_ANGLE = 0.05  # rad of parallax from which that counts, which is about a small ring's error
ECHO_LIFE = 0.43  # usual ranges for which a reflection lasts; fitted
DOUBT_SHARE = 0.61  # for a miss, after a line of sight; fitted
MOST_DOUBT = 3.2  # nats that a station's misses can cost; fitted
CLOSENESS_SHARE = 0.22  # between two hypotheses that follow the same peak; fitted
CLOSENESS_OPENNESS = 2.8  # exponent on the usual chance of a line of sight, by which that share falls; fitted

# Chances of what can happen to a robot
OBSTACLE_COST = 0.43  # nats for each metre and station, in an obstacle or outside the search area; fitted
BLINDNESS_COST = 5.1  # nats for each usual range of way with no station in line of sight; fitted
POOR_ODOMETRY_CHANCE = 0.012  # that the odometry is steadily far worse than configured; fitted
POOR_ODOMETRY_COST = 4.0  # nats against that for each usual range of way; fitted
WHEEL_NOISE = 0.68  # share of the configured translation noise that is left once the scale is learnt; fitted
HEADING_NOISE = 0.62  # and of the rotation noise; fitted
HEADING_DRIFT = 0.0018  # rad/s; the standard deviation of ordinary odometry's steady drift; fitted
SLIPPING_COST = 0.51  # nats for each second that the wheels go on slipping; fitted
SLIP_CHANCE = 0.00011  # that the wheels have just begun to slip; fitted
SLIP_IN_TURNS = 1.3  # nats by which that is likelier in a fast turn; fitted
GRIP_CHANCE = 0.03  # that they have just ceased to slip
SLIP_SPEED = 0.53  # m/s that the odometry is then off by; fitted
SLIP_TURN_RATE = 0.32  # rad/s likewise; fitted
CARRIED_COST = 9.7  # nats against the robot having just been carried off; fitted
NEW_SOURCE_SURPRISE = 0.49  # share of the log odds against a new source that speaks for it; fitted
LEVEL_SURPRISE = 0.32  # nats for it, for each dB that a level leaps; fitted
SURPRISE = 3.4  # nats for it, when a look is nothing like the last; fitted

# The weight that no hypothesis holds
GIVEN_POSE = 0.65  # chance that a given pose is right; fitted
NO_POSE_CHANCE = 0.12  # that no pose explains the bursts, before any is heard; fitted
ELSEWHERE_CHANCE = 3e-5  # the least that is left elsewhere, as a share of the best hypothesis's; fitted
RETURN_CHANCE = 0.00063  # the least that a search starts from, likewise; fitted
CONFIRMATION = 0.57  # nats that elsewhere loses for each metre with all stations explained; fitted

# Publishing
NEAR_POSITION = 1.0  # m within which hypotheses are one place, beyond their own errors; fitted
NEAR_HEADING = 0.13  # rad likewise; fitted
SPREAD_TEMPER = 0.44  # exponent on their weights, in the published covariance; fitted
ELSEWHERE_MARGIN = 2.4  # nats by which a new place must lead the weight that is elsewhere; fitted
RIVAL_MARGIN = 4.3  # and the other hypotheses; fitted
CLUTTER_ELSEWHERE = 21.0  # nats that are added to the first margin, were no station explained; fitted
CLUTTER_RIVALS = 13.0  # and to the second; fitted
USUALLY_BLOCKED = 0.1  # share of the stations that may be unexplained for free; fitted
CLUTTER_WAY = 2.0  # usual ranges of searching that halve those additions; fitted
KEPT_MARGIN = 0.8  # nats over elsewhere, for a place that has proved itself; fitted
KEPT_RIVAL_MARGIN = 1.8  # and over the other hypotheses; fitted
REGAINED_MARGIN = 4.0  # and over elsewhere, after that had the lead; fitted
WIDEST_START = 0.11  # usual ranges; the largest spread of a new place; fitted
WIDEST_OFFSET = 0.85  # m that are added to that; fitted
YOUTH = 0.61  # usual ranges of way over which a place proves itself; fitted
YOUNG_INFLATION = 1.9  # share that is added to the covariance until then; fitted
CLUTTER_INFLATION = 3.0  # and that would be, were no station explained; fitted

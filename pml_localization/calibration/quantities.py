"""What is checked besides the stations."""

from dataclasses import dataclass
from enum import Enum, auto


class Quantity(Enum):
    """Each is a correction: what has to be added to the given value."""

    MOUNT_YAW = auto()  # rad
    CLOCK_OFFSET = auto()  # s
    DISTANCE_SCALE = auto()  # share of each of the odometry's distances
    TURN_SCALE = auto()  # share of each of its turns


@dataclass(frozen=True)
class Estimate:
    value: float
    stddev: float

"""What goes into a `Localizer` and what comes out, free of ROS. Stamps are integer nanoseconds."""

from dataclasses import dataclass

from .geometry import Complexes, Floats

SECOND = 1_000_000_000  # ns


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One burst from one station, captured on every element."""

    stamp_ns: int
    station: str
    carrier_frequency: float  # Hz
    samples: Complexes  # (elements, samples)
    pilots: Complexes | None = None  # (samples,)


@dataclass(frozen=True)
class OdometryPose:
    """The base frame in the odometry's own frame."""

    stamp_ns: int
    x: float
    y: float
    yaw: float


@dataclass(frozen=True)
class Velocity:
    """The base frame's velocity along its own axes, in m/s and rad/s."""

    stamp_ns: int
    forward: float
    left: float
    turn: float


@dataclass(frozen=True, eq=False)
class PoseEstimate:
    """The base frame in the map frame."""

    stamp_ns: int
    x: float
    y: float
    yaw: float
    covariance: Floats  # (3, 3) over x, y, yaw

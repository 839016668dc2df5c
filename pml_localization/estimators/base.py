"""What every estimator takes and gives. One is made as `Method(config, array, start)`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from ..config.site import Config
from ..core import limits
from ..core.geometry import Floats
from ..core.status import Scene
from ..errors import ConfigError
from ..inputs.odometry import OdometryState
from ..radio.burst import Burst

if TYPE_CHECKING:
    from .tracking.site_model import PlannedSite

Area = tuple[float, float, float, float]  # x min, x max, y min, y max
Mount = tuple[float, float, float, float]  # x, y, z, yaw of the array in the base frame

_REACH = 3.0  # standard deviations around a given pose that make its area
_LEAST_MARGIN = 20.0  # m around the stations, when no search area is given


@dataclass(frozen=True, eq=False)
class Observation:
    """Observations mostly come in the order of their times, but a late one is not held back."""

    station: str
    station_position: Floats  # (3,) in the map frame
    burst: Burst
    odometry: OdometryState  # the odometry at the capture time
    mount: Mount


@dataclass(frozen=True, eq=False)
class Belief:
    pose: Floats  # (3,) the base frame in the map frame
    covariance: Floats  # (3, 3)


@dataclass(frozen=True, eq=False)
class Start:
    """What is known of the robot's pose at one moment of its odometry."""

    area: Area
    odometry: OdometryState = field(default_factory=OdometryState)
    yaw: float | None = None
    yaw_stddev: float = 0.0
    belief: Belief | None = None  # when both position and heading were given

    @classmethod
    def from_config(cls, config: Config) -> "Start":
        given = config.initial_pose
        area = search_area(config)
        if given.position is None:
            return cls(area=area, yaw=given.yaw, yaw_stddev=given.yaw_stddev)
        variances = [given.position_stddev**2, given.position_stddev**2, given.yaw_stddev**2]
        belief = Belief(pose=np.array([*given.position, given.yaw or 0.0]), covariance=np.diag(variances))
        start = cls.from_belief(belief, OdometryState())
        return start if given.yaw is not None else cls(area=start.area)

    @classmethod
    def from_belief(cls, belief: Belief, odometry: OdometryState) -> "Start":
        x, y, yaw = map(float, belief.pose)
        x_stddev, y_stddev, yaw_stddev = map(float, np.sqrt(np.diag(belief.covariance)))
        x_reach = min(_REACH * x_stddev, limits.SEARCH_SIDE / 2)
        y_reach = min(_REACH * y_stddev, limits.SEARCH_SIDE / 2)
        area = (x - x_reach, x + x_reach, y - y_reach, y + y_reach)
        return cls(area=area, odometry=odometry, yaw=yaw, yaw_stddev=yaw_stddev, belief=belief)


class Estimator(Protocol):
    reason: str  # why the last update gave no pose, and what is missing

    def update(self, observation: Observation) -> Belief | None:
        """The pose at the newest capture time so far, or None while it is ambiguous or lost."""

    def warnings(self) -> list[str]: ...

    def scene(self) -> Scene: ...


@runtime_checkable
class TakesFloorPlan(Protocol):
    def use_floor_plan(self, site: "PlannedSite") -> None: ...


def search_area(config: Config) -> Area:
    if not 1 <= len(config.stations) <= limits.STATIONS:
        raise ConfigError(f"stations lists {len(config.stations)}: the limits are 1 and {limits.STATIONS}")
    if config.search_area is None:
        places = np.array([station.position[:2] for station in config.stations.values()])
        margin = max(_LEAST_MARGIN, float(np.ptp(places, axis=0).max()) / 2)
        west, south = places.min(axis=0) - margin
        east, north = places.max(axis=0) + margin
    else:
        west, east, south, north = config.search_area
    if west > east or south > north:
        raise ConfigError("search_area is inside out: its order is x min, x max, y min, y max")
    if (side := max(east - west, north - south)) > limits.SEARCH_SIDE:
        source = "search_area" if config.search_area else "search_area is absent, and the area around the stations"
        raise ConfigError(f"{source} is {side:.0f} m wide: the limit is {limits.SEARCH_SIDE:.0f} m")
    return float(west), float(east), float(south), float(north)

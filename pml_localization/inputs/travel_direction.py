"""Notices odometry that moves along the wrong axis. REP 103 has x forward and z up."""

import math

from ..core.messages import SECOND, OdometryPose
from .findings import Findings
from .odometry import OdometryState

_LEAST_DISTANCE = 5.0  # m; a robot may well back out of its dock
_OFF_AXIS = 0.5  # sine of 30 degrees between the heading and the direction of travel
_MOST_ASTRAY = 0.4  # share of the distance that may go sideways or backwards
_USUAL_SPEED = 20.0  # m/s; a walking pace in centimetres is five times this
_CLIMB_TIME = SECOND  # over which the slope is measured
_LEAST_CLIMB = 0.15  # m in that time; bumps and a drifting height stay below it
_STEEPEST = 1.0  # rise over run


class DirectionCheck:
    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._distance = 0.0  # m
        self._time = 0.0  # s
        self._backwards = 0.0  # m
        self._sideways = 0.0  # m
        self._climb_start: tuple[OdometryPose, float] | None = None
        self.fault: str | None = None

    def add_step(self, before: OdometryState, after: OdometryState) -> None:
        """Raises suspicions only, since some robots do drive sideways, in reverse or fast."""
        length = after.distance - before.distance
        heading = (before.yaw + after.yaw) / 2
        direction = math.atan2(after.y - before.y, after.x - before.x) - heading
        self._time += after.time - before.time
        self._distance += length
        if math.cos(direction) < -_OFF_AXIS:
            self._backwards += length
        if abs(math.sin(direction)) > _OFF_AXIS:
            self._sideways += length
        self._findings.suspicions.pop("direction", None)
        if self._distance > _LEAST_DISTANCE and (suspicion := self._suspicion()):
            self._findings.suspicions["direction"] = suspicion

    def _suspicion(self) -> str | None:
        if self._distance > _USUAL_SPEED * self._time:
            speed = self._distance / self._time
            return f"wrong unit: the odometry drives at {speed:.0f} m/s; if the robot does not, give it in metres"
        if self._backwards + self._sideways < _MOST_ASTRAY * self._distance:
            return None
        way = "sideways" if self._sideways > self._backwards else "backwards"
        return (
            f"odometry axes: much of its way has gone {way}; if the robot's has not, mend the odometry: "
            "REP 103 wants x forward, y left, and yaw counter-clockwise from x"
        )

    def add_height(self, pose: OdometryPose, height: float) -> None:
        """Visual odometry in a camera's optical axes starts level, and then drives along z."""
        if not math.isfinite(height + pose.x + pose.y):
            return
        if self._climb_start is None:
            self._climb_start = (pose, height)
        start, start_height = self._climb_start
        if abs(pose.stamp_ns - start.stamp_ns) < _CLIMB_TIME:
            return
        self._climb_start = (pose, height)
        climb = abs(height - start_height)
        run = math.hypot(pose.x - start.x, pose.y - start.y)
        self.fault = None
        if climb > max(_LEAST_CLIMB, _STEEPEST * run):
            self.fault = (
                "odometry axes: it moves along z, as in a camera's optical frame; REP 103 wants x forward, y left, z up"
            )

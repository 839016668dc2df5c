"""Notices odometry that moves along the wrong axis. REP 103 has x forward and z up."""

import math

from ..core.messages import SECOND, OdometryPose
from .findings import Findings
from .odometry import Travel

_LEAST_DISTANCE = 5.0  # m; a robot may well back out of its dock
_LEAST_FORWARD = 0.1  # share of the distance driven
_CLIMB_TIME = SECOND  # over which the slope is measured
_LEAST_CLIMB = 0.15  # m in that time; bumps and a drifting height stay below it
_STEEPEST = 1.0  # rise over run


class DirectionCheck:
    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._distance = 0.0  # m
        self._forward = 0.0  # m of that which went ahead
        self._sideways = 0.0  # m
        self._climb_start: tuple[OdometryPose, float] | None = None
        self.fault: str | None = None

    def add_step(self, before: Travel, after: Travel) -> None:
        """Only warns, since some robots do drive sideways or in reverse."""
        length = after.distance - before.distance
        direction = math.atan2(after.y - before.y, after.x - before.x) - before.yaw
        self._distance += length
        self._forward += length * max(math.cos(direction), 0)
        self._sideways += length * abs(math.sin(direction))
        if self._distance > _LEAST_DISTANCE and self._forward < _LEAST_FORWARD * self._distance:
            way = "sideways" if self._sideways > self._distance / 2 else "backwards"
            self._findings.warn(
                f"odometry axes: it has gone {way} for all of its {self._distance:.0f} m; "
                "if the robot has not, mend the odometry: REP 103 wants x forward"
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

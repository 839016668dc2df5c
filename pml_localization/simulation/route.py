"""Where the robot truly is at each moment. Times are seconds from the start, poses x, y, yaw in the map frame."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..config.simulation import Simulation
from ..core.geometry import Floats, between, wrap
from ..errors import ConfigError


@dataclass(frozen=True, eq=False)
class Route:
    times: Floats  # (n,) rising from 0
    poses: Floats  # (n, 3), interpolated linearly, so yaw must not be wrapped
    loops: bool = False  # or else the robot stays at the last pose
    stops: tuple[tuple[float, float], ...] = ()  # when the robot parks, and for how long
    kidnaps: tuple[tuple[float, float], ...] = ()  # when it is carried ahead, and by how many seconds of the route

    @classmethod
    def from_settings(cls, settings: Simulation) -> "Route":
        """A loop through the waypoints, which starts at the first and faces the second."""
        if not settings.route or len(settings.route) % 2:
            raise ConfigError("simulation.route must give x, y for each waypoint")
        points = np.reshape(np.array(settings.route, float), (-1, 2))
        differs_from_next = (points != np.roll(points, -1, axis=0)).any(axis=1)
        points = points[differs_from_next]
        if len(points) < 2:
            raise ConfigError("simulation.route needs two different waypoints")
        legs = np.roll(points, -1, axis=0) - points
        headings = np.arctan2(legs[:, 1], legs[:, 0])
        yaw = headings[0]
        turns = wrap(np.roll(headings, -1) - headings)
        durations = [0.0]
        poses = [[*points[0], yaw]]
        for leg, end, turn in zip(legs, points + legs, turns, strict=True):  # drive, wait, turn
            durations += [np.hypot(*leg) / settings.speed, settings.stop, abs(turn) / settings.turn_rate]
            poses += [[*end, yaw], [*end, yaw], [*end, yaw + turn]]
            yaw += turn
        return cls(times=np.cumsum(durations), poses=np.array(poses), loops=True)

    def pose(self, time: float) -> Floats:
        return self._at(self._driven(time) + self._skipped(time))

    def step(self, start: float, end: float) -> Floats:
        """The motion that the wheels feel over a short time, which leaves out any kidnap."""
        before = self.pose(start)
        after = self._at(self._driven(end) + self._skipped(start))
        step = between(before, after)
        step[2] = wrap(step[2])
        return step

    def _driven(self, time: float) -> float:
        """Seconds of the route that the robot has driven by then."""
        return time - sum(min(max(time - start, 0), seconds) for start, seconds in self.stops)

    def _skipped(self, time: float) -> float:
        """Seconds of the route that it has been carried past by then."""
        return sum(seconds for start, seconds in self.kidnaps if time >= start)

    def _at(self, progress: float) -> Floats:
        """The pose after so many seconds of the route."""
        times, poses = self._as_lists
        if self.loops:
            progress %= times[-1]
        progress = max(progress, 0.0)
        after = bisect_right(times, progress)
        pose = poses[after - 1]
        if after < len(times):
            duration = times[after] - times[after - 1]
            elapsed = progress - times[after - 1]
            pose = [start + (end - start) / duration * elapsed for start, end in zip(pose, poses[after], strict=True)]
        x, y, yaw = pose
        return np.array([x, y, wrap(yaw)])

    @cached_property
    def _as_lists(self) -> tuple[list[float], list[list[float]]]:
        """For one pose at a time, plain numbers are several times as fast as arrays."""
        return self.times.tolist(), self.poses.tolist()

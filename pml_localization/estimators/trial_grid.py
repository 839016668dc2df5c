"""The published methods' trial points: starting poses, each carried along by the raw odometry."""

import math
from collections.abc import Iterator

import numpy as np

from ..config.site import Config
from ..core.geometry import Floats, Indices, between, compose, wrap
from ..core.status import Scene
from ..radio.array import AntennaArray
from .base import Belief, Observation, Start

TABLE_SIZE = 2048  # directions; 0.18 degrees apart around a ring, and 0.06 across a line
_MOST_POINTS = 1_500_000  # a larger grid is made coarser
_CHUNK = 1 << 16  # points whose intermediate values fit the processor's cache
# A heading error that builds up along the way swings the end less than one that was there from the start.
_BUILT_UP = np.array([[1 / 3, 1 / 3, 1 / 2], [1 / 3, 1 / 3, 1 / 2], [1 / 2, 1 / 2, 1]])
_DECIDED_SHARE, _DECIDED_YAW = 0.25, 0.35  # standard deviations: of the range to the nearest station, and in rad


class TrialGrid:
    """A trial point enters a burst's score only through its direction to the station, so scores come from a table.

    `directions` are that table's azimuths in the array frame, or its cones for an array with an axis.
    """

    def __init__(self, config: Config, array: AntennaArray, start: Start) -> None:
        self._odometry, self._axis, self._start = config.odometry, array.axis, start.travel
        west, east, south, north = start.area
        self._centre = np.array([(west + east) / 2, (south + north) / 2])
        span = 2 * np.pi if start.yaw is None else min(6 * start.yaw_stddev, 2 * np.pi)
        self._spacing, self._yaw_step = config.grid.spacing, config.grid.tolerance
        while (east - west + self._spacing) * (north - south + self._spacing) / self._spacing**2 * (
            span / self._yaw_step + 1
        ) > _MOST_POINTS:
            self._spacing, self._yaw_step = 1.1 * self._spacing, 1.03 * self._yaw_step
        self.warnings = []
        if self._spacing > config.grid.spacing:
            self.warnings.append(
                f"coarse grid: trial points are {self._spacing:.2f} m apart; give a smaller search_area"
            )
        self._x, self._y = _axis(east - west, self._spacing), _axis(north - south, self._spacing)
        headings = max(1, round(span / self._yaw_step))
        self._yaw_step = span / headings
        self._yaws = (start.yaw or 0.0) + (np.arange(headings) - (headings - 1) / 2) * self._yaw_step
        self.shape, self.size = (headings, len(self._y), len(self._x)), headings * len(self._y) * len(self._x)
        self._limit = np.pi if array.axis is None else 1.0
        self.directions = ((np.arange(TABLE_SIZE) + 0.5) * 2 / TABLE_SIZE - 1) * self._limit
        self._stations: dict[str, Floats] = {}
        self._hypotheses: tuple[Floats, Floats] = np.zeros((0, 3)), np.zeros(0)
        self.reason = "searching: no snapshot has been used yet"

    def entries(self, observation: Observation) -> Iterator[tuple[slice, Indices]]:
        """For one run of points after another, the table entry of each point's direction to the station."""
        mount, self._stations[observation.station] = observation.mount, observation.station_position
        moved = compose(between(self._start.pose, observation.travel.pose), [mount[0], mount[1], mount[3]])
        arrays = compose(self._yaws[:, None] * [0, 0, 1], moved)  # for a start at the centre, one for each heading
        sight = (observation.station_position[:2] - self._centre - arrays[:, :2]).astype(np.float32)[..., None, None]
        facing = arrays[:, 2:, None] + (0 if self._axis is None else math.atan2(self._axis[1], self._axis[0]))
        cos, sin = np.cos(facing).astype(np.float32), np.sin(facing).astype(np.float32)
        height = np.float32((observation.station_position[2] - mount[2]) ** 2 + 1e-12)
        # The points are a product of three axes, so all but the last steps are done on the axes alone.
        columns, planes = len(self._x), max(1, _CHUNK // (len(self._x) * len(self._y)))
        rows, offset = max(1, _CHUNK // columns), 0
        for first in range(0, len(self._yaws), planes):
            part = slice(first, first + planes)
            dx, along, across = sight[part, 0] - self._x, cos[part], sin[part]
            for row in range(0, len(self._y), rows):
                dy = sight[part, 1] - self._y[row : row + rows, None]
                direction = dx * along + dy * across
                if self._axis is None:
                    np.arctan2(dy * along - dx * across, direction, out=direction)
                else:
                    direction /= np.sqrt(dx * dx + (dy * dy + height))
                direction += np.float32(self._limit)
                direction *= np.float32(TABLE_SIZE / 2 / self._limit * (1 - 1e-6))
                yield slice(offset, offset := offset + direction.size), direction.ravel().astype(np.intp)

    def starts(self, points: Indices) -> Floats:
        """(n, 3) starting poses in the map frame."""
        heading, row, column = np.unravel_index(points, self.shape)
        return np.array([self._x[column], self._y[row], self._yaws[heading]]).T + np.append(self._centre, 0)

    def belief(
        self, observation: Observation, best: int, rivals: Indices, weights: Floats, survivors: Floats | None = None
    ) -> Belief | None:
        """The pose that `best` has led to, with the weighted spread of `rivals` about it and the odometry's drift.

        None while that spread is too wide to call a pose; `reason` then says so. A method that prunes is judged by
        the rivals that it marks as `survivors` alone.
        """
        starts = self.starts(np.concatenate([[best], rivals]))
        poses = compose(starts, between(self._start.pose, observation.travel.pose))
        pose, offsets, weights = poses[0], poses[1:] - poses[0], weights / weights.sum()
        if len(self._yaws) > 1:
            offsets[:, 2] = wrap(offsets[:, 2])
        spread, self._hypotheses = (offsets.T * weights) @ offsets, (poses, weights)
        nearest = min(math.hypot(place[0] - pose[0], place[1] - pose[1]) for place in self._stations.values())
        variances = spread.diagonal() if survivors is None else survivors @ offsets**2 / survivors.sum()
        width, yaw_width = math.sqrt(variances[0] + variances[1]), math.sqrt(variances[2])
        if width > max(_DECIDED_SHARE * nearest, 2 * self._spacing) or yaw_width > _DECIDED_YAW:
            missing = "more motion" if len(self._stations) > 1 else "more motion or a second station"
            self.reason = f"ambiguous: trial points {width:.1f} m apart fit alike; needs {missing}"
            return None
        return Belief(pose, spread + self._drift(observation, pose - starts[0]))

    def scene(self) -> Scene:
        poses, weights = self._hypotheses
        weights = np.concatenate([np.sort(weights)[-1:], weights])  # the best point comes first, and is the heaviest
        return Scene(poses, weights / weights.sum())

    def _drift(self, observation: Observation, moved: Floats) -> Floats:
        """The covariance of one cell, carried over the drive, and of the odometry's random walk."""
        now, then = observation.travel, self._start
        distance = abs(now.distance - then.distance)
        position = self._odometry.translation_noise**2 * distance + now.guessed_position - then.guessed_position
        yaw = self._odometry.rotation_noise**2 * (distance + abs(now.turned - then.turned))
        yaw += now.guessed_yaw - then.guessed_yaw
        lever = np.array([-moved[1], moved[0], 1.0])
        swing = lever[:, None] * lever * (self._yaw_step**2 / 12 + abs(yaw) * _BUILT_UP)
        swing.ravel()[::4] += [abs(position) + self._spacing**2 / 12] * 2 + [1e-9]
        return swing


def _axis(length: float, spacing: float) -> Floats:
    count = int(length / spacing + 1e-6) + 1
    return ((np.arange(count) - (count - 1) / 2) * spacing).astype(np.float32)

"""The trial points of the paper's estimators: starting poses, each carried along by the raw odometry."""

import math
from collections.abc import Iterator

import numpy as np

from ..config.site import Config
from ..core.geometry import Floats, Indices, between, compose, wrap
from ..core.status import Scene
from ..radio.array import AntennaArray
from .base import Belief, Observation, Start

_TABLE_SIZE = 2048  # directions; 0.18 degrees apart around a ring, and 0.06 across a line
_MOST_POINTS = 1_500_000  # bounds the time and memory of an update; a larger grid is made coarser
_SPACING_GROWTH = 1.1  # at each such step
_YAW_STEP_GROWTH = 1.03  # less, since a wrong heading grows into a wrong position
_YAW_STDDEVS = 3  # to each side of a given heading, within which headings are tried
_CHUNK = 1 << 16  # points whose intermediate values fit the processor's cache
_MOST_RIVALS = 500  # points that are enough to estimate a covariance
_DECIDED_SHARE = 0.25  # of the range to the nearest station; a wider standard deviation is no pose
_DECIDED_YAW = 0.35  # rad, likewise
_LEAST_HEIGHT = 1e-6  # m of a station above the array; gives a point right under it a direction
_LEAST_YAW_VARIANCE = 1e-9  # rad²; keeps the covariance positive definite when the heading was given as exact
# Factors on the covariance of x, y and yaw from a heading error that is a random walk, against one that was there from
# the start. The walk's integral over the way has a third of the variance, and half of the covariance with the heading.
_BUILT_UP = np.array([[1 / 3, 1 / 3, 1 / 2], [1 / 3, 1 / 3, 1 / 2], [1 / 2, 1 / 2, 1]])


def table_directions(limit: float) -> Floats:
    """The centres of the table's equal steps from -`limit` to `limit`."""
    return ((np.arange(_TABLE_SIZE) + 0.5) * 2 / _TABLE_SIZE - 1) * limit


def thinned(points: Indices) -> Indices:
    """An even choice of at most `_MOST_RIVALS`."""
    return points[:: len(points) // _MOST_RIVALS + 1]


class TrialGrid:
    """A trial point enters a burst's score only through its direction to the station, so scores come from a table.

    `directions` are that table's azimuths in the array frame or, for a line, its direction cosines.
    """

    def __init__(self, config: Config, array: AntennaArray, start: Start) -> None:
        self._odometry_noise = config.odometry
        self._array = array
        self._odometry_at_start = start.odometry
        west, east, south, north = start.area
        self._centre = np.array([(west + east) / 2, (south + north) / 2])
        yaw_span = 2 * np.pi if start.yaw is None else min(2 * _YAW_STDDEVS * start.yaw_stddev, 2 * np.pi)
        self._spacing, yaw_step = _affordable_steps(config, east - west, north - south, yaw_span)
        self.warnings = []
        if self._spacing > config.grid.spacing:
            self.warnings.append(
                f"coarse grid: trial points are {self._spacing:.2f} m apart; give a smaller search_area"
            )

        self._x = _offsets(east - west, self._spacing)
        self._y = _offsets(north - south, self._spacing)
        headings = max(1, round(yaw_span / yaw_step))
        self._yaw_step = yaw_span / headings
        self._yaws = (start.yaw or 0.0) + (np.arange(headings) - (headings - 1) / 2) * self._yaw_step
        self.shape = (headings, len(self._y), len(self._x))
        self.size = math.prod(self.shape)

        self._limit = np.pi if array.axis is None else 1.0
        self.directions = table_directions(self._limit)
        self._stations: dict[str, Floats] = {}  # that were heard
        self._rival_poses: Floats = np.zeros((0, 3))  # the best point comes first
        self._rival_weights = np.zeros(0)  # of the others
        self.reason = "searching: no snapshot has been used yet"

    def entries(self, observation: Observation) -> Iterator[tuple[slice, Indices]]:
        """For one run of points after another, the table entry of each point's direction to the station."""
        station = observation.station_position
        self._stations[observation.station] = station
        mount_x, mount_y, mount_z, mount_yaw = observation.mount
        moved = compose(between(self._odometry_at_start.pose, observation.odometry.pose), [mount_x, mount_y, mount_yaw])
        arrays = compose(np.outer(self._yaws, [0, 0, 1]), moved)  # for a start at the centre, one for each heading
        to_station = (station[:2] - self._centre - arrays[:, :2]).astype(np.float32)
        facing = arrays[:, 2] + self._array.axis_angle
        cos = np.cos(facing).astype(np.float32)
        sin = np.sin(facing).astype(np.float32)
        height = np.float32(math.hypot(station[2] - mount_z, _LEAST_HEIGHT))

        # The points are a product of three axes, so all but the last steps are done on the axes alone.
        first_point = 0
        for headings, rows in self._chunks():
            dx = to_station[headings, 0, None, None] - self._x
            dy = to_station[headings, 1, None, None] - self._y[rows, None]
            entries = self._entries_of(dx, dy, height, cos[headings, None, None], sin[headings, None, None])
            yield slice(first_point, first_point + len(entries)), entries
            first_point += len(entries)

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
        poses = compose(starts, between(self._odometry_at_start.pose, observation.odometry.pose))
        pose = poses[0]
        offsets = poses[1:] - pose
        offsets[:, 2] = wrap(offsets[:, 2])
        weights = weights / weights.sum()
        spread = (offsets.T * weights) @ offsets
        self._rival_poses = poses
        self._rival_weights = weights

        variances = spread.diagonal() if survivors is None else survivors @ offsets**2 / survivors.sum()
        position_stddev = math.sqrt(variances[0] + variances[1])
        nearest = min(math.hypot(place[0] - pose[0], place[1] - pose[1]) for place in self._stations.values())
        if position_stddev > max(_DECIDED_SHARE * nearest, 2 * self._spacing) or variances[2] > _DECIDED_YAW**2:
            missing = "more motion" if len(self._stations) > 1 else "more motion or a second station"
            self.reason = f"ambiguous: trial points {position_stddev:.1f} m apart fit alike; needs {missing}"
            return None
        return Belief(pose=pose, covariance=spread + self._drift(observation, pose - starts[0]))

    def scene(self) -> Scene:
        heaviest = np.sort(self._rival_weights)[-1:]  # for the best point
        weights = np.concatenate([heaviest, self._rival_weights])
        return Scene(hypotheses=self._rival_poses, weights=weights / weights.sum())

    def _chunks(self) -> Iterator[tuple[slice, slice]]:
        """Headings and rows, in the order of the points: several whole planes, or some rows of one."""
        headings, rows, columns = self.shape
        headings_in_chunk = max(1, _CHUNK // (rows * columns))
        rows_in_chunk = max(1, _CHUNK // columns)
        for heading in range(0, headings, headings_in_chunk):
            for row in range(0, rows, rows_in_chunk):
                yield slice(heading, heading + headings_in_chunk), slice(row, row + rows_in_chunk)

    def _entries_of(self, dx: Floats, dy: Floats, height: np.float32, cos: Floats, sin: Floats) -> Indices:
        """From the way to the station, and the cosine and sine of the array's facing. Works in place, for speed."""
        direction = dx * cos + dy * sin
        if self._array.axis is None:
            np.arctan2(dy * cos - dx * sin, direction, out=direction)
        else:
            direction /= np.sqrt(dx * dx + (dy * dy + height * height))
        direction += np.float32(self._limit)
        direction *= np.float32(_TABLE_SIZE / (2 * self._limit))
        return direction.ravel().astype(np.intp)  # the limit itself is one past the end, so take with mode="clip"

    def _drift(self, observation: Observation, moved: Floats) -> Floats:
        """The covariance of one cell, carried over the drive, and of the odometry's random walk."""
        now = observation.odometry
        distance = abs(now.distance - self._odometry_at_start.distance)
        turned = abs(now.turned - self._odometry_at_start.turned)
        position_walk = self._odometry_noise.translation_noise**2 * distance
        position_walk += now.guessed_position - self._odometry_at_start.guessed_position
        yaw_walk = self._odometry_noise.rotation_noise**2 * (distance + turned)
        yaw_walk += now.guessed_yaw - self._odometry_at_start.guessed_yaw

        lever = np.array([-moved[1], moved[0], 1.0])  # how the pose moves with the starting heading
        from_yaw = np.outer(lever, lever) * (self._yaw_step**2 / 12 + abs(yaw_walk) * _BUILT_UP)
        position_variance = abs(position_walk) + self._spacing**2 / 12
        return from_yaw + np.diag([position_variance, position_variance, _LEAST_YAW_VARIANCE])


def _affordable_steps(config: Config, width: float, depth: float, yaw_span: float) -> tuple[float, float]:
    """The configured steps in position and in yaw, made coarser until the grid has few enough points."""
    spacing = config.grid.spacing
    yaw_step = config.grid.tolerance
    while (width / spacing + 1) * (depth / spacing + 1) * (yaw_span / yaw_step + 1) > _MOST_POINTS:
        spacing *= _SPACING_GROWTH
        yaw_step *= _YAW_STEP_GROWTH
    return spacing, yaw_step


def _offsets(length: float, spacing: float) -> Floats:
    """Of the points along one side, from its middle."""
    count = math.floor(round(length / spacing, 6)) + 1
    return ((np.arange(count) - (count - 1) / 2) * spacing).astype(np.float32)

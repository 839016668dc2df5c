"""A trajectory as the odometry's steps plus their errors, with its derivatives by those errors."""

import numpy as np
from scipy import sparse

from ..config.site import OdometrySettings
from ..core.geometry import Floats
from .trajectory import Trajectory

# The parameters: the first pose, the errors that hold all along, and then x, y and yaw for each segment.
START = slice(0, 3)
DISTANCE_SCALE = 3  # share to add to each distance
TURN_SCALE = 4  # share to add to each turn
DRIFT = 5  # rad/s to add while the odometry moves
_SHARED = 6  # columns before the segments'

_START_STDDEVS = (30.0, 30.0, 1.0)  # m, m, rad: as good as free
_DRIFT_STDDEV = 0.005  # rad/s; a cheap gyro's
_LEAST_NOISE = OdometrySettings(translation_noise=0.02, rotation_noise=0.004)  # whatever the site file claims
_SEGMENT = 2.5  # m of progress
_MOST_SEGMENTS = 80  # bounds the size of the normal equations
_CREEPING = 0.01  # m/s of progress, from which the odometry counts as moving


class Motion:
    """With no `noise` the trajectory is a reference, and has no parameters."""

    def __init__(self, trajectory: Trajectory, noise: OdometrySettings | None) -> None:
        self.given = trajectory
        self.is_reference = noise is None
        self.stddevs: Floats = np.zeros(0)  # (parameters,) of their priors
        if noise is None:
            return
        x, y, yaw = trajectory.poses.T
        self._turns = np.diff(yaw)
        self._steps = np.diff(x + 1j * y) * np.exp(-1j * (yaw[:-1] + self._turns / 2))  # in the base frame

        progress = np.diff(trajectory.progress)
        length = max(_SEGMENT, trajectory.progress[-1] / _MOST_SEGMENTS)
        segments = np.unique(trajectory.progress[:-1] // length, return_inverse=True)[1]
        count = segments.max() + 1
        # (steps, parameters): how each parameter changes each step. A segment's error is a random walk's.
        self._by_step = np.zeros((len(progress), _SHARED + 3 * count), complex)
        self._by_turn = np.zeros(self._by_step.shape)
        self._by_step[:, DISTANCE_SCALE] = self._steps
        self._by_turn[:, TURN_SCALE] = self._turns
        self._by_turn[:, DRIFT] = np.minimum(np.diff(trajectory.times), progress / _CREEPING)
        rows = np.arange(len(progress))
        columns = _SHARED + 3 * segments
        self._by_step[rows, columns] = progress / length
        self._by_step[rows, columns + 1] = 1j * progress / length
        self._by_turn[rows, columns + 2] = progress / length
        self._by_yaw = _running_sum(self._by_turn)  # (poses, parameters)
        self._by_yaw[:, 2] = 1

        translation = max(noise.translation_noise, _LEAST_NOISE.translation_noise)
        rotation = max(noise.rotation_noise, _LEAST_NOISE.rotation_noise)
        of_segment = np.array([translation, translation, rotation]) * np.sqrt(length)
        of_scales = [np.inf, np.inf]  # `BatchFit` gives these their priors
        self.stddevs = np.concatenate([_START_STDDEVS, of_scales, [_DRIFT_STDDEV], np.tile(of_segment, count)])

    def trajectory(self, parameters: Floats) -> Trajectory:
        if self.is_reference:
            return self.given
        x, y, yaw = self.given.poses[0] + parameters[START]
        turns = self._turns + self._by_turn @ parameters
        yaws = yaw + _running_sum(turns)
        steps = (self._steps + self._by_step @ parameters) * np.exp(1j * (yaws[:-1] + turns / 2))
        places = complex(x, y) + _running_sum(steps)
        return Trajectory(times=self.given.times, poses=np.c_[places.real, places.imag, yaws])

    def jacobian(self, trajectory: Trajectory, times: Floats, by_pose: Floats, averages: sparse.csr_matrix) -> Floats:
        """(rows, parameters) derivatives of (rows, times) `averages`, at the parameters that gave `trajectory`.

        What they average has the (times, 3) Jacobian `by_pose`, by x, y and yaw.
        """
        if self.is_reference:
            return np.zeros((averages.shape[0], 0))
        x, y, yaw = trajectory.poses.T
        by_yaw = self._by_yaw
        headings = np.exp(0.5j * (yaw[:-1] + yaw[1:]))
        swing = 0.5j * np.diff(x + 1j * y)[:, None] * (by_yaw[:-1] + by_yaw[1:])
        by_place = _running_sum(self._by_step * headings[:, None] + swing)
        by_place[:, :2] = [1, 1j]
        nearest = np.rint(np.interp(times, trajectory.times, np.arange(len(yaw)))).astype(int)
        columns = nearest[:, None] + len(yaw) * np.arange(3)  # every pose's x, then y, then yaw
        row_starts = 3 * np.arange(len(times) + 1)
        by_poses = sparse.csr_matrix((by_pose.ravel(), columns.ravel(), row_starts), shape=(len(times), 3 * len(yaw)))
        return np.asarray((averages @ by_poses) @ np.concatenate([by_place.real, by_place.imag, by_yaw]))


def _running_sum(steps: np.ndarray) -> np.ndarray:
    """Down the first axis, starting with zero."""
    return np.concatenate([np.zeros_like(steps[:1]), np.cumsum(steps, axis=0)])

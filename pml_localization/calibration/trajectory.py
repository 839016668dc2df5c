"""The base frame's poses over time, from the odometry or from a reference."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..core.geometry import Floats
from ..core.messages import SECOND

LONGEST_GAP = 1.5  # s between poses that are interpolated, unless the robot stood still
_METRES_PER_RADIAN = 2.0  # m of driving that count as much as one radian of turning
_STILL = 0.02  # m, and rad; the jitter of a parked robot's poses
_RESOLUTION = 0.05  # s, and m of progress: what `thinned` keeps


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A single pose holds for all time."""

    times: Floats  # (n,) s, rising
    poses: Floats  # (n, 3) x, y, and a yaw that is not wrapped

    @classmethod
    def of(cls, stamps_ns: ArrayLike, poses: ArrayLike) -> "Trajectory":
        return cls(times=np.asarray(stamps_ns) / SECOND, poses=np.asarray(poses, float))

    @cached_property
    def progress(self) -> Floats:
        """(n,) metres driven so far, with turns counted in. Echoes and bearings change with this, not with time."""
        steps = np.diff(self.poses, axis=0, prepend=self.poses[:1])
        return np.cumsum(np.hypot(steps[:, 0], steps[:, 1]) + _METRES_PER_RADIAN * np.abs(steps[:, 2]))

    def at(self, times: Floats) -> Floats:
        """(..., 3) interpolated poses."""
        return np.stack([np.interp(times, self.times, column) for column in self.poses.T], axis=-1)

    def progress_at(self, times: Floats) -> Floats:
        return np.asarray(np.interp(times, self.times, self.progress))

    def covers(self, times: Floats) -> np.ndarray:
        """Whether each time lies between two poses that may be interpolated."""
        if len(self.times) == 1:
            return np.ones(len(times), bool)
        is_short = np.diff(self.times) <= LONGEST_GAP
        is_still = np.abs(np.diff(self.poses, axis=0)).max(axis=1) <= _STILL
        trusted = np.r_[False, is_short | is_still, False]
        from_left = trusted[np.searchsorted(self.times, times, "left")]
        from_right = trusted[np.searchsorted(self.times, times, "right")]
        return np.asarray(from_left | from_right)

    def around(self, start: float, end: float) -> "Trajectory":
        """The part that covers these times."""
        first = max(int(np.searchsorted(self.times, start)) - 1, 0)
        kept = slice(first, int(np.searchsorted(self.times, end)) + 1)
        return Trajectory(times=self.times[kept], poses=self.poses[kept])

    def thinned(self) -> "Trajectory":
        """Without the poses of a fast or a parked source that interpolation gives as well."""
        ticks = np.unique(self.times // _RESOLUTION, return_index=True)[1]  # the first pose of each interval
        moves = np.flatnonzero(np.diff(self.progress[ticks] // _RESOLUTION))
        kept = np.unique(np.r_[0, ticks[moves], ticks[moves + 1], len(self.times) - 1])
        return Trajectory(times=self.times[kept], poses=self.poses[kept])

    def with_turns_scaled(self, factor: float) -> "Trajectory":
        """The same steps, had each turn been `factor` times as large."""
        x, y, yaw = self.poses.T
        extra = (factor - 1) * (yaw - yaw[0])
        steps = np.diff(x + 1j * y) * np.exp(0.5j * (extra[:-1] + extra[1:]))
        places = complex(x[0], y[0]) + np.r_[0, np.cumsum(steps)]
        return Trajectory(times=self.times, poses=np.c_[places.real, places.imag, yaw + extra])

"""Places each burst on a reference path, and so finds where its station was."""

from collections.abc import Sequence

import numpy as np

from ..config.site import Config
from ..core.geometry import Floats, Indices, compose
from ..core.messages import SECOND
from ..errors import InputError
from ..radio.array import AntennaArray
from ..recordings.bursts import Heard
from .sightings import Sightings

_LONGEST_GAP = 1.5  # s between reference poses, unless the robot stood still
_STILL = 0.02  # m, and rad
_PARKED = 0.5  # m, and rad; within this the echoes stay alike
_STRETCHES = 3  # of a drive; few, because an echo persists for many metres


def sight(heard: Sequence[Heard], stamps_ns: Indices, poses: Floats, config: Config) -> Sightings:
    """`poses` (n, 3) are the base frame's in the map frame, at rising stamps. A single one holds for all time."""
    times = (np.array([each.stamp_ns for each in heard]) - stamps_ns[0]) / SECOND
    known, poses = (stamps_ns - stamps_ns[0]) / SECOND, np.c_[poses[:, :2], np.unwrap(poses[:, 2])]
    rows = np.flatnonzero(_covered(times, known, poses)).tolist()
    if not rows:
        first = stamps_ns[0] / SECOND
        raise InputError(
            f"the reference poses cover no snapshot: they are stamped {first:.3f} to {first + known[-1]:.3f} s, "
            f"the snapshots {first + times.min():.3f} to {first + times.max():.3f} s, and a moving robot needs a pose "
            f"every {_LONGEST_GAP} s"
        )
    base = np.transpose([np.interp(times[rows], known, column) for column in poses.T])
    x, y, height, yaw = config.array.mount or (0.0, 0.0, 0.0, 0.0)
    origin, names = compose(base, [x, y, yaw]), [heard[row].station for row in rows]
    places = np.array([config.stations[name].position for name in names])
    east, north = (places[:, :2] - origin[:, :2]).T
    return Sightings.of(
        AntennaArray.from_settings(config.array),
        [heard[row].burst for row in rows],
        np.arctan2(north, east) - origin[:, 2],
        np.arctan2(places[:, 2] - height, np.hypot(east, north)),
        np.unique(names, return_inverse=True)[1] * _STRETCHES + _stretches(base),
    )


def _covered(times: Floats, known: Floats, poses: Floats) -> np.ndarray:
    if len(known) == 1:
        return np.ones(len(times), bool)
    trusted = (np.diff(known) <= _LONGEST_GAP) | (np.abs(np.diff(poses, axis=0)).max(axis=1) <= _STILL)
    trusted = np.r_[False, trusted, False]
    return np.asarray(trusted[np.searchsorted(known, times)] | trusted[np.searchsorted(known, times, "right")])


def _stretches(poses: Floats) -> Indices:
    """Splits a drive by how far it has got, so that a long stop is one stretch."""
    if np.ptp(poses, axis=0).max() < _PARKED:
        return np.zeros(len(poses), int)
    travel = np.cumsum(np.linalg.norm(np.diff(poses, axis=0, prepend=poses[:1]), axis=1))
    return np.asarray(np.minimum(travel / travel[-1] * _STRETCHES, _STRETCHES - 1), int)

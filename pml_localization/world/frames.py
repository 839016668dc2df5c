"""Poses in space, as (4, 4) matrices that `@` composes."""

from collections.abc import Sequence
from math import hypot

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ..core import limits
from ..core.geometry import Floats


def from_angles(position: ArrayLike, roll: float = 0.0, pitch: float = 0.0, yaw: float = 0.0) -> Floats:
    """Turned about the fixed x, y and z axes, in that order, as in SDF and REP 103."""
    if roll == pitch == 0:
        return from_rotation(position, Rotation.from_rotvec([0.0, 0.0, yaw]))  # the usual case, and the faster call
    return from_rotation(position, Rotation.from_euler("xyz", [roll, pitch, yaw]))


def from_quaternion(position: Sequence[float], quaternion: Sequence[float]) -> Floats:
    """From x, y, z, w of any length. Raises ValueError for numbers that are no pose."""
    if not (1e-6 < hypot(*quaternion) < 1e6 and hypot(*position) <= limits.COORDINATE):
        raise ValueError("not a pose")
    return from_rotation(position, Rotation.from_quat(quaternion))


def from_rotation(position: ArrayLike, rotation: Rotation) -> Floats:
    pose = np.eye(4)
    pose[:3, :3] = rotation.as_matrix()
    pose[:3, 3] = position
    return pose


def transform(pose: Floats, points: Floats) -> Floats:
    """(..., 3) points, given in the frame of `pose`, in the frame that the pose counts from."""
    return points @ pose[:3, :3].T + pose[:3, 3]

"""Poses in space, as (4, 4) matrices that `@` composes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import limits
from ..core.geometry import Floats, yaw_of

_IDENTITY = np.eye(4)


def from_angles(position: ArrayLike, roll: float = 0.0, pitch: float = 0.0, yaw: float = 0.0) -> Floats:
    """Turned about the fixed x, y and z axes, in that order, as in SDF and REP 103."""
    if roll == pitch == 0:  # the usual case, which the simulator needs for every burst
        cos = math.cos(yaw)
        sin = math.sin(yaw)
        return _pose(position, [[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
    return _pose(position, _rotations().from_euler("xyz", [roll, pitch, yaw]).as_matrix())


def from_rotation_vector(position: ArrayLike, rotation: Floats) -> Floats:
    """Turned about the direction of the (3,) `rotation`, by its length in radians."""
    return _pose(position, _rotations().from_rotvec(rotation).as_matrix())


def from_quaternion(position: Sequence[float], quaternion: Sequence[float]) -> Floats:
    """From x, y, z, w of any length. Raises ValueError for numbers that are no pose."""
    is_rotation = math.isfinite(yaw_of(*quaternion))
    if not (is_rotation and math.hypot(*position) <= limits.COORDINATE):
        raise ValueError("not a pose")
    return _pose(position, _rotations().from_quat(quaternion).as_matrix())


def transform(pose: Floats, points: Floats) -> Floats:
    """(..., 3) points, given in the frame of `pose`, in the frame that the pose counts from."""
    return points @ pose[:3, :3].T + pose[:3, 3]


def _pose(position: ArrayLike, rotation_matrix: ArrayLike) -> Floats:
    pose = _IDENTITY.copy()
    pose[:3, :3] = rotation_matrix
    pose[:3, 3] = position
    return pose


def _rotations() -> Any:
    """SciPy's `Rotation`, which is slow to import. A world whose models all stand upright does without."""
    from scipy.spatial.transform import Rotation

    return Rotation

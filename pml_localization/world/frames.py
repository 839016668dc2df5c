"""Poses in space, as (4, 4) matrices that `@` composes."""

from collections.abc import Sequence
from math import cos, hypot, sin

import numpy as np

from ..core import limits
from ..core.geometry import Floats


def from_angles(position: Sequence[float], roll: float = 0.0, pitch: float = 0.0, yaw: float = 0.0) -> Floats:
    """Turned about the fixed x, y and z axes, in that order, as in SDF and REP 103."""
    (cr, sr), (cp, sp), (cy, sy) = ((cos(angle), sin(angle)) for angle in (roll, pitch, yaw))
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr, position[0]],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr, position[1]],
            [-sp, cp * sr, cp * cr, position[2]],
            [0.0, 0.0, 0.0, 1.0],
        ]
    )


def from_quaternion(position: Sequence[float], quaternion: Sequence[float]) -> Floats:
    """From x, y, z, w of any length. Raises ValueError for numbers that are no pose."""
    from scipy.spatial.transform import Rotation  # late, since most worlds do without it

    if not (1e-6 < hypot(*quaternion) < 1e6 and hypot(*position) <= limits.COORDINATE):
        raise ValueError("not a pose")
    pose = from_angles(position)
    pose[:3, :3] = Rotation.from_quat(quaternion).as_matrix()
    return pose

"""Poses in space, as (4, 4) matrices that `@` composes."""

from collections.abc import Sequence
from math import cos, sin

import numpy as np

from ..geometry import Floats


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
    length = float(np.hypot.reduce(quaternion))
    if not (1e-6 < length < 1e6 and np.isfinite(position).all()):
        raise ValueError("not a pose")
    x, y, z, w = np.divide(quaternion, length)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    pose = from_angles(position)
    pose[:3, :3] += 2 * w * cross + 2 * cross @ cross
    return pose

"""Planar poses: arrays whose last axis is x, y, yaw, in metres and radians. Everything broadcasts."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

# In quotes, since NumPy 1.21 cannot subscript its scalar types at run time.
Floats: TypeAlias = NDArray["np.floating[Any]"]
Complexes: TypeAlias = NDArray["np.complexfloating[Any, Any]"]
Indices: TypeAlias = NDArray["np.integer[Any]"]

LIGHT_SPEED = 299_792_458.0  # m/s
_LONGEST_QUATERNION = 1e6  # a length beyond this, or below its inverse, is a field that was not filled
_MANY_ANGLES = 100  # from which NumPy's remainder is slower than the four steps that replace it


def wrap(angle: Any) -> Any:
    """The same angle in [-pi, pi)."""
    if isinstance(angle, np.ndarray) and angle.size > _MANY_ANGLES:
        return angle - 2 * np.pi * np.floor(angle / (2 * np.pi) + 0.5)
    return (angle + np.pi) % (2 * np.pi) - np.pi


def compose(pose: ArrayLike, step: ArrayLike) -> Floats:
    """Where `step`, given in the frame of `pose`, ends. Yaw is not wrapped."""
    pose = np.asarray(pose, float)
    step = np.asarray(step, float)
    cos = np.cos(pose[..., 2])
    sin = np.sin(pose[..., 2])
    end = pose + step
    end[..., 0] = pose[..., 0] + cos * step[..., 0] - sin * step[..., 1]
    end[..., 1] = pose[..., 1] + sin * step[..., 0] + cos * step[..., 1]
    return end


def between(start: ArrayLike, end: ArrayLike) -> Floats:
    """The step that leads from `start` to `end`, in the frame of `start`. Yaw is not wrapped."""
    start = np.asarray(start, float)
    cos = np.cos(start[..., 2])
    sin = np.sin(start[..., 2])
    step = np.asarray(end, float) - start
    forward = cos * step[..., 0] + sin * step[..., 1]
    left = cos * step[..., 1] - sin * step[..., 0]
    step[..., 0] = forward
    step[..., 1] = left
    return step


def inverse(pose: ArrayLike) -> Floats:
    return between(pose, np.zeros(3))


def yaw_of(x: float, y: float, z: float, w: float) -> float:
    """The heading of a quaternion of any length; NaN when it is no rotation at all.

    Not SciPy's `Rotation`, whose import would add almost half a second to every `replay`.
    """
    if not 1 / _LONGEST_QUATERNION < math.hypot(x, y, z, w) < _LONGEST_QUATERNION:
        return math.nan
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)

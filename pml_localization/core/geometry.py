"""Planar poses: arrays whose last axis is x, y, yaw, in metres and radians. Everything broadcasts."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Indices = NDArray[np.integer[Any]]

LIGHT_SPEED = 299_792_458.0


def wrap(angle: Any) -> Any:
    """The same angle in [-pi, pi)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def compose(pose: ArrayLike, step: ArrayLike) -> Floats:
    """Where `step`, given in the frame of `pose`, ends. Yaw is not wrapped."""
    pose, step = np.asarray(pose, float), np.asarray(step, float)
    cos, sin = np.cos(pose[..., 2]), np.sin(pose[..., 2])
    end = pose + step
    end[..., 0] = pose[..., 0] + cos * step[..., 0] - sin * step[..., 1]
    end[..., 1] = pose[..., 1] + sin * step[..., 0] + cos * step[..., 1]
    return end


def between(start: ArrayLike, end: ArrayLike) -> Floats:
    """The step that leads from `start` to `end`, in the frame of `start`. Yaw is not wrapped."""
    start = np.asarray(start, float)
    cos, sin, step = np.cos(start[..., 2]), np.sin(start[..., 2]), np.asarray(end, float) - start
    step[..., 0], step[..., 1] = cos * step[..., 0] + sin * step[..., 1], cos * step[..., 1] - sin * step[..., 0]
    return step


def inverse(pose: ArrayLike) -> Floats:
    return between(pose, np.zeros(3))


def yaw_of(x: float, y: float, z: float, w: float) -> float:
    """The heading of a quaternion of any length; NaN when it is no rotation at all."""
    length = float(np.hypot(np.hypot(x, y), np.hypot(z, w)))
    if not 1e-6 < length < 1e6:
        return float("nan")
    return float(np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z))

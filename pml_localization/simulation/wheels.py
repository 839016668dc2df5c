"""Wheel odometry that drifts."""

import numpy as np

from ..config.simulation import WheelErrors
from ..core.geometry import Floats, compose, wrap


class Wheels:
    """Counts from zero in a frame of its own, wherever the robot stands on the map."""

    def __init__(self, errors: WheelErrors, rng: np.random.Generator) -> None:
        self._errors = errors
        self._rng = rng
        self._pose: Floats = np.zeros(3)

    def roll(self, step: Floats, seconds: float) -> Floats:
        """The odometry's x, y, yaw after a true step (forward, left, turn) that took this long."""
        errors = self._errors
        distance = float(np.hypot(step[0], step[1]))
        motion = distance + abs(step[2])  # a radian counts as a metre
        if motion > 0:
            speed_draw, distance_draw, heading_draw = self._rng.standard_normal(3)
            measured = step * (1 + errors.scale + errors.speed_noise * speed_draw)
            measured[0] += errors.translation_noise * distance**0.5 * distance_draw
            measured[2] = step[2] * (1 + errors.turn_scale) + errors.turn_bias * seconds
            measured[2] += errors.rotation_noise * motion**0.5 * heading_draw
            self._pose = compose(self._pose, measured)
            self._pose[2] = wrap(self._pose[2])
        return self._pose

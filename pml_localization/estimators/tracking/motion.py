"""How the odometry moves a track, and how wrong it may be.

A track's state starts with x, y and yaw, and goes on with the odometry's own errors.
"""

import cmath
import math

import numpy as np

from ...config.site import OdometrySettings
from ...geometry import Floats, Indices
from ...odometry import Travel

SCALE, TURN_SCALE, TURN_RATE, TURN_PER_METRE, STATES = 3, 4, 5, 6, 7
_SYSTEMATIC = np.array([0.025, 0.025, 0.0025, 0.0005])  # their standard deviations: shares, rad/s and rad/m
_SYSTEMATIC_RANGE = 2000.0  # m over which tyres, load and floor change them

# Tracks of three kinds compete, so that the configured noise need not be right. Factors on that noise:
# along the way, across it, of the heading, and of the systematic turning errors.
KINDS = np.array(
    [
        [1.0, 0.15, 0.02, 0.0],  # heading from a compass or a fine gyro
        [1.0, 0.3, 1.0, 1.0],  # wheels
        [3.0, 3.0, 3.0, 1.0],  # wheels that slip
    ]
)
KIND_CHANCES = np.array([0.05, 0.93, 0.02])
_LOOPED = 0.2  # share of a way that swings its end, even when it leads back to its start
_CREEP = 0.02  # m/s, below which the robot stands and a gyro's drift is taken to be held


def systematic_variances() -> Floats:
    """(kinds, 4) before anything is learnt."""
    factors = np.c_[np.maximum(KINDS[:, 0] / 1.5, 1), np.repeat(KINDS[:, 3:], 3, axis=1)]
    return (factors * _SYSTEMATIC) ** 2 + 1e-14


def _covered(start: Travel, end: Travel) -> tuple[float, float, float]:
    """Metres, radians, and seconds in motion."""
    distance, turned = abs(end.distance - start.distance), abs(end.turned - start.turned)
    return distance, turned, min(abs(end.time - start.time), (distance + turned) / _CREEP)


class Motion:
    def __init__(self, settings: OdometrySettings) -> None:
        noise = [settings.translation_noise, settings.translation_noise, settings.rotation_noise]
        self._noise = np.c_[(KINDS[:, :3] * noise) ** 2, 2 * systematic_variances() / _SYSTEMATIC_RANGE]

    def predict(self, means: Floats, covariances: Floats, kinds: Indices, start: Travel, end: Travel) -> None:
        """Moves (n, states) means and their covariances in place, forward or back in time."""
        step = complex(end.x - start.x, end.y - start.y) * cmath.rect(1, -start.yaw)
        turn, (distance, turned, driving) = end.yaw - start.yaw, _covered(start, end)
        slopes = np.array([0.0, turn, math.copysign(driving, end.time - start.time), step.real])
        correction = means[:, SCALE:STATES] @ slopes
        way = np.exp(1j * (means[:, 2] + correction / 2))
        nominal = way * step
        moved = (nominal * (1 + means[:, SCALE])).view(float).reshape(-1, 2)
        means[:, :2] += moved
        means[:, 2] += turn + correction

        sideways = moved[:, ::-1] * [-1, 1]
        change = np.zeros((len(means), 3, STATES))  # the Jacobian less the identity, in the rows that it touches
        change[:, :2, 2] = sideways
        change[:, :2, SCALE:] = sideways[:, :, None] * (slopes / 2)
        change[:, :2, SCALE] = nominal.view(float).reshape(-1, 2)
        change[:, 2, SCALE:] = slopes
        covariances[:, :3] += change @ covariances[:, :STATES]
        covariances[:, :, :3] += covariances[:, :, :STATES] @ change.transpose(0, 2, 1)

        noise = self._noise[kinds] * [distance, distance + 0.1 * turned, distance + turned, *[distance] * 4]
        along = (way * (step / abs(step) if step else 1)).view(float).reshape(-1, 2)
        covariances[:, :2, :2] += (
            (noise[:, :1] - noise[:, 1:2]).clip(0)[:, :, None] * along[:, :, None] * along[:, None]
        )
        noise[:, :2] = noise[:, 1:2] + abs(end.guessed_position - start.guessed_position)
        noise[:, 2] += abs(end.guessed_yaw - start.guessed_yaw)
        np.einsum("nii->ni", covariances)[:, :STATES] += noise

    def heading_variances(self, start: Travel, end: Travel) -> Floats:
        """(kinds,) by which the odometry's heading may have drifted."""
        distance, turned, driving = _covered(start, end)
        slopes = np.array([0.0, end.yaw - start.yaw, driving, distance])
        random = self._noise[:, 2] * abs(distance + turned) + abs(end.guessed_yaw - start.guessed_yaw)
        return random + systematic_variances() @ slopes**2

    def drift(self, start: Travel, end: Travel) -> tuple[float, float]:
        """The variances that wheel odometry adds to each coordinate of the position, and to the heading."""
        distance, heading = abs(end.distance - start.distance), float(self.heading_variances(start, end)[1])
        apart = (end.x - start.x) ** 2 + (end.y - start.y) ** 2 + (_LOOPED * distance) ** 2
        guessed = abs(end.guessed_position - start.guessed_position)
        return float(self._noise[1, 0] * distance + (heading / 6 + _SYSTEMATIC[0] ** 2) * apart + guessed), heading

"""How the odometry moves a track, and how wrong it may be.

A track's state starts with x, y and yaw, and goes on with the odometry's own errors.
"""

import cmath
import math

import numpy as np

from ...config.site import OdometrySettings
from ...core.geometry import Floats, Indices
from ...inputs.odometry import Travel

SCALE, TURN_SCALE, TURN_RATE, STATES = 3, 4, 5, 6
_SYSTEMATIC = np.array([0.02, 0.02, 0.0025])  # their standard deviations: two shares, and rad/s while driving
_SYSTEMATIC_RANGE = 2000.0  # m over which tyres, load and floor change them

# Tracks of three kinds compete, so that the configured noise need not be right. Factors on that noise:
# along the way, across it, of the heading, and of the systematic turning errors.
KINDS = np.array(
    [
        [1.0, 0.15, 0.02, 0.0],  # heading from a compass or a fine gyro
        [0.8, 0.15, 0.9, 1.0],  # wheels, for which people configure a little more noise than they have
        [3.0, 3.0, 3.0, 1.0],  # wheels that slip
    ]
)
KIND_CHANCES = np.array([0.05, 0.93, 0.02])
GYRO, WHEELS = 0, 1
# (kinds, 3) before anything is learnt
SYSTEMATIC_VARIANCES = (np.c_[np.maximum(KINDS[:, 0] / 1.5, 1), KINDS[:, 3], KINDS[:, 3]] * _SYSTEMATIC) ** 2 + 1e-14
_LOOPED = 0.2  # share of a way that swings its end, even when it leads back to its start
_CREEP = 0.02  # m/s, below which the robot stands and a gyro's drift is taken to be held


def diagonals(matrices: Floats) -> Floats:
    """A view that can be written to."""
    return matrices.reshape(len(matrices), -1)[:, :: matrices.shape[1] + 1]


def _covered(start: Travel, end: Travel) -> tuple[float, float, float]:
    """Metres, radians, and seconds in motion."""
    distance, turned = abs(end.distance - start.distance), abs(end.turned - start.turned)
    return distance, turned, min(abs(end.time - start.time), (distance + turned) / _CREEP)


class Motion:
    def __init__(self, settings: OdometrySettings) -> None:
        noise = [settings.translation_noise, settings.translation_noise, settings.rotation_noise]
        self._noise = np.c_[(KINDS[:, :3] * noise) ** 2, 2 * SYSTEMATIC_VARIANCES / _SYSTEMATIC_RANGE]

    def predict(self, means: Floats, covariances: Floats, kinds: Indices, start: Travel, end: Travel) -> None:
        """Moves (n, states) means and their covariances in place, forward or back in time."""
        step = complex(end.x - start.x, end.y - start.y) * cmath.rect(1, -start.yaw)
        turn, (distance, turned, driving) = end.yaw - start.yaw, _covered(start, end)
        slopes = np.array([0.0, turn, math.copysign(driving, end.time - start.time)])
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

        noise = self._noise[kinds] * [distance, distance + 0.1 * turned, distance + turned, *[distance] * 3]
        along = (way * (step / abs(step) if step else 1)).view(float).reshape(-1, 2)
        covariances[:, :2, :2] += (
            np.maximum(noise[:, :1, None] - noise[:, 1:2, None], 0) * along[:, :, None] * along[:, None]
        )
        noise[:, :2] = noise[:, 1:2] + abs(end.guessed_position - start.guessed_position)
        noise[:, 2] += abs(end.guessed_yaw - start.guessed_yaw)
        diagonals(covariances)[:, :STATES] += noise

    def heading_variances(self, start: Travel, end: Travel) -> Floats:
        """(kinds,) by which the odometry's heading may have drifted."""
        distance, turned, driving = _covered(start, end)
        slopes = np.array([0.0, end.yaw - start.yaw, driving])
        random = self._noise[:, 2] * abs(distance + turned) + abs(end.guessed_yaw - start.guessed_yaw)
        return random + SYSTEMATIC_VARIANCES @ slopes**2

    def drift(self, start: Travel, end: Travel) -> tuple[float, float]:
        """The variances that wheel odometry adds to each coordinate of the position, and to the heading."""
        distance, heading = abs(end.distance - start.distance), float(self.heading_variances(start, end)[WHEELS])
        apart = (end.x - start.x) ** 2 + (end.y - start.y) ** 2 + (_LOOPED * distance) ** 2
        guessed = abs(end.guessed_position - start.guessed_position)
        return float(self._noise[WHEELS, 0] * distance + (heading / 6 + _SYSTEMATIC[0] ** 2) * apart + guessed), heading

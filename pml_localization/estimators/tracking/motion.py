"""How the odometry moves a hypothesis, and how wrong the odometry may be."""

import cmath
from typing import NamedTuple

import numpy as np

from ...config.site import OdometrySettings
from ...core.geometry import Floats, Indices
from ...inputs.odometry import OdometryState
from . import model

# A state starts with x, y and yaw, and goes on with the steady errors of the odometry and the installation.
SCALE = 3  # share by which the true distance exceeds the reported one
CRAB = 4  # rad between the array's idea of forward and the wheels'
TURN_SCALE = 5  # as SCALE, for turns
DRIFT = 6  # rad/s of the heading
CLOCK = 7  # s by which the radio's clock is ahead of the odometry's, or the robot lags its velocity commands
STATES = 8

# Kinds of odometry compete, so that the configured noise need not be right.
FINE = 0  # the heading comes from a compass or a fine gyro
WHEELS = 1
POOR = 2  # skid steering, a creeping gyro, velocity commands, clocks that are not synchronised
SLIPPING = 3  # for a while the odometry says little: the wheels slip or stick, or the robot is pushed
_FINE_CHANCE = 0.03  # few robots have one


class SteadyErrors(NamedTuple):
    """Standard deviations before anything is learnt, in the order of the states."""

    scale: float
    crab: float
    turn_scale: float
    drift: float
    clock: float


# What data sheets and calibrations of mobile robots leave.
_FINE_ERRORS = SteadyErrors(scale=0.025, crab=1e-4, turn_scale=1e-4, drift=1e-5, clock=0.002)
WHEEL_ERRORS = SteadyErrors(scale=0.025, crab=0.01, turn_scale=0.023, drift=0.002, clock=0.02)
_POOR_ERRORS = SteadyErrors(scale=0.1, crab=0.05, turn_scale=0.2, drift=0.01, clock=0.28)
STEADY_ERRORS = np.array([_FINE_ERRORS, WHEEL_ERRORS, _POOR_ERRORS, _POOR_ERRORS])  # for each kind
# Factors on the configured noise for each kind: along track, cross track, and of the heading.
_FINE_NOISE = (1.0, 0.1, 0.005)
_WHEEL_NOISE = (0.7, 0.1, 0.8)  # less than configured, since the steady errors are learnt
_POOR_NOISE = (2.0, 1.5, 3.0)
_NOISE_FACTORS = np.array([_FINE_NOISE, _WHEEL_NOISE, _POOR_NOISE, _POOR_NOISE])
# What a second of slipping adds to each state's standard deviation.
_SLIP_SPEED = 0.25  # m/s in any direction, as from a push
_SLIP_SHARE = 0.8  # of the reported speed, along track, as from wheels that spin or lock
_SLIP_TURN_RATE = 0.22  # rad/s; about a turn by hand
_SLIP_ERRORS = SteadyErrors(scale=0.05, crab=0.02, turn_scale=0.14, drift=0.005, clock=0.05)
_SLIP = np.array([_SLIP_SPEED, _SLIP_SPEED, _SLIP_TURN_RATE, *_SLIP_ERRORS])
_STEADY_RANGE = 1000.0  # m over which tyres, load and floor change the steady errors
_GRIP_RANGE = 8.0  # m over which a poor odometry's scale changes, as its wheels slip more or less
LONGEST_SLIP = 0.5  # s; longer gaps between looks mean that the bursts did not change
_CREEP = 0.005  # m/s and rad/s, below which the robot stands and a gyro's drift is taken to be held


def kind_chances() -> Floats:
    """At the start, when no wheel slips."""
    return np.array([_FINE_CHANCE, 1 - _FINE_CHANCE - model.POOR_ODOMETRY_CHANCE, model.POOR_ODOMETRY_CHANCE, 0.0])


def diagonals(matrices: Floats) -> Floats:
    """A view that can be written to."""
    return matrices.reshape(len(matrices), -1)[:, :: matrices.shape[1] + 1]


class Motion:
    def __init__(self, settings: OdometrySettings) -> None:
        configured = [settings.translation_noise, settings.translation_noise, settings.rotation_noise]
        self._noise = (_NOISE_FACTORS * configured) ** 2  # (kinds, 3) variance for each metre

    def predict(
        self, means: Floats, covariances: Floats, kinds: Indices, start: OdometryState, end: OdometryState
    ) -> None:
        """Moves (n, STATES) means and their covariances in place, forward in time."""
        step = complex(end.x - start.x, end.y - start.y) * cmath.rect(1, -start.yaw)
        turn = end.yaw - start.yaw
        distance = abs(end.distance - start.distance)
        turned = abs(end.turned - start.turned)
        elapsed = abs(end.time - start.time)
        driving = min(elapsed, (distance + turned) / _CREEP)

        correction = means[:, TURN_SCALE] * turn + means[:, DRIFT] * driving
        forward = np.exp(1j * (means[:, 2] + means[:, CRAB] + correction / 2))
        reported = forward * step
        moved = reported * (1 + means[:, SCALE])
        means[:, :2] += _vectors(moved)
        means[:, 2] += turn + correction

        # The Jacobian less the identity, in the three rows that it touches.
        change = np.zeros((len(means), 3, STATES))
        sideways = _vectors(1j * moved)
        change[:, :2, 2] = sideways
        change[:, :2, CRAB] = sideways
        change[:, :2, TURN_SCALE] = sideways * (turn / 2)
        change[:, :2, DRIFT] = sideways * (driving / 2)
        change[:, :2, SCALE] = _vectors(reported)
        change[:, 2, TURN_SCALE] = turn
        change[:, 2, DRIFT] = driving
        covariances[:, :3] += change @ covariances
        covariances[:, :, :3] += covariances @ change.transpose(0, 2, 1)

        noise = np.empty((len(_NOISE_FACTORS), STATES))
        noise[:, :2] = self._noise[:, 1:2] * (distance + turned) + abs(end.guessed_position - start.guessed_position)
        noise[:, 2] = self._noise[:, 2] * (distance + turned) + abs(end.guessed_yaw - start.guessed_yaw)
        noise[:, SCALE:] = STEADY_ERRORS**2 * (distance / _STEADY_RANGE)
        noise[POOR, SCALE] = _POOR_ERRORS.scale**2 * (distance / _GRIP_RANGE)
        noise[SLIPPING] += _SLIP**2 * min(elapsed, LONGEST_SLIP)
        diagonals(covariances)[:] += noise[kinds]
        along_noise = self._noise[:, 0] * distance
        along_noise[SLIPPING] += (_SLIP_SHARE * distance) ** 2 / max(elapsed, 1e-3)
        along = _vectors(forward * (step / abs(step) if step else 1) * np.sqrt(along_noise[kinds]))
        covariances[:, :2, :2] += along[:, :, None] * along[:, None]

    def drift(self, start: OdometryState, end: OdometryState) -> tuple[float, float]:
        """The variances that ordinary wheels add to each coordinate of the position, and to the heading."""
        distance = abs(end.distance - start.distance)
        turned = abs(end.turned - start.turned)
        driving = min(abs(end.time - start.time), (distance + turned) / _CREEP)
        position_noise, _, heading_noise = self._noise[WHEELS].tolist()
        heading = heading_noise * (distance + turned) + abs(end.guessed_yaw - start.guessed_yaw)
        heading += (WHEEL_ERRORS.turn_scale * (end.yaw - start.yaw)) ** 2 + (WHEEL_ERRORS.drift * driving) ** 2
        position = position_noise * distance + abs(end.guessed_position - start.guessed_position)
        position += (heading / 3 + WHEEL_ERRORS.scale**2) * distance**2
        return position, heading


def _vectors(points: np.ndarray) -> Floats:
    """(n, 2) view of n complex numbers."""
    return points.view(float).reshape(-1, 2)

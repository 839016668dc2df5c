"""Fits a few plane waves to a burst's response, one after another. Works for an array of any shape."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..geometry import Complexes, Floats
from .array import AntennaArray
from .burst import Burst

_MOST_WAVES = 4  # more cost time and measured no better
_GRID_PHASE = 0.5  # rad that the outermost element turns from one grid direction to the next
_GRID_VALUES = 1 << 19
_ELEVATION, _ELEVATION_SPREAD, _HINT_SPREAD = 0.15, 0.35, 0.1  # rad; stations mostly stand a little above a robot
_WORTHWHILE = 3e-3  # share of the power that a further wave must explain; element errors hide what is weaker
_BY_CHANCE = 4.5  # times its even share of the rest that the best of many directions explains by chance
_RIDGE = 0.01  # keeps two waves from cancelling each other with huge amplitudes


@dataclass(frozen=True, eq=False)
class Paths:
    """Strongest first. A direction is an azimuth in the array frame, or a cone for an array with an `axis`.

    A cone is the cosine of the angle between the wave and that axis: all that such an array can tell.
    """

    directions: Floats
    stddevs: Floats  # of the directions, were the unexplained rest of the burst white noise
    amplitudes: Complexes  # at the array's centre
    elevations: Floats  # without their sign for a level array; zero for a line
    misfit: Floats  # (elements,) share of the burst's power that the strongest path alone leaves in each channel
    unexplained: float  # share of the burst's power
    period: float  # directions this far apart look the same
    beamwidth: float  # the change of direction that turns the elements' phases by 1 rad RMS


class PlaneWaveFitter:
    def __init__(self, array: AntennaArray) -> None:
        self._array = array
        self._fits_elevation = array.axis is None or not array.level
        # The waves must leave some of the 2 M real numbers over, or the fit says nothing.
        self._most = max(1, min(_MOST_WAVES, (len(array) + 1) // 3))

    def fit(self, burst: Burst, max_paths: int | None = None, elevation: float | None = None) -> Paths:
        power = np.vdot(burst.response, burst.response).real
        response, positions = burst.response / math.sqrt(power), self._array.centred * (2 * np.pi / burst.wavelength)
        grid, matched = _grid(self._array, round(math.log(burst.wavelength), 2))
        usual, spread = (_ELEVATION, _ELEVATION_SPREAD) if elevation is None else (elevation, _HINT_SPREAD)
        usual = max(abs(usual), 0.05) if self._array.level else usual
        # A heavy-tailed preference: a clear wave from overhead still wins.
        preference = (1 + ((grid[1] - usual) / spread) ** 2).astype(np.float32) ** -0.03
        least_noise = burst.noise / power
        angles, rest = np.zeros((2, 0)), response
        for _ in range(min(self._most, max_paths or self._most)):
            scores = np.abs(matched @ rest.astype(np.complex64)) * preference
            best = scores.argmax()
            by_chance = min(_BY_CHANCE / len(response), 0.4) * np.vdot(rest, rest).real
            if angles.size and scores[best] ** 2 / len(response) < max(_WORTHWHILE, 8 * least_noise, by_chance):
                break
            angles = np.concatenate([angles, grid[:, best, None]], axis=1)
            fit = _Fit(response, positions, angles)
            angles = angles + fit.step(usual, spread if self._fits_elevation else 0.0, least_noise)
            rest = fit.rest_after_step
        fit = _Fit(response, positions, angles)
        angles = angles + fit.step(usual, spread if self._fits_elevation else 0.0, least_noise)
        return self._describe(fit, angles, power, positions)

    def _describe(self, fit: "_Fit", angles: Floats, power: float, positions: Floats) -> Paths:
        order = np.argsort(-np.abs(fit.amplitudes))
        (azimuths, elevations), stddevs = angles[:, order], fit.stddevs[order]
        amplitudes, axis, line = fit.amplitudes[order] * math.sqrt(power), self._array.axis, self._array.line
        misfit = misfit_of(fit.response, fit.steering[:, order[0]])
        if axis is None:
            across = np.array([-math.sin(azimuths[0]), math.cos(azimuths[0])])
            beamwidth = 1 / max(math.sqrt(np.mean((positions[:, :2] @ across) ** 2)), 0.5)
            elevations = np.abs(elevations) if self._array.level else elevations
            return Paths(azimuths, stddevs, amplitudes, elevations, misfit, fit.unexplained, 2 * np.pi, beamwidth)
        along, off_axis = positions[:, :2] @ axis, azimuths - math.atan2(axis[1], axis[0])
        # The error of a cone is first order in that of the angle, but second order along the axis.
        stddevs = np.minimum(stddevs, 1) * np.hypot(np.sin(off_axis), np.minimum(stddevs, 1))
        period = 2 * np.pi * (len(along) - 1) / np.ptp(along) if line else 4.0
        cones = np.cos(off_axis) * np.cos(elevations)
        return Paths(cones, stddevs, amplitudes, elevations, misfit, fit.unexplained, period, 1 / float(along.std()))


def misfit_of(response: Complexes, steering: Complexes) -> Floats:
    return np.abs(response - steering * (np.vdot(steering, response) / len(response))) ** 2


class _Fit:
    """The best amplitudes for waves from `angles` (azimuths, elevations), and a Gauss-Newton step for those angles."""

    def __init__(self, response: Complexes, positions: Floats, angles: Floats) -> None:
        self._elevations, count = angles[1], angles.shape[1]
        (cos, flat), (sin, up) = np.cos(angles), np.sin(angles)
        # Each wave's direction, then its derivatives by azimuth and by elevation.
        x, y = flat * cos, flat * sin
        frames = np.array([[x, -y, -up * cos], [y, x, -up * sin], [up, 0 * up, flat]])
        phases = positions @ frames.reshape(3, -1)
        steering = np.exp(1j * phases[:, :count])
        adjoint = steering.conj().T
        gram = adjoint @ steering
        gram.flat[:: count + 1] += _RIDGE * len(response) * (count > 1)
        solver = np.linalg.solve(gram, adjoint)
        self.response, self.steering, self.amplitudes = response, steering, solver @ response
        self._rest = response - steering @ self.amplitudes
        waves = steering * (1j * self.amplitudes)
        slopes = phases[:, count:] * np.concatenate([waves, waves], axis=1)
        self._slopes = slopes - steering @ (solver @ slopes)

    def step(self, usual_elevation: float, spread: float, least_noise: float) -> Floats:
        """(2, waves). A `spread` of zero holds the elevations."""
        count, adjoint = len(self.amplitudes), self._slopes.conj().T
        self.unexplained = float(np.vdot(self._rest, self._rest).real)
        noise = max(self.unexplained / max(len(self._rest) - 1.5 * count, 0.5), least_noise)
        curvature, gradient = (adjoint @ self._slopes).real, (adjoint @ self._rest).real
        pull = noise / 2 / spread**2 if spread else 1e6
        curvature = curvature + np.diag([noise / 2] * count + [pull] * count)
        if spread:
            gradient[count:] += pull * (usual_elevation - self._elevations)
        inverse = np.linalg.inv(curvature)
        step = (inverse @ gradient).clip(-0.2, 0.2)
        self.stddevs = np.sqrt(noise / 2 * inverse.diagonal()[:count])
        self.rest_after_step = self._rest - self._slopes @ step
        return step.reshape(2, count)


@lru_cache(maxsize=16)
def _grid(array: AntennaArray, log_wavelength: float) -> tuple[Floats, Complexes]:
    """Directions (2, n) to start from, and their matched filters (n, elements)."""
    wavelength = math.exp(log_wavelength)
    reach = 2 * np.pi / wavelength * np.linalg.norm(array.centred, axis=1).max()
    budget = _GRID_VALUES // len(array)
    count = min(max(math.ceil(2 * np.pi * reach / _GRID_PHASE), 48), budget)
    azimuths = 2 * np.pi * (np.arange(count) + 0.5) / count
    rows = min(math.ceil(reach / _GRID_PHASE), budget // count)
    if not array.level:
        elevations = np.linspace(-1.2, 1.2, 2 * rows + 1)
    elif array.axis is None:
        elevations = np.arccos(np.linspace(0.995, 0.1, rows + 1))
    else:
        elevations = np.zeros(1)
    grid = np.array(np.meshgrid(azimuths, elevations)).reshape(2, -1)
    return grid, np.ascontiguousarray(array.steering(wavelength, *grid).conj().T, np.complex64)

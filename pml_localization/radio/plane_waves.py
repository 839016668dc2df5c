"""Fits a few plane waves to a burst's response, one after another. Works for an array of any shape."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ..core.geometry import Complexes, Floats
from .array import AntennaArray
from .burst import Burst

_MOST_WAVES = 4  # more cost time and measured no better
_GRID_PHASE = 0.5  # rad that the outermost element turns from one grid direction to the next
_GRID_VALUES = 1 << 19
USUAL_ELEVATION, _ELEVATION_SPREAD, _HINT_SPREAD = 0.15, 0.35, 0.1  # rad; stations mostly stand a little above a robot
_WORTHWHILE = 3e-3  # share of the power that a further wave must explain; element errors hide what is weaker
_MOST_BY_CHANCE, _ABOVE_NOISE = 0.4, 8.0
_BY_CHANCE = 4.5  # times its even share of the rest that the best of many directions explains by chance
_LONGEST_STEP, _SETTLED = 0.2, 0.6  # rad; a step that leaves this share of the rest needs no other
_NO_PERIOD = 4.0  # no two cones are half of this apart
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
        self._array, self._flat = array, np.cov(array.centred[:, :2].T, bias=True).tolist()
        self._fits_elevation = array.axis is None or not array.level
        # The waves must leave some of the 2 M real numbers over, or the fit says nothing.
        self._most = max(1, min(_MOST_WAVES, (len(array) + 1) // 3))

    def fit(self, burst: Burst, max_paths: int | None = None, elevation: float | None = None) -> Paths:
        power, wavenumber = np.vdot(burst.response, burst.response).real, 2 * np.pi / burst.wavelength
        response, positions = burst.response / math.sqrt(power), self._array.centred * wavenumber
        usual, spread = (USUAL_ELEVATION, _ELEVATION_SPREAD) if elevation is None else (elevation, _HINT_SPREAD)
        usual = max(abs(usual), 0.05) if self._array.level else usual
        least_noise = burst.noise / power
        grid, matched, preference = _grid(self._array, round(math.log(burst.wavelength), 2), round(usual, 1), spread)
        refine = partial(_Fit, response, positions, usual, spread if self._fits_elevation else 0.0, least_noise)
        angles, rest, enough = np.zeros((2, 0)), response, 0.0
        for _ in range(min(self._most, max_paths or self._most)):
            matches = np.abs(matched @ rest.astype(np.complex64))
            best = (matches * preference).argmax()
            if matches[best] ** 2 / len(response) < enough:
                break
            fit = refine(np.concatenate([angles, grid[:, best, None]], axis=1))
            angles, rest = fit.angles, fit.rest
            by_chance = min(_BY_CHANCE / len(response), _MOST_BY_CHANCE) * fit.unexplained
            enough = max(_WORTHWHILE, _ABOVE_NOISE * least_noise, by_chance)
        if not fit.settled:
            fit = refine(angles)

        order = np.argsort(-np.abs(fit.amplitudes))
        (azimuths, elevations), stddevs = fit.angles[:, order], fit.stddevs[order]
        found = fit.amplitudes[order] * math.sqrt(power), np.abs(elevations) if self._array.level else elevations
        quality = misfit_of(response, fit.steering[:, order[0]]), fit.unexplained
        (xx, xy), (_, yy) = self._flat
        if (axis := self._array.axis) is None:
            cos, sin = math.cos(azimuths[0]), math.sin(azimuths[0])
            across = wavenumber * math.sqrt(max(xx * sin * sin - 2 * xy * sin * cos + yy * cos * cos, 0))
            return Paths(azimuths, stddevs, *found, *quality, 2 * np.pi, 1 / max(across, 0.5))
        off_axis, stddevs = azimuths - math.atan2(axis[1], axis[0]), np.minimum(stddevs, 1)
        # The error of a cone is first order in that of the angle, but second order along the axis.
        cones, stddevs = np.cos(off_axis) * np.cos(elevations), stddevs * np.hypot(np.sin(off_axis), stddevs)
        period = burst.wavelength / self._array.line.spacing if self._array.line else _NO_PERIOD
        return Paths(cones, stddevs, *found, *quality, period, 1 / (wavenumber * math.sqrt(xx + yy)))


def misfit_of(response: Complexes, steering: Complexes) -> Floats:
    return np.abs(response - steering * (np.vdot(steering, response) / len(response))) ** 2


def _frames(azimuths: list[float], elevations: list[float]) -> Floats:
    """(3, 3 * waves): each wave's direction, then their derivatives by azimuth, then those by elevation."""
    toward, around, upward = [], [], []
    for azimuth, elevation in zip(azimuths, elevations, strict=True):
        cos, sin, flat, up = math.cos(azimuth), math.sin(azimuth), math.cos(elevation), math.sin(elevation)
        toward.append((flat * cos, flat * sin, up))
        around.append((-flat * sin, flat * cos, 0.0))
        upward.append((-up * cos, -up * sin, flat))
    return np.array(toward + around + upward).T


class _Fit:
    """The best amplitudes for waves from `angles` (azimuths, elevations), then one Gauss-Newton step of those angles.

    Elevations are drawn to `usual` as by a prior of that `spread`; a spread of zero holds them.
    """

    def __init__(
        self, response: Complexes, positions: Floats, usual: float, spread: float, least_noise: float, angles: Floats
    ) -> None:
        count, phases = angles.shape[1], positions @ _frames(*angles.tolist())
        self.steering = np.exp(1j * phases[:, :count])
        solver = self.steering.conj().T
        if count > 1:
            gram = solver @ self.steering
            gram.ravel()[:: count + 1] *= 1 + _RIDGE
            solver = np.linalg.inv(gram) @ solver
        else:
            solver /= len(response)
        self.amplitudes = solver @ response
        waves = self.steering * (1j * self.amplitudes)
        # The response and its slopes over the angles, less what other amplitudes could make up for.
        columns = np.concatenate([waves, waves, response[:, None]], axis=1)
        columns[:, :-1] *= phases[:, count:]
        columns -= self.steering @ (solver @ columns)
        products = (columns.conj().T @ columns).real
        gradient = products[-1, :-1]
        noise = max(products[-1, -1] / max(len(response) - 1.5 * count, 0.5), least_noise) / 2
        pull = noise / spread**2 if spread else 1e6
        if spread:
            gradient[count:] += pull * (usual - angles[1])
        curvature = products[:-1, :-1].copy()
        curvature.ravel()[:: 2 * count + 1] += [noise] * count + [pull] * count
        inverse = np.linalg.inv(curvature)
        step = np.minimum(np.maximum(inverse @ gradient, -_LONGEST_STEP), _LONGEST_STEP)
        self.angles, self.stddevs = angles + step.reshape(2, count), np.sqrt(noise * np.abs(inverse.diagonal()[:count]))
        self.rest = columns[:, -1] - columns[:, :-1] @ step
        self.unexplained = float(np.vdot(self.rest, self.rest).real)
        self.settled = self.unexplained > _SETTLED * products[-1, -1]


@lru_cache(maxsize=32)
def _grid(array: AntennaArray, log_wavelength: float, usual: float, spread: float) -> tuple[Floats, Complexes, Floats]:
    """Directions (2, n) to start a fit from, their matched filters (n, elements), and a preference among them."""
    angles, matched = _matched_filters(array, log_wavelength)
    # It has heavy tails: a clear wave from overhead still wins.
    return angles, matched, (1 + ((angles[1] - usual) / spread) ** 2).astype(np.float32) ** -0.03


@lru_cache(maxsize=8)
def _matched_filters(array: AntennaArray, log_wavelength: float) -> tuple[Floats, Complexes]:
    wavelength, budget = math.exp(log_wavelength), _GRID_VALUES // len(array)
    reach = 2 * np.pi / wavelength * np.linalg.norm(array.centred, axis=1).max()
    count = min(max(math.ceil(2 * np.pi * reach / _GRID_PHASE), 48), budget)
    rows = min(math.ceil(reach / _GRID_PHASE), budget // count)
    if not array.level:
        elevations = np.linspace(-1.2, 1.2, 2 * rows + 1)
    elif array.axis is None:
        elevations = np.arccos(np.linspace(0.995, 0.1, rows + 1))
    else:
        elevations = np.zeros(1)
    angles = np.array(np.meshgrid(2 * np.pi * (np.arange(count) + 0.5) / count, elevations)).reshape(2, -1)
    return angles, np.ascontiguousarray(array.steering(wavelength, *angles).conj().T, np.complex64)

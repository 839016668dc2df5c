"""Fits a few plane waves to a burst's response, one after another. Works for an array of any shape."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..core.geometry import Complexes, Floats
from .array import WIDEST_BEAM, AntennaArray
from .burst import Burst, energy_of

# How many waves are fitted.
_MOST_WAVES = 4  # more cost time and measured no better
_WORTHWHILE = 3e-3  # share of the power that a further wave must explain; element errors hide what is weaker
_ABOVE_NOISE = 8.0  # times the noise, likewise
_BY_CHANCE = 4.5  # times its even share of the residual that the best of many directions explains by chance
_MOST_BY_CHANCE = 0.4  # share of the residual; a small array would otherwise never get a second wave

# The prior of a wave's elevation.
_USUAL_ELEVATION = 0.15  # rad; stations mostly stand a little above a robot
_ELEVATION_STDDEV = 0.35  # rad about that
_HELD = 1e6  # 1/rad²; the prior precision of an elevation that the array cannot measure

# The grid of directions from which a fit starts.
_GRID_PHASE = 0.5  # rad that the outermost element turns from one direction to the next
_LEAST_AZIMUTHS = 48  # so that a small array's fit starts within one step of its wave
_GRID_VALUES = 1 << 19  # complex numbers, which is 4 MB
_STEEPEST = 1.2  # rad; a wave from higher up tells little about its azimuth
_LEVEL_COSINES = (0.995, 0.1)  # of the flattest and steepest elevation; a level array measures only this cosine
_START_ELEVATION = 0.1  # rad; a fit starts near it where the response leaves the choice
_PREFERENCE = 0.03  # power of the elevation's prior; so weak that a clear wave from overhead still wins

# The Gauss-Newton step.
_LONGEST_STEP = 0.2  # rad; the linear model holds no further
_SETTLED = 0.6  # a step that leaves this share of the residual needs no other
_RIDGE = 0.01  # share of the diagonal; keeps two waves from cancelling each other with huge amplitudes

_NO_PERIOD = 4.0  # the period of a line with no aliases: twice as far as any two direction cosines lie apart


@dataclass(frozen=True, eq=False)
class Paths:
    """Strongest first. A direction is an azimuth in the array frame or, for a line, the direction cosine along it."""

    directions: Floats
    stddevs: Floats  # of the directions, were the unexplained rest of the burst white noise
    amplitudes: Complexes  # at the array's centre
    elevations: Floats  # without their sign for a level array; zero for a line
    misfit: Floats  # (elements,) share of the burst's power that the strongest path alone leaves in each channel
    unexplained: float  # share of the burst's power
    period: float  # directions this far apart look the same
    beamwidth: float  # the change of direction that turns the elements' phases by 1 rad RMS


class _Problem(NamedTuple):
    response: Complexes  # (elements,) of unit energy
    positions: Floats  # (elements, 3) about their centre, in radians of phase
    least_noise: float  # variance of each entry of `response`
    fits_elevation: bool  # or else the elevations are held where they are


class _Fit(NamedTuple):
    angles: Floats  # (2, waves) azimuths and elevations, after the step
    stddevs: Floats  # (waves,) of the azimuths
    amplitudes: Complexes  # (waves,) before the step
    steering: Complexes  # (elements, waves) before the step
    residual: Complexes  # (elements,) expected after the step
    unexplained: float  # its energy
    settled: bool  # whether the step gained so little that it needs no other


class _Grid(NamedTuple):
    angles: Floats  # (2, directions) azimuths and elevations
    filters: Complexes  # (directions, elements) matched to them
    weights: Floats  # (directions,) by the prior of their elevation


class PlaneWaveFitter:
    def __init__(self, array: AntennaArray) -> None:
        self._array = array
        self._extent = np.cov(array.centred[:, :2].T, bias=True)  # m²; of the elements, seen from above
        self._fits_elevation = array.axis is None or not array.level
        # The waves must leave some of the 2 M real numbers over, or the fit says nothing.
        self._most_waves = max(1, min(_MOST_WAVES, (len(array) + 1) // 3))

    def fit(self, burst: Burst, max_paths: int | None = None) -> Paths:
        energy = energy_of(burst.response)
        problem = _Problem(
            response=burst.response / math.sqrt(energy),
            positions=self._array.centred * (2 * np.pi / burst.wavelength),
            least_noise=burst.noise / energy,
            fits_elevation=self._fits_elevation,
        )
        grid = _grid(self._array, round(math.log(burst.wavelength), 2))  # rounded, so that similar carriers share one
        fit = _add_waves(problem, grid, min(self._most_waves, max_paths or self._most_waves))
        return self._paths(fit, problem.response, math.sqrt(energy), burst.wavelength)

    def _paths(self, fit: _Fit, response: Complexes, scale: float, wavelength: float) -> Paths:
        array = self._array
        order = np.argsort(-np.abs(fit.amplitudes))
        azimuths, elevations = fit.angles[:, order]
        stddevs = fit.stddevs[order]
        wavenumber = 2 * np.pi / wavelength
        if array.axis is None:
            directions = azimuths
            period = 2 * np.pi
            across = np.array([-math.sin(azimuths[0]), math.cos(azimuths[0])])
            aperture = math.sqrt(max(across @ self._extent @ across, 0))
            beamwidth = 1 / max(wavenumber * aperture, 1 / WIDEST_BEAM)
        else:
            off_axis = azimuths - array.axis_angle
            directions = np.cos(off_axis) * np.cos(elevations)
            # The error of a direction cosine is first order in that of the angle, but second order along the axis.
            stddevs = np.minimum(stddevs, 1)
            stddevs *= np.hypot(np.sin(off_axis), stddevs)
            period = wavelength / array.line.spacing if array.line else _NO_PERIOD
            beamwidth = 1 / (wavenumber * math.sqrt(self._extent.trace()))
        return Paths(
            directions=directions,
            stddevs=stddevs,
            amplitudes=fit.amplitudes[order] * scale,
            elevations=np.abs(elevations) if array.level else elevations,
            misfit=misfit_of(response, fit.steering[:, order[0]]),
            unexplained=fit.unexplained,
            period=period,
            beamwidth=beamwidth,
        )


def misfit_of(response: Complexes, steering: Complexes) -> Floats:
    """(elements,) the power that one wave leaves in each channel."""
    amplitude = np.vdot(steering, response) / len(response)
    return np.abs(response - amplitude * steering) ** 2


def noise_from_residual(energy: float, elements: int, waves: int) -> float:
    """The variance in each channel. A wave's amplitude and direction take up one and a half complex numbers."""
    return energy / max(elements - 1.5 * waves, 0.5)


def _add_waves(problem: _Problem, grid: _Grid, most: int) -> _Fit:
    """Adds the direction that best matches the residual, for as long as it explains more than chance would."""
    elements = len(problem.response)
    angles: Floats = np.zeros((2, 0))
    residual = problem.response
    least_explained = 0.0
    for _ in range(most):
        matches = np.abs(grid.filters @ residual.astype(np.complex64))
        best = (matches * grid.weights).argmax()
        if matches[best] ** 2 / elements < least_explained:
            break
        fit = _refine(problem, np.concatenate([angles, grid.angles[:, best, None]], axis=1))
        angles = fit.angles
        residual = fit.residual
        by_chance = min(_BY_CHANCE / elements, _MOST_BY_CHANCE) * fit.unexplained
        least_explained = max(_WORTHWHILE, _ABOVE_NOISE * problem.least_noise, by_chance)
    return fit if fit.settled else _refine(problem, angles)


def _refine(problem: _Problem, angles: Floats) -> _Fit:
    """The best amplitudes for waves from `angles`, and then one Gauss-Newton step of those angles."""
    response = problem.response
    count = angles.shape[1]
    phases = problem.positions @ _directions_and_derivatives(angles)
    steering = np.exp(1j * phases[:, :count])
    pseudo_inverse = _pseudo_inverse(steering)
    amplitudes = pseudo_inverse @ response
    residual = response - steering @ amplitudes
    residual_energy = energy_of(residual)

    # Of the response by the angles, less what other amplitudes could make up for.
    waves = steering * (1j * amplitudes)
    jacobian = np.concatenate([waves, waves], axis=1) * phases[:, count:]
    jacobian -= steering @ (pseudo_inverse @ jacobian)
    adjoint = jacobian.conj().T
    gradient = (adjoint @ residual).real

    # Of a real or an imaginary part. The priors are scaled by it, and an azimuth's has a deviation of 1 rad.
    noise = max(noise_from_residual(residual_energy, len(response), count), problem.least_noise) / 2
    prior_precision = _HELD
    if problem.fits_elevation:
        prior_precision = noise / _ELEVATION_STDDEV**2
        gradient[count:] += prior_precision * (_USUAL_ELEVATION - angles[1])
    priors = np.diag([noise] * count + [prior_precision] * count)
    inverse = np.linalg.inv((adjoint @ jacobian).real + priors)
    step = np.minimum(np.maximum(inverse @ gradient, -_LONGEST_STEP), _LONGEST_STEP)

    residual -= jacobian @ step
    unexplained = energy_of(residual)
    return _Fit(
        angles=angles + step.reshape(2, count),
        stddevs=np.sqrt(noise * np.abs(inverse.diagonal()[:count])),
        amplitudes=amplitudes,
        steering=steering,
        residual=residual,
        unexplained=unexplained,
        settled=unexplained > _SETTLED * residual_energy,
    )


def _pseudo_inverse(steering: Complexes) -> Complexes:
    elements, count = steering.shape
    adjoint = steering.conj().T
    if count == 1:
        return adjoint / elements
    return np.linalg.inv(adjoint @ steering + _RIDGE * elements * np.eye(count)) @ adjoint


def _directions_and_derivatives(angles: Floats) -> Floats:
    """(3, 3 * waves): each wave's unit vector, then their derivatives by azimuth, then those by elevation."""
    toward = []
    by_azimuth = []
    by_elevation = []
    for azimuth, elevation in angles.T.tolist():
        cos = math.cos(azimuth)
        sin = math.sin(azimuth)
        horizontal = math.cos(elevation)
        vertical = math.sin(elevation)
        toward.append((horizontal * cos, horizontal * sin, vertical))
        by_azimuth.append((-horizontal * sin, horizontal * cos, 0.0))
        by_elevation.append((-vertical * cos, -vertical * sin, horizontal))
    return np.array(toward + by_azimuth + by_elevation).T


@lru_cache(maxsize=8)
def _grid(array: AntennaArray, log_wavelength: float) -> _Grid:
    wavelength = math.exp(log_wavelength)
    most_directions = _GRID_VALUES // len(array)
    radius = 2 * np.pi / wavelength * np.linalg.norm(array.centred, axis=1).max()  # in radians of phase
    columns = min(max(math.ceil(2 * np.pi * radius / _GRID_PHASE), _LEAST_AZIMUTHS), most_directions)
    rows = min(math.ceil(radius / _GRID_PHASE), most_directions // columns)
    azimuths = 2 * np.pi * (np.arange(columns) + 0.5) / columns
    if not array.level:
        elevations = np.linspace(-_STEEPEST, _STEEPEST, 2 * rows + 1)
    elif array.axis is None:
        elevations = np.arccos(np.linspace(*_LEVEL_COSINES, rows + 1))
    else:
        elevations = np.zeros(1)
    angles = np.array(np.meshgrid(azimuths, elevations)).reshape(2, -1)
    filters = np.ascontiguousarray(array.steering(wavelength, *angles).conj().T, np.complex64)
    deviations = (angles[1] - _START_ELEVATION) / _ELEVATION_STDDEV
    weights = (1 + deviations**2).astype(np.float32) ** -_PREFERENCE
    return _Grid(angles=angles, filters=filters, weights=weights)

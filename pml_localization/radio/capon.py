"""Angles of arrival from a few bursts of one station, as the peaks of a diagonally loaded Capon spectrum.

Echoes change their phases as the array moves or the carrier hops, so several bursts resolve what one cannot. A uniform
line is also smoothed over its subarrays, forward and backward, which resolves the paths of a single burst.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..core.geometry import Complexes, Floats
from .array import AntennaArray
from .smoothing import LEAST_ELEMENTS, subarray_size

_LOADING = 1.5  # over the squared number of elements, as a share of the power: what element errors hide
_GRID_STEP = 0.2  # beamwidths; a parabola through three such points finds a peak to a hundredth of one
_MOST_GRID_VALUES = 1 << 20  # complex numbers, which is 8 MB
_STEEPEST = 1.2  # rad; a wave from higher up tells little about its azimuth
_ELEVATION_PENALTY = 1.0  # per rad²; of two directions that fit alike, the flatter is likelier
_WEAKEST = 0.03  # of the strongest peak's power


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Strongest first. A direction is an azimuth in the array frame or, for a line, the direction cosine along it."""

    directions: Floats
    widths: Floats  # half the width of each peak at half its height, in the directions' unit
    powers: Floats  # Capon's estimate, as a share of the total
    purity: float  # share of the power that one plane wave explains
    beamwidth: float  # the change of direction that turns the elements' phases by 1 rad RMS
    period: float  # directions this far apart look the same


@dataclass(frozen=True, eq=False)
class _Grid:
    directions: Floats  # (columns,) evenly spaced, with one column beyond each end
    elevations: Floats  # (rows,)
    beams: Complexes  # (rows * columns, elements) matched filters of unit length
    beamwidth: float
    period: float


def find_arrivals(array: AntennaArray, wavelength: float, responses: Complexes, most: int | None = None) -> Arrivals:
    """`responses` is (elements, bursts). Gives at most `most` peaks."""
    # Carriers within half a percent share a grid. A line's cosines are scaled for the rest, and azimuths need not be.
    grid_wavelength = math.exp(round(math.log(wavelength), 2))
    grid = _grid(array, grid_wavelength)
    scale = 1.0 if array.axis is None else wavelength / grid_wavelength

    values, vectors = _eigenpairs(_smoothed(array, responses))
    loading = _LOADING / len(vectors) ** 2
    outputs = grid.beams @ vectors.astype(np.complex64)
    projections = outputs.real**2 + outputs.imag**2
    # a^H (R + loading I)^-1 a, times the loading. Unlike its inverse it is smooth, so a parabola finds its dips.
    null = 1 - projections @ (values / (values + loading))
    null = np.maximum(null, loading / 2).reshape(len(grid.elevations), -1)

    rows = (null * (1 + _ELEVATION_PENALTY * grid.elevations[:, None] ** 2)).argmin(axis=0)
    profile = null[rows, np.arange(len(rows))] * (1 + _ELEVATION_PENALTY * grid.elevations[rows] ** 2)
    columns = 1 + np.flatnonzero((profile[1:-1] < profile[:-2]) & (profile[1:-1] <= profile[2:]))
    rows = rows[columns]
    before = null[rows, columns - 1]
    bottom = null[rows, columns]
    after = null[rows, columns + 1]
    slope = (after - before) / 2
    curvature = np.maximum(after + before - 2 * bottom, np.abs(slope) + 1e-9)
    shift = -slope / curvature
    depth = np.maximum(bottom + slope * shift / 2, loading / 2)

    powers = loading / depth - loading
    kept = np.argsort(-powers)[:most]
    kept = kept[powers[kept] > _WEAKEST * powers.max(initial=0)]
    step = grid.directions[1] - grid.directions[0]
    return Arrivals(
        directions=scale * (grid.directions[columns] + step * shift)[kept],
        widths=scale * step * np.sqrt(2 * depth / curvature)[kept],
        powers=powers[kept],
        purity=float((projections[(rows * len(profile) + columns)[kept]] @ values).max(initial=0)),
        beamwidth=scale * grid.beamwidth,
        period=scale * grid.period,
    )


def _subarray(array: AntennaArray) -> int | None:
    """The size of the subarrays, for an array that can be smoothed."""
    if array.line is None or len(array) < LEAST_ELEMENTS:
        return None
    return subarray_size(len(array), len(array))


def _smoothed(array: AntennaArray, responses: Complexes) -> Complexes:
    """(elements of a subarray, n) with every subarray of every burst as a column, forward and backward."""
    size = _subarray(array)
    if array.line is None or size is None:
        return responses
    members = array.line.order[np.add.outer(np.arange(size), np.arange(len(array) - size + 1))]
    forward = responses[members].reshape(size, -1)
    return np.concatenate([forward, forward[::-1].conj()], axis=1)


def _eigenpairs(columns: Complexes) -> tuple[Floats, Complexes]:
    """Of the columns' covariance, scaled to a trace of 1."""
    if columns.shape[1] < len(columns):
        vectors, singular, _ = np.linalg.svd(columns, full_matrices=False)
        values = singular**2
    else:
        values, vectors = np.linalg.eigh(columns @ columns.conj().T)
    return np.maximum(values, 0) / values.sum(), vectors


@lru_cache(maxsize=16)
def _grid(array: AntennaArray, wavelength: float) -> _Grid:
    positions = array.centred * (2 * np.pi / wavelength)  # in radians of phase
    beamwidth = array.beamwidth(wavelength)
    if array.line is not None and (size := _subarray(array)):
        positions = positions[array.line.order[:size]]
    budget = _MOST_GRID_VALUES // len(positions)

    if array.axis is None:
        period = span = 2 * np.pi
    else:
        period = wavelength / array.line.spacing if array.line else math.inf
        span = min(period, 2 + 2 * beamwidth)  # errors push a wave along the axis a little past it
    count = min(math.ceil(span / (_GRID_STEP * beamwidth)), budget)
    directions = (np.arange(-1, count + 1) + 0.5) * span / count - span / 2

    rows = max(min(math.ceil(1 / (_GRID_STEP * beamwidth)), budget // count), 1)
    if not array.level:
        elevations = np.linspace(-_STEEPEST, _STEEPEST, rows // 2 * 2 + 1) * (rows > 1)
    elif array.axis is None:
        elevations = np.arccos(np.linspace(1, math.cos(_STEEPEST), rows))
    else:
        elevations = np.zeros(1)

    if array.axis is None:
        flat = np.outer(np.cos(elevations), np.exp(1j * directions))
    else:
        flat = np.outer(np.ones(len(elevations)), directions * complex(*array.axis))
    toward = np.column_stack([flat.real.ravel(), flat.imag.ravel(), np.repeat(np.sin(elevations), len(directions))])
    beams = np.exp(-1j * toward @ positions.T) / math.sqrt(len(positions))
    return _Grid(directions, elevations, beams.astype(np.complex64), beamwidth, min(period, 8.0))

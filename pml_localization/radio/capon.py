"""Angles of arrival from a few bursts of one station, as the peaks of a diagonally loaded Capon spectrum.

Echoes change their phases as the array moves or the carrier hops, so several bursts resolve what one cannot. A
symmetric array is also read backwards, and a uniform line is smoothed over its subarrays. Several stations' bursts go
through together, since that takes hardly longer than one's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np

from ..core.geometry import Complexes, Floats, Indices
from .array import AntennaArray, unit_vectors
from .monopulse import monopulse_offsets
from .smoothing import subarray_size

_LOADING = 0.7  # the diagonal loading is this share of the power over elements²; element errors hide what is weaker
_AZIMUTH_STEP = 0.25  # beamwidths; a parabola through three such points finds a peak to a hundredth of one
_ELEVATION_STEP = 0.33  # beamwidths
_MOST_GRID_VALUES = 1 << 20  # complex numbers, which is 8 MB
_STEEPEST = 1.25  # rad; a wave from higher up tells little about its azimuth
_FLATTEST = 1.15  # cosine of the elevation; echoes and errors push a level wave's past 1
_LEAST_WIDTH = 0.5  # of its length, for an array to measure the elevation
_ELEVATION_PENALTY = 1.0  # per rad², where the array cannot measure it; the flatter of two directions is likelier
_WEAKEST = 0.02  # of the strongest peak's power
_NO_PERIOD = 8.0  # the period of a line with no aliases: over twice as far as any two direction cosines lie apart
_LONGEST_SHIFT = 1.5  # grid steps from its middle point, beyond which a parabola is no guide
_MONOPULSE_SHARE = 0.55  # of the strongest peak's direction; it scatters more, but echoes bias it less
_SYMMETRY = 0.02  # of the spacing; elements that are so nearly opposite each other are so


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Arrays are (looks, peaks), strongest first. Rows are filled up with peaks of no power.

    A direction is an azimuth in the array frame or, for a line, the direction cosine along it.
    """

    directions: Floats
    widths: Floats  # half the width of each peak at half its height, in the directions' unit
    powers: Floats  # as shares of the total
    elevation_cosines: Floats  # which a level array measures, unless it is a line; 1 for any other
    purities: Floats  # (looks,) share of the power that the strongest peak's plane wave explains

    def __getitem__(self, looks: np.ndarray) -> "Arrivals":
        return Arrivals(*(getattr(self, each.name)[looks] for each in fields(self)))

    @property
    def equal_peaks(self) -> Floats:
        """(looks,) how many peaks of equal power would spread it as widely."""
        return self.powers.sum(axis=1) ** 2 / (self.powers**2).sum(axis=1)

    @classmethod
    def joined(cls, parts: Sequence["Arrivals"]) -> "Arrivals":
        count = max(part.powers.shape[1] for part in parts)
        return cls(
            directions=_filled([part.directions for part in parts], count, 0.0),
            widths=_filled([part.widths for part in parts], count, 1.0),
            powers=_filled([part.powers for part in parts], count, 0.0),
            elevation_cosines=_filled([part.elevation_cosines for part in parts], count, 1.0),
            purities=np.concatenate([part.purities for part in parts]),
        )


def _filled(blocks: list[Floats], columns: int, value: float) -> Floats:
    """The blocks one below the other."""
    whole = np.full((sum(len(block) for block in blocks), columns), value)
    row = 0
    for block in blocks:
        whole[row : row + len(block), : block.shape[1]] = block
        row += len(block)
    return whole


@dataclass(frozen=True, eq=False)
class _Grid:
    directions: Floats  # (columns,) evenly spaced, with one column beyond each end
    cosines: Floats  # (rows,) of the elevation
    penalties: Floats  # (rows, 1) factors on the dips' depths
    beams: Complexes  # (elements, rows * columns) matched filters of unit length


@lru_cache(maxsize=4)
def measures_elevation(array: AntennaArray) -> bool:
    """Whether the array is level and about as wide as long. A longish one confounds elevation with azimuth."""
    length, width = np.linalg.svd(array.centred[:, :2], compute_uv=False)
    return array.level and bool(width > _LEAST_WIDTH * length)


def direction_period(array: AntennaArray, wavelength: float) -> float:
    """Directions this far apart look the same."""
    if array.axis is None:
        return 2 * math.pi
    return min(wavelength / array.line.spacing if array.line else math.inf, _NO_PERIOD)


def find_arrivals(array: AntennaArray, wavelengths: Floats, responses: Complexes, most: int) -> Arrivals:
    """At most `most` peaks of each look, whose `wavelengths` lie within a few percent.

    `responses` is (looks, bursts, elements), filled up with zeros.
    """
    grid_wavelength = math.exp(round(math.log(wavelengths[0]), 2))
    grid = _grid(array, grid_wavelength)
    values, vectors = _eigenpairs(_averaged(array, responses))
    looks, waves, elements = vectors.shape

    # a^H (R + loading I)^-1 a, times the loading. Unlike its inverse it is smooth, so a parabola finds its dips.
    loading = _LOADING / elements**2
    outputs = vectors.reshape(-1, elements).astype(np.complex64) @ grid.beams
    projections = (outputs.real**2 + outputs.imag**2).reshape(looks, waves, -1)
    null = 1 - (values / (values + loading)).astype(np.float32)[:, None] @ projections
    null = np.maximum(null, loading / 2).reshape(looks, len(grid.cosines), -1)

    # Each azimuth has one peak at most, at its best elevation.
    penalized = null * grid.penalties
    profile = penalized.min(axis=1)
    is_dip = (profile[:, 1:-1] < profile[:, :-2]) & (profile[:, 1:-1] <= profile[:, 2:])
    count = max(int(is_dip.sum(axis=1).max()), 1)
    columns = 1 + np.argsort(np.where(is_dip, profile[:, 1:-1], 2), axis=1)[:, : min(count, most)]
    each = np.arange(looks)[:, None]
    rows = penalized[each, :, columns].argmin(axis=2)

    # A parabola refines each dip along the direction and, where the array measures it, along the elevation.
    bottom = null[each, rows, columns].astype(float)
    shift, curvature = _parabola(null[each, rows, columns - 1], bottom, null[each, rows, columns + 1])
    depth = bottom - curvature * shift**2 / 2

    scale = (wavelengths / grid_wavelength)[:, None]  # of direction cosines
    cosines = grid.cosines[rows]
    if measures_elevation(array):
        inner = np.minimum(np.maximum(rows, 1), len(grid.cosines) - 2)
        rise, bend = _parabola(*(null[each, inner + offset, columns] for offset in (-1, 0, 1)))
        cosines = scale * (grid.cosines[inner] + (grid.cosines[1] - grid.cosines[0]) * rise)
        depth -= (inner == rows) * bend * rise**2 / 2
    depth = np.maximum(depth, loading / 2)

    # A dip's depth gives its peak's power, and its curvature the width.
    powers = (loading / depth - loading) * is_dip[each, columns - 1]
    powers *= powers > _WEAKEST * powers[:, :1]
    step = grid.directions[1] - grid.directions[0]
    unit = 1.0 if array.axis is None else scale
    strongest = projections[each[:, 0], :, rows[:, 0] * profile.shape[1] + columns[:, 0]]
    directions = unit * (grid.directions[columns] + step * shift)
    if array.level:
        directions[:, 0] += _MONOPULSE_SHARE * monopulse_offsets(
            array, wavelengths, responses, directions[:, 0], cosines[:, 0]
        )
    return Arrivals(
        directions=directions,
        widths=unit * step * np.sqrt(2 * depth / curvature),
        powers=powers,
        elevation_cosines=cosines if measures_elevation(array) else np.ones(depth.shape),
        purities=(strongest * values).sum(axis=1),
    )


def _parabola(before: Floats, middle: Floats, after: Floats) -> tuple[Floats, Floats]:
    """Where the lowest point lies, in steps from the middle, and the curvature."""
    slope = (after - before) / 2
    curvature = np.maximum(after + before - 2 * middle, np.abs(slope) / _LONGEST_SHIFT + 1e-9)
    return -slope / curvature, curvature


def _averaged(array: AntennaArray, responses: Complexes) -> Complexes:
    """(looks, n, elements of a subarray) with every subarray of every burst, forward and backward."""
    if (line := array.smoothable_line) is not None:
        size = subarray_size(len(array), len(array))
        members = line.order[np.add.outer(np.arange(len(array) - size + 1), np.arange(size))]
        forward = responses[:, :, members].reshape(len(responses), -1, size)
        return np.concatenate([forward, forward[:, :, ::-1].conj()], axis=1)
    if (opposites := _opposites(array)) is not None:
        return np.concatenate([responses, responses[:, :, opposites].conj()], axis=1)
    return responses


@lru_cache(maxsize=4)
def _opposites(array: AntennaArray) -> Indices | None:
    """For each element the one across the centre, if all have one."""
    mismatches = np.linalg.norm(array.centred[:, None] + array.centred, axis=2)
    return mismatches.argmin(axis=1) if mismatches.min(axis=1).max() < _SYMMETRY * array.spacing else None


def _eigenpairs(responses: Complexes) -> tuple[Floats, Complexes]:
    """Of each look's covariance, scaled to a trace of 1. The vectors are rows."""
    transposed = responses.transpose(0, 2, 1)
    if responses.shape[1] < responses.shape[2]:  # the Gram matrix is smaller, and has the same eigenvalues
        values, mixtures = np.linalg.eigh(responses.conj() @ transposed)
        values = np.maximum(values, 1e-12 * values[:, -1:])
        vectors = (transposed @ mixtures) / np.sqrt(values)[:, None]
    else:
        values, vectors = np.linalg.eigh(transposed @ responses.conj())
    return np.maximum(values, 0) / values.sum(axis=1, keepdims=True), vectors.transpose(0, 2, 1)


@lru_cache(maxsize=16)
def _grid(array: AntennaArray, wavelength: float) -> _Grid:
    positions = array.centred * (2 * np.pi / wavelength)  # in radians of phase
    beamwidth = array.beamwidth(wavelength)
    if (line := array.smoothable_line) is not None:
        positions = positions[line.order[: subarray_size(len(array), len(array))]]
    budget = _MOST_GRID_VALUES // len(positions)

    span = direction_period(array, wavelength)
    if array.axis is not None:
        span = min(span, 2 + 2 * beamwidth)  # errors push a wave along the axis a little past it
    count = min(math.ceil(span / (_AZIMUTH_STEP * beamwidth)), budget // 3)
    directions = (np.arange(-1, count + 1) + 0.5) * span / count - span / 2

    rows = max(min(math.ceil(1 / (_ELEVATION_STEP * beamwidth)), budget // count), 3)
    if measures_elevation(array):
        elevations: Floats = np.zeros(rows)  # only their cosines matter
        cosines = np.linspace(math.cos(_STEEPEST), _FLATTEST, rows)
    else:
        elevations = _elevations(array, rows)
        cosines = np.cos(elevations)
    if array.axis is None:
        toward = cosines[:, None] * unit_vectors(directions, 0.0)[:, None]
    else:
        toward = np.multiply.outer([*array.axis, 0.0], np.ones((len(cosines), 1)) * directions)
    toward[2] = np.sin(elevations)[:, None]
    beams = np.exp(-1j * positions @ toward.reshape(3, -1)) / math.sqrt(len(positions))
    penalties = (1 + _ELEVATION_PENALTY * elevations[:, None] ** 2).astype(np.float32)
    return _Grid(directions=directions, cosines=cosines, penalties=penalties, beams=beams.astype(np.complex64))


def _elevations(array: AntennaArray, count: int) -> Floats:
    """That an array which does not measure them must still try, since they change its response."""
    if not array.level:
        return np.linspace(-_STEEPEST, _STEEPEST, 2 * count + 1)
    if array.axis is None:
        return np.arccos(np.linspace(1, math.cos(_STEEPEST), count))
    return np.zeros(1)

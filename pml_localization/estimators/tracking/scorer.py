"""The likelihood of some looks, tabulated over direction so that thousands of poses can be scored at once.

A pose here is the base's at the time of the last look. The odometry's drift over the looks blurs the tables.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...core.geometry import Complexes, Floats, Indices
from ...inputs.odometry import OdometryState
from . import model
from .likelihood import excess_level, line_of_sight_chance, path_variances, peak_ratios
from .look import Look, directions_to
from .motion import WHEEL_ERRORS
from .site_model import SiteModel

MOST_LOOKS = 32  # that stand for all
_TABLE = 512  # directions
_BLUR = 0.012  # rad; about half the spacing of the samples, as a station sees it
_BOX = 2.5  # a proposal stands for the poses within this many of the looks' errors
_STANDING = 0.02  # m that a look stands for when the robot has not moved


class Scorer:
    """Arrays are (looks, 1), to broadcast against poses."""

    def __init__(self, looks: Sequence[Look], site: SiteModel, usual_range: float, rng: np.random.Generator) -> None:
        now = looks[-1].travel
        chosen, self._weights = _representatives(looks, rng)
        self.looks = [looks[index] for index in chosen]
        self.is_line = looks[0].is_line
        self._site = site
        self._stations = _column([look.station for look in self.looks])
        self.positions = _column([look.transmitter.position for look in self.looks])
        self.heights = _column([look.transmitter.height for look in self.looks]).astype(np.float32)
        self._references = _column([look.reference.position for look in self.looks])
        self._reference_heights = _column([look.reference.height for look in self.looks]).astype(np.float32)
        self._levels = _column([look.level for look in self.looks]).astype(np.float32)
        places = _column([look.place for look in self.looks])
        self.offsets = (places - complex(now.x, now.y)) * np.exp(-1j * now.yaw)  # of the array, in the base frame
        self.facings = _column([look.facing - now.yaw for look in self.looks])

        self._half_span = 1.0 if self.is_line else np.pi
        self.directions = ((np.arange(_TABLE) + 0.5) * 2 / _TABLE - 1) * self._half_span
        middle = looks[len(looks) // 2].travel
        tables = [self._tables(look, _drift_variance(middle, look.travel, usual_range)) for look in self.looks]
        self.direct, self._diffracted, self._reflected = np.stack(tables, axis=1)
        errors = sorted(math.sqrt(look.variances[0]) for look in self.looks)
        self._error = math.hypot(_BLUR, errors[len(errors) // 2])

    def score(self, places: Complexes, yaws: Floats, rows: slice = slice(None)) -> Floats:
        """(poses,) weighted sum of the log likelihood ratios of these looks."""
        # Single precision is twice as fast, and exact enough from the stations on.
        headings = _turns(yaws)
        arrays = places + self.offsets[rows] * headings
        to_station = (self.positions[rows] - arrays).astype(np.complex64)
        to_reference = (self._references[rows] - arrays).astype(np.complex64)
        into_array = _turns(-self.facings[rows]) * headings.conj()
        sights = to_station * into_array
        expected = self._site.expect(self._stations[rows], self.positions[rows], arrays)

        looks = np.arange(len(self.looks))[rows, None]
        index = self._index(sights, self.heights[rows], looks)
        blocked = 1 + model.DIFFRACTED_CHANCE * (self._diffracted.ravel()[index] - 1)
        if expected.images.shape[-1]:
            images = sights[..., None] + expected.images * into_array[..., None]
            echoes = self._reflected.ravel()[self._index(images, self.heights[rows, None], looks[..., None])]
            blocked += model.REFLECTED_CHANCE * np.einsum("ijk,ijk->ij", expected.shares, echoes - blocked[..., None])

        squared_ranges = _squared(to_station) + self.heights[rows] ** 2
        squared_reference_ranges = _squared(to_reference) + self._reference_heights[rows] ** 2
        excess = excess_level(self._levels[rows], squared_ranges, squared_reference_ranges)
        direct = line_of_sight_chance(expected.line_of_sight.astype(np.float32), excess) * (1 - model.MISS)
        log_ratios = np.log(blocked + direct * (self.direct.ravel()[index] - blocked))
        return self._weights[rows] @ (log_ratios - model.OBSTACLE_COST * self._site.obstruction(arrays))

    def ceiling(self) -> float:
        """About the score of a pose from which every look's likeliest peak is the direct path."""
        return float(self._weights @ np.log(1 + model.LINE_OF_SIGHT * self.direct.max(axis=1)))

    def direct_ratios(self, places: Complexes, yaws: Floats, count: int) -> Floats:
        """(count, poses) likelihood ratios of the first looks, given a line of sight."""
        headings = _turns(yaws)
        to_station = (self.positions[:count] - places - self.offsets[:count] * headings).astype(np.complex64)
        sights = to_station * (_turns(-self.facings[:count]) * headings.conj())
        return self.direct.ravel()[self._index(sights, self.heights[:count], np.arange(count)[:, None])]

    def box(self, places: Complexes) -> Floats:
        """(poses, 3) standard deviations of the poses that the looks hardly tell from each."""
        distances = np.hypot(np.abs(self.positions - places), self.heights) + 1
        reach = _BOX * self._error / np.mean(1 / distances, axis=0)
        return np.column_stack([reach, reach, np.full(len(places), _BOX * self._error)])

    def _index(self, sights: Complexes, heights: Floats, looks: Indices) -> Indices:
        """Into the flattened tables."""
        directions = directions_to(sights, heights, self.is_line)
        columns = (directions + self._half_span) * (0.49999 * _TABLE / self._half_span)
        return columns.astype(np.intp) + looks * _TABLE

    def _tables(self, look: Look, drift_variance: float) -> Floats:
        """(3, directions) likelihood ratios of the direct path, a diffracted one and a reflection."""
        variances = path_variances(look, reflections=1) + (look.lasting_error**2 + _BLUR**2 + drift_variance)
        residuals = look.residuals(self.directions).astype(np.float32)[:, None]
        ratios = peak_ratios(look, residuals, variances.astype(np.float32))
        return np.einsum("dpk->pd", ratios)


def _column(values: list) -> np.ndarray:
    return np.array(values)[:, None]


def _squared(vectors: Complexes) -> Floats:
    return vectors.real**2 + vectors.imag**2


def _turns(angles: Floats) -> Complexes:
    """exp(i angles) in single precision, whose sines are ten times as fast."""
    angles = angles.astype(np.float32)
    return (np.cos(angles) + 1j * np.sin(angles)).astype(np.complex64)


def _drift_variance(middle: OdometryState, travel: OdometryState, usual_range: float) -> float:
    """Of a direction, from the steady errors of ordinary wheels between the middle of the looks and this one."""
    way = travel.distance - middle.distance  # at 1 m/s, also the time
    by_turning = WHEEL_ERRORS.turn_scale * (travel.yaw - middle.yaw)
    by_driving = (WHEEL_ERRORS.scale / usual_range + WHEEL_ERRORS.drift) * way
    return by_turning**2 + by_driving**2


def _representatives(looks: Sequence[Look], rng: np.random.Generator) -> tuple[Indices, Floats]:
    """Some of the looks, spread over stations and over the way, and the weight that each stands for."""
    weights = np.array([look.weight for look in looks])
    ways = np.array([min(look.moved, 1.0) for look in looks]) + _STANDING
    stations = np.array([look.station for look in looks])
    # A source's weight comes with its first look, but all its looks tell where it is.
    for station in {look.station for look in looks}:
        own = np.flatnonzero(stations == station)
        weights[own] = (weights[own[1:]].sum() + 1) * ways[own] / ways[own].sum()

    # Systematic resampling, station by station.
    order = np.argsort(stations, kind="stable")
    share = weights.sum() / MOST_LOOKS
    marks = (np.arange(MOST_LOOKS) + rng.random()) * share
    picked = order[np.minimum(np.searchsorted(np.cumsum(weights[order]), marks), len(looks) - 1)]
    counts = np.bincount(picked)
    chosen = np.flatnonzero(counts)
    counts = counts[chosen]

    # The stations take turns, so that even the first few looks show all of them.
    turns = np.zeros(len(chosen))
    for station in set(stations[chosen].tolist()):
        own = np.flatnonzero(stations[chosen] == station)
        turns[own[np.lexsort((rng.random(len(own)), -counts[own]))]] = np.arange(len(own))
    order = np.lexsort((-counts, turns))
    return chosen[order], (counts[order] * min(share, 1.0)).astype(np.float32)

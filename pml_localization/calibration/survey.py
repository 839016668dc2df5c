"""Holds each station's configured place and name against its bearings."""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..core.geometry import Floats
from .batch_fit import FINE_BLURS, BatchFit
from .pooling import pooled_optimum
from .search import square_grid, station_scores

# A gain is by how many nats a change explains the bursts better. The limits come from sound, ray-traced installations.
SWAP_GAIN = 15.0  # of two swapped names
_MOVE_GAIN = 8.0  # of another place; echoes gave a station in clear line of sight up to 7
_FAR_MOVE_GAIN = 40.0  # of a place beyond _NEAREST_IMAGE; echoes in the open gave up to 24, true moves of 6 m over 50
_RIVAL_MARGIN = 3.0  # by which moving a sound station can beat moving the misplaced one

_SMALLEST_MOVE = 1.0  # m; echoes from floor and ceiling shift a sound station by nearly as much
_NEAREST_IMAGE = 4.0  # m from a station to its mirror image in a wall that it does not hang on
_MOSTLY = 0.75  # share of the way in line of sight; an echo off a wall seldom lasts as long
_LEAST_EVIDENCE = 0.6  # nats for each measurement in clear line of sight, as found on arrays of 5 to 16 elements,
_EVIDENCE_BY_SIZE = 0.69  # and this much more, times the logarithm of the number of elements
_OPEN_SITE = 3  # other stations in line of sight, from which a site is taken to have no metal aisles
_NEARBY = 6.0  # m around the configured place, which are searched more finely than the rest of the site
_CELLS = 45  # along each side of a searched grid


@dataclass(frozen=True, eq=False)
class Triangulated:
    """Where one station stands by its bearings, if all others are where the fit has them."""

    station: int
    fit: BatchFit  # of the pooled bursts, with this station free
    gain: float  # nats, over leaving it in place

    @property
    def position(self) -> Floats:
        return np.asarray(self.fit.installation.positions[self.station])

    @property
    def distance(self) -> float:
        """m from its configured place."""
        return float(np.linalg.norm(self.fit.parameters[self.fit.station_columns(self.station)]))

    @property
    def stddev(self) -> float:
        """m, in the direction in which it is largest."""
        columns = self.fit.station_columns(self.station)
        return math.sqrt(np.linalg.eigvalsh(self.fit.covariance[columns, columns])[-1])

    @property
    def is_mostly_heard(self) -> bool:
        """From this one place."""
        return self.fit.line_of_sight_share(self.station) >= _MOSTLY

    @property
    def in_line_of_sight(self) -> bool:
        """An echo off a wall also comes from a fixed place, the station's mirror image. But other echoes are as
        strong, and it reaches only a part of the drive."""
        own = self.fit.drive.stations == self.station
        least = _LEAST_EVIDENCE + _EVIDENCE_BY_SIZE * math.log(len(self.fit.likelihoods.array))
        is_strong = self.fit.evidence[own].sum() > least * self.fit.weights[own].sum()
        return bool(is_strong) and self.is_mostly_heard


@dataclass(frozen=True, eq=False)
class Survey:
    fit: BatchFit  # with swapped names put right, and free stations wherever they are heard from elsewhere
    triangulated: dict[int, Triangulated]  # every station
    rivals: dict[int, Triangulated]  # of a free station, another that may be the misplaced one instead

    def count_in_line_of_sight(self) -> int:
        return sum(each.in_line_of_sight for each in self.triangulated.values())

    def is_confirmed(self, station: int) -> bool:
        """Whether it is in line of sight where the fit has it, without having been moved there."""
        return station not in self.fit.free and self.triangulated[station].in_line_of_sight

    def may_be_echo(self, station: int) -> bool:
        """Among metal racks a hidden station's mirror image can be heard all along an aisle, just as a station is.

        In the open, an echo can still draw a far station along its bearing, but gains little by it.
        """
        moved = self.triangulated[station]
        is_sure = moved.gain >= _FAR_MOVE_GAIN and self.count_in_line_of_sight() > _OPEN_SITE
        return not moved.in_line_of_sight or (moved.distance > _NEAREST_IMAGE and not is_sure)


def survey(fit: BatchFit) -> Survey:
    """Frees one station at a time, the one that gains most first, since each also bends the trajectory.

    It ends at the first that may be an echo, since further echoes would be blamed on sound stations.
    """
    fit = _with_names_put_right(fit)
    stations = range(len(fit.drive.installation.names))
    triangulated: dict[int, Triangulated] = {}
    rivals: dict[int, Triangulated] = {}
    best = pooled_optimum(fit)
    while True:
        fit = replace(fit, parameters=best.parameters, free=best.free)
        found = Survey(fit=fit, triangulated=triangulated, rivals=rivals)
        if any(found.may_be_echo(station) for station in fit.free):
            return found
        trials = [_triangulated(fit, station, best.score) for station in stations if station not in fit.free]
        triangulated.update({trial.station: trial for trial in trials})
        moved = [trial for trial in trials if trial.distance >= _SMALLEST_MOVE and trial.is_mostly_heard]
        moved.sort(key=lambda trial: trial.gain, reverse=True)
        if not moved or moved[0].gain < _MOVE_GAIN:
            return found
        worst, *others = moved
        best = worst.fit
        if others and others[0].gain > worst.gain - _RIVAL_MARGIN:
            rivals[worst.station] = others[0]


def _triangulated(fit: BatchFit, station: int, score_in_place: float) -> Triangulated:
    drive = fit.drive.installed(fit.installation)
    route = fit.trajectory.poses[:, :2] @ np.array([1, 1j])
    places = drive.installation.places
    reach = 2 * np.median(np.abs(places - route.mean())) + _NEARBY
    grid = np.append(square_grid(places[station], _NEARBY, _CELLS), square_grid(route.mean(), reach, _CELLS))
    scores = station_scores(drive, fit.trajectory, fit.likelihoods, fit.weights, station, grid)
    starts = [fit.with_station_freed(station, place) for place in (places[station], grid[scores.argmax()])]
    freed = pooled_optimum(max(starts, key=lambda start: start.score), FINE_BLURS)
    return Triangulated(station=station, fit=freed, gain=freed.score - score_in_place)


def _with_names_put_right(fit: BatchFit) -> BatchFit:
    while True:
        installation = fit.drive.installation
        pairs = combinations(range(len(installation.names)), 2)
        doubted = [pair for pair in pairs if all(fit.line_of_sight_share(each) < _MOSTLY for each in pair)]
        swaps = [replace(fit, drive=fit.drive.installed(installation.with_swapped(*pair))) for pair in doubted]
        swaps = [swap for swap, pair in zip(swaps, doubted, strict=True) if are_both_heard(swap, pair)]
        best = max(swaps, key=lambda swap: swap.score, default=fit)
        if best.score < fit.score + SWAP_GAIN:
            return fit
        fit = best.optimized(FINE_BLURS)


def are_both_heard(fit: BatchFit, pair: tuple[int, int]) -> bool:
    """One station's echo may happen to come from another's place. That the reverse holds too is no chance."""
    return all(fit.line_of_sight_share(station) >= _MOSTLY / 2 for station in pair)

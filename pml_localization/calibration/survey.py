"""Holds each station's configured place and name against its bearings."""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .batch_fit import FINE_BLURS, BatchFit
from .search import square_grid, station_scores

SWAP_GAIN = 15.0  # nats by which swapped names must explain the bursts better
_MOVE_GAIN = 7.5  # nats, likewise for another place; in ray-traced halls and offices, echoes gave a sound station 6
_CERTAIN_GAIN = 20.0  # nats from which a station is misplaced even if the drive cannot tell how far
_RIVAL_MARGIN = 1.0  # nats; moving another station is as good an explanation if its gain comes this close
_RIVAL_SHARE = 0.15  # of the gain; likewise, where the drive cannot tell how far the station has moved
_SMALLEST_MOVE = 1.0  # m; echoes from floor and ceiling shift a sound station by nearly as much
_SURE = 2.5  # standard deviations by which a station must have moved, in the direction of its move
_MOSTLY = 0.75  # share of the way in line of sight; an echo off a wall seldom lasts as long
# Nats for each burst: about two thirds of what stations in line of sight gave on arrays of 5 to 16 elements.
_LEAST_EVIDENCE = 0.3
_EVIDENCE_BY_SIZE = 0.55  # times the logarithm of the number of elements, to be added
_NEAREST_IMAGE = 4.0  # m from a station to its mirror image in a wall that it does not hang on
_FAR_MOVE_GAIN = 40.0  # nats for a move beyond that; echoes gave up to 24, and true moves of 6 m over 50
_OPEN_SITE = 3  # other stations in line of sight, from which a site is taken to have no metal aisles
_NEARBY = 6.0  # m around the configured place, which are searched more finely than the rest of the site
_CELLS = 45  # along each side of a searched grid


@dataclass(frozen=True, eq=False)
class Triangulated:
    """Where one station stands by its bearings, if all others are where the fit has them."""

    station: int
    fit: BatchFit  # with this station free
    gain: float  # nats, over leaving it in place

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
    def is_distance_known(self) -> bool:
        return self.distance >= 2 * self.stddev

    @property
    def in_line_of_sight(self) -> bool:
        """An echo off a wall also comes from a fixed place, the station's mirror image. But it is weaker, and
        reaches only a part of the drive."""
        own = self.fit.drive.stations == self.station
        least = _LEAST_EVIDENCE + _EVIDENCE_BY_SIZE * math.log(len(self.fit.likelihoods.array))
        is_strong = self.fit.evidence[own].sum() > least * self.fit.weights[own].sum()
        return bool(is_strong) and self.fit.line_of_sight_share(self.station) >= _MOSTLY

    @property
    def is_suspect(self) -> bool:
        return self.gain >= _MOVE_GAIN and self.distance >= _SMALLEST_MOVE and self.in_line_of_sight

    @property
    def is_misplaced(self) -> bool:
        """Echoes move a sound station too, if the drive hardly fixes its place."""
        is_clear = self.gain >= _CERTAIN_GAIN or self.is_distance_known
        if not self.is_suspect or not is_clear:
            return False
        columns = self.fit.station_columns(self.station)
        shift = self.fit.parameters[columns]
        return bool(shift @ np.linalg.solve(self.fit.covariance[columns, columns], shift) > _SURE**2)


@dataclass(frozen=True, eq=False)
class Survey:
    fit: BatchFit  # with swapped names put right, and misplaced stations free
    triangulated: dict[int, Triangulated]  # every station
    rivals: dict[int, Triangulated]  # of a misplaced station, another that may be the misplaced one instead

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
        others = sum(each.in_line_of_sight for each in self.triangulated.values() if each.station != station)
        return moved.distance > _NEAREST_IMAGE and (others < _OPEN_SITE or moved.gain < _FAR_MOVE_GAIN)


def survey(fit: BatchFit) -> Survey:
    """One fault at a time, the likeliest first, since each one also bends the trajectory."""
    fit = _with_names_put_right(fit)
    stations = range(len(fit.drive.installation.names))
    triangulated: dict[int, Triangulated] = {}
    rivals: dict[int, Triangulated] = {}
    while True:
        trials = [_triangulated(fit, station) for station in stations if station not in fit.free]
        triangulated |= {trial.station: trial for trial in trials}
        misplaced = [trial for trial in trials if trial.is_misplaced]
        if not misplaced:
            return Survey(fit=fit, triangulated=triangulated, rivals=rivals)
        worst = max(misplaced, key=lambda trial: trial.gain)
        fit = worst.fit
        others = [trial for trial in trials if trial is not worst and trial.is_suspect]
        rival = max(others, key=lambda trial: trial.gain, default=None)
        margin = _RIVAL_MARGIN if worst.is_distance_known else _RIVAL_SHARE * worst.gain
        if rival and rival.gain > worst.gain - margin:
            rivals[worst.station] = rival


def _triangulated(fit: BatchFit, station: int) -> Triangulated:
    drive = fit.drive.installed(fit.installation)
    route = fit.trajectory.poses[:, :2] @ np.array([1, 1j])
    places = drive.installation.places
    reach = 2 * np.median(np.abs(places - route.mean())) + _NEARBY
    grid = np.append(square_grid(places[station], _NEARBY, _CELLS), square_grid(route.mean(), reach, _CELLS))
    scores = station_scores(drive, fit.trajectory, fit.likelihoods, fit.weights, station, grid)
    starts = [places[station], grid[scores.argmax()]]
    freed = max((fit.with_station_freed(station, start) for start in starts), key=lambda each: each.score)
    freed = freed.optimized(FINE_BLURS)
    return Triangulated(station=station, fit=freed, gain=freed.score - fit.score)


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

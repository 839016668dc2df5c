"""Tests each station's configured place and name against its bearings.

Each hypothesis frees one station, and fits the trajectory again. Bayes factors compare them with the configured site.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from statistics import fmean

import numpy as np

from ..core.geometry import Floats
from .batch_fit import BLURS, FREE_SCALE, BatchFit
from .likelihood import Likelihoods
from .quantities import Estimate, Quantity
from .search import square_grid, station_scores
from .solver import first_guess

# The limits come from sound, ray-traced installations.
SWAP_GAIN = 10.0  # nats by which two swapped names must explain the bearings better
_LEAST_EVIDENCE = 1.5  # nats for another place, where every link is in line of sight
_NLOS_EVIDENCE = 6.0  # nats more where none is, since echoes then pass for stations
_FAR_EVIDENCE = 8.0  # nats for a place as far as a mirror image, even in the open
_FAR_PENALTY = 3.0  # nats; among the many places of a mirror image, one often fits a little by chance
_RIVAL_MARGIN = 2.0  # nats by which moving a sound station can beat moving the misplaced one
_SCALE_MARGIN = 1.0  # nats by which the odometry's scale must beat a move, since wheels are seldom that far off

_SMALLEST_MOVE = 1.0  # m; echoes from floor and ceiling shift a sound station by nearly as much
_FOCUSED = 0.5  # m that a station may be off before its pooled bearings smear
_NEAREST_IMAGE = 3.0  # m from a station to its mirror image in a wall that it does not hang on
_MOSTLY_LINE_OF_SIGHT = 0.75  # share of the route in line of sight; an echo off a wall seldom lasts as long
_NEARBY = 6.0  # m around the configured place, which are searched more finely than the rest of the site
_MOST_GEOMETRIES = 3  # moves under which fine bearings are measured; bounds the time
_CELLS = 45  # along each side of a searched grid; the nearby ones are 0.27 m apart


@dataclass(frozen=True, eq=False)
class Triangulated:
    """Where one station stands by its bearings, if all others are where the fit has them."""

    station: int
    fit: BatchFit  # with this station free
    gain: float  # nats, over leaving it in place

    @property
    def position(self) -> Floats:
        return np.asarray(self.fit.installation.positions[self.station])

    @property
    def distance(self) -> float:
        """m from its configured place."""
        return float(np.linalg.norm(self.fit.parameters[self.fit.station_columns(self.station)]))

    @cached_property
    def stddevs(self) -> Floats:
        """m, along the two axes of its error ellipse."""
        columns = self.fit.station_columns(self.station)
        return np.sqrt(np.linalg.eigvalsh(self.fit.covariance[columns, columns]))

    @cached_property
    def line_of_sight_stddev(self) -> float:
        """m, along the longer axis of the ellipse that its bearings in line of sight alone leave."""
        return math.sqrt(np.linalg.eigvalsh(self.fit.line_of_sight_covariance(self.station)).max())

    @property
    def evidence(self) -> float:
        """The log Bayes factor for a move: the gain, less the price of choosing one place among many."""
        return self.gain + math.log(self.stddevs.prod() / FREE_SCALE**2)

    @property
    def in_line_of_sight(self) -> bool:
        return self.fit.line_of_sight_share(self.station) >= _MOSTLY_LINE_OF_SIGHT

    @property
    def is_suspect(self) -> bool:
        """Whether the drive leaves a move open."""
        return self.distance >= _SMALLEST_MOVE or self.evidence > -_RIVAL_MARGIN

    @property
    def has_moved(self) -> bool:
        """Echoes pass for a move most easily where many links are NLOS, and the station's place is poorly fixed."""
        nlos_share = 1 - self.fit.line_of_sight_share()
        vagueness = max(self.stddevs.max() / _SMALLEST_MOVE, 1)
        needed = _LEAST_EVIDENCE + _NLOS_EVIDENCE * nlos_share * vagueness
        return bool(self.distance >= _SMALLEST_MOVE and self.evidence > needed)

    @property
    def may_be_echo(self) -> bool:
        """Among metal racks a hidden station's mirror image can be heard all along an aisle, just as a station is."""
        is_open = self.fit.line_of_sight_share() >= _MOSTLY_LINE_OF_SIGHT
        is_sure = is_open and self.in_line_of_sight and self.evidence > _FAR_EVIDENCE
        return self.distance > _NEAREST_IMAGE and not is_sure

    @property
    def plausibility(self) -> float:
        """Nats, by which the stations are ranked."""
        return self.evidence - _FAR_PENALTY * self.may_be_echo


@dataclass(frozen=True, eq=False)
class Survey:
    fit: BatchFit  # with swapped names put right, and the misplaced stations free
    triangulated: dict[int, Triangulated] = field(default_factory=dict)  # every station
    rivals: dict[int, list[Triangulated]] = field(default_factory=dict)  # of a free station, others that fit as well
    may_be_scale: set[int] = field(default_factory=set)  # free stations for which the odometry's scale does

    def is_confirmed(self, station: int) -> bool:
        """Whether it is heard from where the fit has it, without having been moved there, and not by an echo."""
        shares = (self.fit.line_of_sight_share(station), self.fit.line_of_sight_share())
        return station not in self.fit.free and max(shares) >= _MOSTLY_LINE_OF_SIGHT

    def estimate(self, quantity: Quantity) -> Estimate:
        """One drive cannot pin down everything at once. But faults are rare, so the rest keep their narrow priors.

        The interval allows for the stations whose move would explain as much: between two, that passes for a scale.
        """
        fit = self.fit.doubting(quantity)
        column = fit.columns[quantity]
        value = float(fit.parameters[column])
        variances = [fit.covariance[column, column]]
        for rival in self.triangulated.values():
            if rival.is_suspect and self.fit.score + rival.gain > fit.score - _RIVAL_MARGIN:
                freed = replace(fit, free=fit.free | {rival.station})
                variances.append(freed.covariance[column, column] + (rival.fit.parameters[column] - value) ** 2)
        return Estimate(value=value, stddev=math.sqrt(max(variances)))


def survey(fit: BatchFit) -> Survey:
    """Frees one station at a time, the likeliest first, since each also bends the trajectory."""
    found = Survey(fit=_with_names_put_right(fit))
    while len(found.fit.free) < len(fit.installation.names):
        fit, trials = _hypotheses(found.fit)
        found = replace(found, fit=fit)
        found.triangulated.update({trial.station: trial for trial in trials})
        moves = [trial for trial in trials if trial.has_moved]
        if not moves:
            break
        likeliest = max(moves, key=lambda trial: trial.plausibility)
        if likeliest.may_be_echo:
            break

        # A wrong wheel radius can explain the same bearings.
        trusts_scale = Quantity.DISTANCE_SCALE in fit.columns.keys() - fit.doubted
        rescaled = fit.doubting(Quantity.DISTANCE_SCALE) if trusts_scale else None
        if rescaled and rescaled.score - fit.score > likeliest.gain + _SCALE_MARGIN:
            found = replace(found, fit=rescaled)
            continue

        # Accept the move, and note what explains the drive nearly as well.
        station = likeliest.station
        moved = replace(likeliest, fit=likeliest.fit.refined())
        found.triangulated[station] = moved
        if moved.may_be_echo:
            break
        found = replace(found, fit=moved.fit)
        if rescaled and rescaled.score - fit.score > likeliest.gain - _RIVAL_MARGIN:
            found.may_be_scale.add(station)
        others = [trial for trial in trials if trial is not likeliest]
        if rivals := [trial for trial in others if trial.plausibility > likeliest.plausibility - _RIVAL_MARGIN]:
            found.rivals[station] = rivals
    return found


def _hypotheses(fit: BatchFit) -> tuple[BatchFit, list[Triangulated]]:
    """The fit with fine bearings, and the same with each further station free.

    Fine bearings take a geometry that is nearly right, and favour the one that they were measured under. So they are
    measured under each of the likeliest moves and under none, and a station's gain is its mean over these sets.
    """
    if fit.is_fine:
        fit = replace(fit, is_fine=False).refined()
    likelihoods = Likelihoods.of(fit.drive.bursts.corrected(first_guess(fit.measurements())))
    stations = sorted(set(range(len(fit.installation.names))) - fit.free)
    coarse = [_triangulated(fit, station, likelihoods) for station in stations]
    candidates = [trial for trial in coarse if trial.evidence > 0 and not trial.may_be_echo]
    candidates.sort(key=lambda trial: trial.evidence, reverse=True)

    geometries = [trial.fit for trial in candidates[:_MOST_GEOMETRIES]] + [fit]
    baselines = [_with_fine_bearings(fit, geometry) for geometry in geometries]
    trials = []
    for trial in coarse:
        rescored = [_rescored(trial, baseline) for baseline in baselines]
        trials.append(replace(rescored[0], gain=fmean(each.gain for each in rescored)))
    return baselines[0], trials


def _with_fine_bearings(fit: BatchFit, geometry: BatchFit) -> BatchFit:
    """The bearings are measured under the trajectory and the stations of `geometry`."""
    fine = replace(geometry.refined(), is_fine=True).remeasured().reweighted()
    return fit.with_bearings_of(fine).optimized()


def _rescored(trial: Triangulated, baseline: BatchFit) -> Triangulated:
    """On the bearings of `baseline`, which has the station in its place."""
    station = trial.station
    starts = [trial.fit.with_bearings_of(baseline)]
    if trial.distance >= _SMALLEST_MOVE:
        starts.append(baseline.with_station_freed(station, baseline.installation.places[station]))
    best = max((start.optimized() for start in starts), key=lambda each: each.score)
    return Triangulated(station=station, fit=best, gain=best.score - baseline.score)


def _triangulated(fit: BatchFit, station: int, likelihoods: Likelihoods) -> Triangulated:
    """The most plausible place that is reached from the configured one, or from where the single bursts point."""
    place = fit.installation.places[station]
    in_place = fit.with_station_freed(station, place)
    fits = [in_place.optimized(), in_place.optimized(BLURS)]
    for found in _places_heard(fit, station, likelihoods):
        # Pooling along wrong directions smears a narrow beam's bearings, which would hide the right place.
        if abs(found - place) > _FOCUSED:
            fits.append(fit.with_station_freed(station, found).remeasured().optimized(BLURS))
    trials = [Triangulated(station=station, fit=each, gain=each.score - fit.score) for each in fits]
    return max(trials, key=lambda trial: trial.plausibility)


def _places_heard(fit: BatchFit, station: int, likelihoods: Likelihoods) -> list[complex]:
    """Where the single bursts put a station: near its configured place, and on the whole site if that fits better."""
    drive = fit.drive.installed(fit.installation)
    places = drive.installation.places
    centre = complex(*fit.trajectory.poses[:, :2].mean(axis=0))
    reach = 2 * np.median(np.abs(places - centre)) + _NEARBY
    grid = np.append(square_grid(places[station], _NEARBY, _CELLS), square_grid(centre, reach, _CELLS))
    scores = station_scores(drive, fit.trajectory, likelihoods, drive.weights(fit.progress), station, grid)
    is_near = np.abs(grid - places[station]) <= _NEAREST_IMAGE
    best_near = np.where(is_near, scores, -np.inf).argmax()
    return [complex(grid[cell]) for cell in np.unique([best_near, scores.argmax()])]


def _with_names_put_right(fit: BatchFit) -> BatchFit:
    """Swaps the best pair of poorly fitting stations, for as long as that clearly gains."""
    while True:
        installation = fit.drive.installation
        errors = first_guess(fit.measurements())
        doubted = [
            each for each in range(len(installation.names)) if fit.line_of_sight_share(each) < _MOSTLY_LINE_OF_SIGHT
        ]
        swaps = []
        for pair in combinations(doubted, 2):
            swap = replace(fit, drive=fit.drive.installed(installation.with_swapped(*pair))).remeasured(errors)
            if are_both_heard(swap, pair):
                swaps.append(swap)
        best = max(swaps, key=lambda swap: swap.score, default=fit)
        if best.score < fit.score + SWAP_GAIN:
            return fit
        fit = best.optimized(BLURS).refined()


def are_both_heard(fit: BatchFit, pair: tuple[int, int]) -> bool:
    """One station's echo may happen to come from another's place. That the reverse holds too is no chance."""
    return all(fit.line_of_sight_share(station) >= _MOSTLY_LINE_OF_SIGHT / 2 for station in pair)

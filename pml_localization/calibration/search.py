"""Coarse searches that bring the batch fit within reach of its answer."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TypeVar

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..core.geometry import Complexes, Floats, Indices, between, compose
from .blind import Windows
from .drive import Drive, Installation
from .likelihood import Likelihoods
from .measurements import some_rows
from .trajectory import Trajectory
from .wiring import TURNED, TURNS, agreement

T = TypeVar("T")

_MOUNT_TURNS = np.radians(np.arange(-165, 181, 15))  # the batch fit reaches half a step
_SCORED_BURSTS = 400  # enough to rank the candidates
_CLOCK_OFFSETS = np.arange(-3, 3.1, 0.25)  # s, likewise
_TURN_FACTORS = np.arange(0.6, 1.45, 0.1)  # of the odometry's turns, likewise; skid steering is this far off
_CLEARLY_BETTER = 1.02  # ratio of scores; below it, what is configured stays
_STATION_BURSTS = 80  # that a map of one station is drawn from
_MOST_STATIONS = 8  # the loudest; more add little to a search
_REMOTE = 4.0  # times the usual distance from the others; such a station, often a typo, would coarsen the maps
_CELLS = 120  # along each side of a map; about a metre each in a hall
_MARGIN = 10.0  # m that the robot may be outside the stations
_HEADINGS = 120  # 3° apart, which the likelihoods' blur bridges
_PLACEMENTS = 3  # that are handed to the fit
_DISTINCT = 4  # headings between those


def coarse_corrections(
    drive: Drive, odometry: Trajectory, windows: Windows, likelihoods: Likelihoods
) -> tuple[Installation, float]:
    """The mount's yaw and the clock offset where they are far off, and a factor for the odometry's turns."""
    windows = windows.coarse()

    def score(installation: Installation, factor: float) -> float:
        return windows.best_places(drive.installed(installation), odometry.with_turns_scaled(factor), likelihoods)[1]

    given = drive.installation
    turned = _best_of([given, *(given.turned(angle) for angle in _MOUNT_TURNS)], lambda each: score(each, 1.0))
    shifted = _best_of(_clock_candidates(turned), lambda each: score(each, 1.0))
    return shifted, _best_of([1.0, *_TURN_FACTORS], lambda each: score(shifted, each))


def coarse_corrections_by_reference(drive: Drive, reference: Trajectory) -> Installation:
    """The same from reference poses. A mount that is turned by more than a few degrees is left to `wiring`."""
    some = drive[some_rows(len(drive), _SCORED_BURSTS)].corrected(drive.bursts.levels())

    def score(installation: Installation) -> float:
        return agreement(some.installed(installation).measurements(reference))

    shifted = _best_of(_clock_candidates(drive.installation), score)
    turn = _best_of([0.0, *TURNS], lambda angle: score(shifted.turned(angle)))
    return shifted.turned(turn) if abs(turn) < TURNED else shifted


def _clock_candidates(given: Installation) -> list[Installation]:
    return [given, *(replace(given, clock_offset=given.clock_offset + offset) for offset in _CLOCK_OFFSETS)]


def _best_of(candidates: Sequence[T], score: Callable[[T], float]) -> T:
    """The first, unless another is clearly better."""
    scores = np.array([score(each) for each in candidates])
    return candidates[int(scores.argmax()) if scores.max() > _CLEARLY_BETTER * scores[0] else 0]


def station_scores(
    drive: Drive, trajectory: Trajectory, likelihoods: Likelihoods, weights: Floats, station: int, places: Complexes
) -> Floats:
    """(places,) the evidence for a station at each of the places x + jy."""
    own = np.flatnonzero((drive.stations == station) & (weights > 0))
    if not len(own):
        return np.zeros(len(places))
    # Evenly by weight, so that the bursts of a long stop count as one.
    running = np.cumsum(weights[own])
    marks = (np.arange(_STATION_BURSTS) + 0.5) / _STATION_BURSTS * running[-1]
    rows, repeats = np.unique(own[np.searchsorted(running, marks)], return_counts=True)
    heard = drive[rows]
    values = likelihoods.at_places(rows, places[:, None], heard.heights, heard.array_poses(trajectory))
    return np.asarray(np.average(values, axis=1, weights=repeats) * running[-1])


def square_grid(centre: complex, reach: float, cells: int) -> Complexes:
    """(cells, cells) places x + jy, with x along the first axis."""
    side = np.linspace(-reach, reach, cells)
    return np.asarray(centre + side[:, None] + 1j * side)


def placements(
    drive: Drive, odometry: Trajectory, likelihoods: Likelihoods, weights: Floats, is_thorough: bool
) -> list[tuple[Trajectory, tuple[int, int] | None]]:
    """The likeliest ways to lay the odometry on the map, each with the two stations whose names it swaps, if any.

    Each station gets a map, in the odometry's frame, of where its bursts say that it stands. The configured stations
    are then slid and turned over those maps. A search that is not thorough gives only the best, with no swap.
    """
    stations = _loudest_stations(drive, weights)
    places = drive.installation.places[stations]
    centre = places.mean()
    route = odometry.poses[:, :2]
    reach = 2 * np.abs(places - centre).max() + np.ptp(route, axis=0).max() / 2 + _MARGIN
    grid = square_grid(complex(*route.mean(axis=0)), reach, _CELLS)
    maps = np.array([station_scores(drive, odometry, likelihoods, weights, each, grid.ravel()) for each in stations])
    maps = maps.clip(0)  # so that a station that is NLOS or misplaced cannot rule a placement out

    swaps = [(0, 0)]  # which swaps nothing
    if is_thorough:
        swaps += combinations(range(len(stations)), 2)
    headings = 2 * np.pi * np.arange(_HEADINGS) / _HEADINGS
    cell_size = 2 * reach / (_CELLS - 1)
    scores, cells = _slide(maps.reshape(-1, _CELLS, _CELLS), (places - centre) / cell_size, headings, swaps)

    def placed(row: int, column: int) -> Trajectory:
        found = grid.ravel()[cells[row, column]]
        relative = between([found.real, found.imag, headings[column]], odometry.poses)
        return Trajectory(times=odometry.times, poses=compose([centre.real, centre.imag, 0], relative))

    chosen: list[tuple[Trajectory, tuple[int, int] | None]] = [(placed(0, each), None) for each in _peaks(scores[0])]
    if not is_thorough:
        return chosen[:1]
    for row in np.argsort(-scores.max(axis=1))[:_PLACEMENTS]:
        if scores[row].max() > _CLEARLY_BETTER * scores[0].max():
            first, second = swaps[row]
            chosen.append((placed(row, int(scores[row].argmax())), (stations[first], stations[second])))
    return chosen


def _loudest_stations(drive: Drive, weights: Floats) -> list[int]:
    loudness = np.bincount(drive.stations, weights * drive.bursts.weights)
    positions = drive.installation.positions[: len(loudness), :2]
    remoteness = np.linalg.norm(positions - np.median(positions, axis=0), axis=1)
    is_near = remoteness <= _REMOTE * np.median(remoteness) + _MARGIN
    return [int(each) for each in np.argsort(-loudness) if is_near[each]][:_MOST_STATIONS]


def _slide(maps: Floats, offsets: Complexes, headings: Floats, swaps: list[tuple[int, int]]) -> tuple[Floats, Indices]:
    """(swaps, headings) the best sum over the stations' maps, and the cell that their centre is then in.

    `offsets` are the stations' from that centre, as x + jy in cells.
    """
    padded = np.pad(maps.astype(np.float32), [(0, 0), (_CELLS, _CELLS), (_CELLS, _CELLS)])
    scores = np.zeros((len(swaps), len(headings)))
    cells = np.zeros(scores.shape, int)
    for column, heading in enumerate(headings):
        # shifted[j][i] scores station i at the place of station j, for each cell that the centre may be in.
        shifted = []
        for offset in offsets * np.exp(1j * heading):
            x = _CELLS + round(offset.real)
            y = _CELLS + round(offset.imag)
            shifted.append(padded[:, x : x + _CELLS, y : y + _CELLS])
        total = np.sum([each[index] for index, each in enumerate(shifted)], axis=0)
        for row, (first, second) in enumerate(swaps):
            as_named = shifted[first][first] + shifted[second][second]
            swapped = total - as_named + shifted[first][second] + shifted[second][first]
            cells[row, column] = swapped.argmax()
            scores[row, column] = swapped.max()
    return scores, cells


def _peaks(scores: Floats) -> list[int]:
    is_peak = scores == maximum_filter1d(scores, 2 * _DISTINCT + 1, mode="wrap")
    return [int(index) for index in np.argsort(-scores) if is_peak[index]][:_PLACEMENTS]

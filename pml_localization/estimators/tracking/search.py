"""Scores every pose in an area against the recent sightings, and draws hypotheses from the result.

A pose enters a station's evidence only through where it puts that station in the base frame. So each station gets one
map over such places, and a pose's score is the sum of one entry from each. No pose is ever ruled out for good.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...geometry import Floats
from ...odometry import Travel
from ..base import Area
from .history import History
from .station_map import BEARINGS, NEAREST, RANGE_STEP, StationMap

HEADING_STEP = 2 * np.pi / BEARINGS
_CELL_SHARE = 0.08  # the largest cell, as a share of its distance to the nearest station
_OUTSIDE = 0.1  # a robot may have left the area where it started, but mostly it has not
_DRAWS = 300
_CHUNK = 2048


@dataclass(frozen=True, eq=False)
class Findings:
    travel: Travel
    poses: Floats  # (n, 3)
    cell_sizes: Floats  # (n,)
    weights: Floats  # (n,) summing to 1
    log_evidence: float  # against echoes alone
    maps: list[tuple[Floats, Floats]]  # each station's position and map

    def scores(self, poses: Floats) -> Floats:
        total = np.zeros(len(poses))
        for station, scores in self.maps:
            rings, bearings = _polar(station, poses[:, :2], len(scores))
            total += scores[rings, np.rint((bearings - poses[:, 2]) / HEADING_STEP).astype(int) % BEARINGS]
        return total


def search(
    histories: Sequence[History],
    now: Travel,
    area: Area,
    likely: Area,
    heading: float,
    heading_prior: Floats,
    mirrored: bool = False,
    every: int = 1,
) -> Generator[int, None, Findings]:
    """Yields the work that it has done. `heading_prior` is a log chance for each step on from `heading`."""
    stations = np.array([history.looks[-1].sightings[0].position[:2] for history in histories])
    centres, sizes = _cells(area, stations)
    drafts = []
    for station, history in zip(stations, histories, strict=True):
        furthest = math.hypot(max(abs(station[0] - x) for x in area[:2]), max(abs(station[1] - y) for y in area[2:]))
        rings = max(math.ceil(math.log(furthest / NEAREST + 1) / RANGE_STEP), 1) + 1
        drafts.append(draft := StationMap(now, rings))
        for stretch in history.stretches():
            yield draft.add(stretch, mirrored, every)
    clear_level = max(draft.loudest() for draft in drafts)
    maps = [(station, draft.scores(clear_level)) for station, draft in zip(stations, drafts, strict=True)]

    # Turning the robot shifts a row of a map, so all headings of a place are one slice of that row, reversed.
    slices = []
    for station, scores in maps:
        rings, bearings = _polar(station, centres, len(scores))
        shifts = -np.rint((bearings - heading) / HEADING_STEP).astype(int) % BEARINGS
        reverse = scores[:, -np.arange(2 * BEARINGS) % BEARINGS]
        slices.append((sliding_window_view(reverse, BEARINGS, axis=1), rings, shifts))
    ceiling = sum(scores.max() for _, scores in maps)
    prior = (heading_prior - max(ceiling - 80, 0)).astype(np.float32)

    def likelihoods(cells: slice | np.ndarray) -> Floats:
        total = sum((windows[rings[cells], shifts[cells]] for windows, rings, shifts in slices), start=prior)
        return np.exp(total, out=total)

    inside = ((centres >= likely[::2]) & (centres <= likely[1::2])).all(axis=1)
    masses = sizes**2 * np.where(inside, 1, _OUTSIDE)
    masses /= masses.sum()
    for first in range(0, len(centres), _CHUNK):
        masses[first : first + _CHUNK] *= likelihoods(slice(first, first + _CHUNK)).sum(axis=1) + 1e-300
        yield _CHUNK * BEARINGS * len(maps) // 8

    # Evenly spaced draws through the cells, then through each cell's headings.
    evidence, ends = masses.sum(), np.cumsum(masses)
    draws = (np.arange(_DRAWS) + 0.5) / _DRAWS * ends[-1]
    cells = np.searchsorted(ends, draws)
    within = np.cumsum(likelihoods(cells), axis=1, dtype=float)
    steps = (within < (1 - (ends[cells] - draws) / masses[cells])[:, None] * within[:, -1:]).sum(axis=1) % BEARINGS
    drawn, counts = np.unique(cells * BEARINGS + steps, return_counts=True)
    cells, steps = np.divmod(drawn, BEARINGS)
    poses = np.c_[centres[cells], heading + steps * HEADING_STEP]
    return Findings(now, poses, sizes[cells], counts / _DRAWS, math.log(evidence) + max(ceiling - 80, 0), maps)


def _polar(station: Floats, places: Floats, rings: int) -> tuple[np.ndarray, Floats]:
    dx, dy = (station - places).T
    ring = np.rint(np.log(np.hypot(dx, dy) / NEAREST + 1e-9) / RANGE_STEP).astype(int).clip(0, rings - 1)
    return ring, np.arctan2(dy, dx)


def _cells(area: Area, stations: Floats) -> tuple[Floats, Floats]:
    """Centres and sizes of squares that cover the area: small near a station, where a step turns its bearing most."""
    west, east, south, north = area
    extent = np.maximum([east - west, north - south], 0.1)
    finest = min(max(math.hypot(*extent) / 250, 0.1), 1.5)
    counts = np.ceil(extent / max(extent.min(), extent.max() / 64) * 4).astype(int)
    size = extent / counts
    grid = np.stack(np.meshgrid(*map(np.arange, counts)), axis=-1).reshape(-1, 2)
    centres, done = [west, south] + (grid + 0.5) * size, []
    while len(centres):
        nearest = np.sqrt(((centres[:, None] - stations) ** 2).sum(axis=2).min(axis=1))
        fine = size.max() <= np.maximum(_CELL_SHARE * nearest, 1.5 * finest)
        done.append(np.c_[centres[fine], np.full(fine.sum(), math.sqrt(size.prod()))])
        size = size / 2
        centres = (centres[~fine, None] + size / 2 * [[-1, -1], [-1, 1], [1, -1], [1, 1]]).reshape(-1, 2)
    cells = np.concatenate(done)
    return cells[:, :2], cells[:, 2]

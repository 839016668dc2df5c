"""Scores every pose in an area against the recent sightings, and draws hypotheses from the result.

A pose enters a station's evidence only through where it puts that station in the base frame. So each station gets one
map over such places, and a pose's likelihood is the product of one entry from each. No pose is ruled out for good.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.geometry import Floats
from .motion import Motion
from .prior import Prior
from .station_map import StationMap
from .stretch import BEARING_STEP, BEARINGS, Stretch, ring_of, rings_to

ROOM, _LEAST_CLUTTER = 30.0, 0.01  # m across a site, below which less and less stands between robot and station
_DRAWS = 300
_CHUNK = 1024  # cells whose headings fit the processor's cache


@dataclass(frozen=True, eq=False)
class Findings:
    prior: Prior
    poses: Floats  # (n, 3)
    cell_sizes: Floats  # (n,)
    weights: Floats  # (n,) summing to 1
    evidence: float  # the mean likelihood of all poses
    heard: list[int]  # the stations that were used
    stations: Floats  # (stations, 2)
    maps: list[Floats]

    def likelihoods(self, poses: Floats) -> Floats:
        """(stations, poses)"""
        found = []
        for station, ratios in zip(self.stations, self.maps, strict=True):
            rings, bearings = _polar(station, poses[:, :2], len(ratios))
            found.append(ratios[rings, np.rint((bearings - poses[:, 2]) / BEARING_STEP).astype(int) % BEARINGS])
        return np.array(found, float)


def search(
    histories: Sequence[Sequence[Stretch]], prior: Prior, motion: Motion, site_size: float, mirrored: bool
) -> Generator[int, None, Findings]:
    """Yields the look-ups that it has made, so that the caller can spread it over updates."""
    stations = np.array([history[-1].middle.position[:2] for history in histories])
    rings, drafts, maps = rings_to(max(1.5 * site_size, 10)), [], []
    clear_level = -math.inf
    for history in histories:
        clutter = min(site_size / ROOM, 1) ** 3 * (1 - history[-1].middle.richness)
        drafts.append(draft := StationMap(rings, max(clutter, _LEAST_CLUTTER)))
        for stretch in history:
            work = stretch.prepare(rings, mirrored)
            drift = motion.drift(stretch.middle.travel, prior.travel)
            draft.add(*stretch.ratios(prior.travel, drift, rings, mirrored), stretch.power())
            yield work + 8 * rings * BEARINGS
        clear_level = max(clear_level, draft.close())
        yield len(history) * rings * BEARINGS
    for history in histories:
        maps.append(drafts.pop(0).ratios(clear_level))
        yield 2 * len(history) * rings * BEARINGS

    # Turning the robot shifts a ring of a map, so all headings of a place are one slice of that ring, reversed.
    centres, sizes, masses = prior.cells(stations)
    slices = []
    for station, ratios in zip(stations, maps, strict=True):
        ring, bearings = _polar(station, centres, rings)
        reverse = sliding_window_view(ratios[:, -np.arange(2 * BEARINGS) % BEARINGS], BEARINGS, axis=1)
        slices.append((reverse, ring, -np.rint((bearings - prior.heading) / BEARING_STEP).astype(int) % BEARINGS))

    def likelihoods(cells: slice | np.ndarray) -> Floats:
        product, *others = (reverse[ring[cells], shifts[cells]] for reverse, ring, shifts in slices)
        for other in others:
            product *= other
        return product

    headings = prior.heading_chances()
    for first in range(0, len(centres), _CHUNK):
        masses[first : first + _CHUNK] *= likelihoods(slice(first, first + _CHUNK)) @ headings
        yield _CHUNK * BEARINGS * len(maps) // 8

    # Evenly spaced draws through the cells, and on through each cell's headings.
    ends = np.cumsum(masses)
    draws = (np.arange(_DRAWS) + 0.5) / _DRAWS * ends[-1]
    cells = np.searchsorted(ends, draws)
    within = np.cumsum(likelihoods(cells) * headings, axis=1, dtype=float)
    steps = (within < (1 - (ends[cells] - draws) / masses[cells])[:, None] * within[:, -1:]).sum(axis=1) % BEARINGS
    drawn, counts = np.unique(cells * BEARINGS + steps, return_counts=True)
    cells, steps = np.divmod(drawn, BEARINGS)
    poses = np.c_[centres[cells], prior.heading + steps * BEARING_STEP]
    heard = [history[-1].middle.station for history in histories]
    return Findings(prior, poses, sizes[cells], counts / _DRAWS, float(ends[-1]), heard, stations, maps)


def _polar(station: Floats, places: Floats, rings: int) -> tuple[np.ndarray, Floats]:
    dx, dy = (station - places).T.astype(np.float32)
    return ring_of(dx * dx + dy * dy, rings), np.arctan2(dy, dx)

"""Finds the robot: repeats the search, follows what it proposes, and says when one place is left."""

import math
from collections.abc import Generator

import numpy as np

from ...geometry import Floats, wrap
from ...odometry import Travel
from ..base import Area, Belief, Start
from .history import History
from .station_map import BEARINGS
from .motion import KIND_CHANCES, Motion
from .search import HEADING_STEP, Findings, search
from .sighting import Sighting
from .tracks import Tracks

_MOST_STATIONS = 6
_WORK = 1_200_000  # table look-ups in one update
_MOST_CANDIDATES = 600
_CARRIED = 0.05  # weight that earlier candidates keep when new ones join, unless their own evidence has raised it
_NEIGHBOURHOOD, _NEIGHBOURHOOD_SHARE, _NEIGHBOURHOOD_YAW = 2.0, 0.15, 0.5
_SEED_CELL, _SEED_YAW = 0.6, 0.02


class Finder:
    def __init__(self, motion: Motion, start: Start, stations: int) -> None:
        self._motion, self.start, self._stations = motion, start, stations
        self.histories: dict[int, History] = {}
        self.candidates: Tracks | None = None
        self._running: Generator[int, None, Findings] | None = None
        self.news = 0.0  # independent bursts since the last search began

    def remember(self, sighting: Sighting) -> None:
        self.histories.setdefault(sighting.station, History()).add(sighting)
        self.news += sighting.novelty

    def forget(self, now: Travel, before: float = -math.inf) -> None:
        for history in self.histories.values():
            history.forget(now, before)
        self.histories = {station: history for station, history in self.histories.items() if history.looks}

    def stop(self) -> None:
        self.candidates = self._running = None

    def work(self, now: Travel, due: bool, every: int = 1, budget: float = 1.0) -> Findings | None:
        """Goes on with the search that is under way, or begins one that is due."""
        if self._running is None:
            self.forget(now)
            if not due or not self.histories:
                return None
            self.news = 0.0
            heard = sorted(self.histories.values(), key=lambda history: -len(history.looks))[:_MOST_STATIONS]
            self._running = search(
                heard,
                now,
                self._area(now),
                self._area(now) if self.start.yaw is not None else self.start.area,
                *self._heading_prior(now),
                every=every,
            )
        work = 0
        try:
            while work < budget * _WORK:
                work += next(self._running)
        except StopIteration as finished:
            self._running = None
            return finished.value
        return None

    def follow(self, sighting: Sighting, now: Travel) -> None:
        if self.candidates is not None:
            self.candidates.predict(self._motion, now)
            self.candidates.update(sighting)
            self.candidates.prune(_MOST_CANDIDATES)
            self.candidates.weights /= max(self.candidates.weights.sum() / 1e12, 1)

    def adopt(self, findings: Findings, now: Travel) -> None:
        fresh = self.tracks_from(findings)
        fresh.predict(self._motion, now)
        if self.candidates is None:
            self.candidates = fresh
        else:
            self.candidates.predict(self._motion, now)
            self.candidates.weights *= _CARRIED if self.richness() < 0.5 else 0.5
            if self.richness() < 0.5:
                self.candidates.weights *= min(1, _CARRIED / self.candidates.weights.sum())
            self.candidates.absorb(fresh)

    def richness(self) -> float:
        return float(np.mean([history.looks[-1].sightings[-1].richness for history in self.histories.values()]))

    def tracks_from(self, findings: Findings) -> Tracks:
        kinds = (
            np.repeat([0, 1], len(findings.weights)) if self.richness() >= 0.5 else np.ones(len(findings.weights), int)
        )
        rows = np.arange(len(kinds)) % len(findings.weights)
        poses, weights = findings.poses[rows], findings.weights[rows]
        weights = weights / weights.sum()
        variances = np.c_[
            np.repeat((_SEED_CELL * findings.cell_sizes[rows, None]) ** 2, 2, axis=1), np.full(len(rows), _SEED_YAW**2)
        ]
        if (known := self._heading(findings.travel)) is not None:
            drift, offsets = known[1][kinds], wrap(known[0] - poses[:, 2])
            gain = variances[:, 2] / (variances[:, 2] + drift)
            poses[:, 2] += gain * offsets * (kinds == 0)
            variances[:, 2] *= 1 - gain
        return Tracks(poses, variances[:, :, None] * np.eye(3), weights, kinds, findings.travel, self._stations)

    def leading(self, tracks: Tracks) -> tuple[float, Floats]:
        """The share of the weight around the likeliest place, and each track's weight there."""
        stations = np.array([history.looks[-1].sightings[0].position[:2] for history in self.histories.values()])
        poses = tracks.means[:, :3]
        weights = tracks.weights / tracks.weights.sum()
        trials = poses[np.unique(np.searchsorted(np.cumsum(weights), (np.arange(16) + 0.5) / 16))]
        ranges = np.sort(np.linalg.norm(trials[:, None, :2] - stations, axis=2), axis=1)[:, min(1, len(stations) - 1)]
        radii = np.maximum(_NEIGHBOURHOOD_SHARE * ranges, _NEIGHBOURHOOD)
        offsets = poses - trials[:, None]
        near = (np.hypot(offsets[..., 0], offsets[..., 1]) < radii[:, None]) & (
            np.abs(wrap(offsets[..., 2])) < _NEIGHBOURHOOD_YAW
        )
        inside = weights * near[(near @ weights).argmax()]
        return float(inside.sum()), inside

    def _area(self, now: Travel) -> Area:
        then, (west, east, south, north) = self.start.travel, self.start.area
        moved, margin = (
            complex(now.x - then.x, now.y - then.y),
            2 * math.sqrt(self._motion.position_variance(then, now)),
        )
        margin = min(margin, now.distance - then.distance + 2 * math.sqrt(now.guessed_position - then.guessed_position))
        if self.start.yaw is None or self.start.yaw_stddev > 0.3:
            shift, margin = 0j, margin + abs(moved)
        else:
            shift, margin = (
                moved * np.exp(1j * (self.start.yaw - then.yaw)),
                margin + 3 * self.start.yaw_stddev * abs(moved),
            )
        margin = min(margin, 2000)
        return (
            west + shift.real - margin,
            east + shift.real + margin,
            south + shift.imag - margin,
            north + shift.imag + margin,
        )

    def _heading(self, now: Travel) -> tuple[float, Floats] | None:
        """The heading that a given one has become, and its variance for each kind of odometry."""
        if self.start.yaw is None:
            return None
        drift = self._motion.heading_variances(self.start.travel, now)
        return self.start.yaw + now.yaw - self.start.travel.yaw, self.start.yaw_stddev**2 + drift + 1e-10

    def _heading_prior(self, now: Travel) -> tuple[float, Floats]:
        if (known := self._heading(now)) is None:
            return 0.0, np.full(BEARINGS, -math.log(BEARINGS))
        variances = known[1][:, None] + HEADING_STEP**2 / 12
        chances = KIND_CHANCES @ (
            np.exp(-(wrap(np.arange(BEARINGS) * HEADING_STEP) ** 2) / (2 * variances)) / np.sqrt(variances)
        )
        return known[0], np.log(chances / chances.sum() + 1e-12)

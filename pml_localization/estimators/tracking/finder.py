"""Keeps the recent sightings, and runs searches over them a little at a time."""

import math
from collections import deque
from collections.abc import Generator

from ...odometry import Travel
from ..base import Start
from .motion import Motion
from .prior import Prior
from .search import Findings, search
from .sighting import Sighting
from .stretch import Stretch, rings_to

_STRETCHES = 14  # kept for each station
_STATIONS_KEPT, _STATIONS_SEARCHED = 16, 6
_MOST_DRIFT = 0.15  # rad of heading, beyond which an old stretch says too little
_WORK = 1_500_000  # look-ups in one update


class Finder:
    def __init__(self, motion: Motion, reach: float) -> None:
        self._motion, self._rings = motion, rings_to(reach)
        self.histories: dict[int, deque[Stretch]] = {}  # the station that was heard last comes last
        self.news = 0.0  # independent bursts since the last search began
        self._running: Generator[int, None, Findings] | None = None

    @property
    def busy(self) -> bool:
        return self._running is not None

    def remember(self, sighting: Sighting) -> None:
        history = self.histories[sighting.station] = self.histories.pop(sighting.station, deque(maxlen=_STRETCHES))
        if not history or history[-1].full:
            history.append(Stretch())
        history[-1].add(sighting)
        self.news += sighting.novelty
        if len(self.histories) > _STATIONS_KEPT:
            del self.histories[min(list(self.histories)[:-1], key=self._loudness)]

    def forget(self, before: float) -> None:
        """Drops what was sighted before that time."""
        sightings = [each for history in self.histories.values() for stretch in history for each in stretch.sightings]
        self.histories, self._running = {}, None
        for sighting in sightings:
            if sighting.travel.time >= before:
                self.remember(sighting)

    def begin(self, start: Start, now: Travel, mirrored: bool = False) -> None:
        prior, histories = Prior(start, now, self._motion), []
        for station in sorted(self.histories, key=self._loudness, reverse=True):
            *full, last = self.histories[station]
            recent = [
                each for each in (*full, last.copy()) if self._motion.drift(each.middle.travel, now)[1] < _MOST_DRIFT**2
            ]
            histories += [recent] if recent else []
        self.news = 0.0
        self._running = (
            search(histories[:_STATIONS_SEARCHED], prior, self._motion, self._rings, mirrored) if histories else None
        )

    def work(self, share: float = 1.0) -> Findings | None:
        """Does a share of one update's work. Gives the findings when the search ends."""
        done = 0
        try:
            while self._running is not None and done < share * _WORK:
                done += next(self._running)
        except StopIteration as ended:
            self._running = None
            findings: Findings = ended.value
            return findings
        return None

    def _loudness(self, station: int) -> tuple[float, int]:
        history = self.histories[station]
        return history[-1].sightings[-1].power or -math.inf, len(history)

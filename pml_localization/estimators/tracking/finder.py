"""Keeps the recent sightings, and runs searches over them a little at a time."""

import math
from collections import deque
from collections.abc import Callable, Generator
from functools import partial

from ...inputs.odometry import Travel
from ..base import Start
from .motion import Motion
from .prior import Prior
from .search import ROOM, Findings, search
from .sighting import Sighting
from .stretch import Stretch

_STRETCHES = 14  # kept for each station
_STATIONS_KEPT, _STATIONS_SEARCHED = 12, 6
_MOST_DRIFT = 0.15  # rad of heading, beyond which an old stretch says too little
_WORK = 1_500_000  # look-ups in one update


class Finder:
    def __init__(self, motion: Motion, site_size: float) -> None:
        self._motion, self._site_size = motion, site_size
        self.histories: dict[int, deque[Stretch]] = {}
        self.news = 0.0  # independent bursts since the last search began
        self._search: Callable[..., Generator[int, None, Findings]] | None = None
        self._running: Generator[int, None, Findings] | None = None

    @property
    def busy(self) -> bool:
        return self._running is not None

    @property
    def in_a_room(self) -> bool:
        return self._site_size < ROOM / 2

    def remember(self, sighting: Sighting) -> None:
        if sighting.station not in self.histories and len(self.histories) >= _STATIONS_KEPT:
            weakest = min(self.histories, key=lambda station: _promise(self.histories[station][-1].sightings[-1]))
            if _promise(sighting) <= _promise(self.histories[weakest][-1].sightings[-1]) + 10:
                return
            del self.histories[weakest]
        history = self.histories.setdefault(sighting.station, deque(maxlen=_STRETCHES))
        if not history or not history[-1].takes(sighting):
            history.append(Stretch())
        history[-1].add(sighting)
        self.news += sighting.novelty

    def forget(self, before: float) -> float:
        """Drops what was sighted before that time. Gives the number of independent bursts that are left."""
        self.stop()
        for station, history in list(self.histories.items()):
            while history and history[0].sightings[-1].travel.time < before:
                history.popleft()
            if history:
                history[0] = history[0].since(before)
            else:
                del self.histories[station]
        self.news = sum(stretch.novelty for history in self.histories.values() for stretch in history)
        return self.news

    def begin(self, start: Start, now: Travel) -> None:
        histories = []
        for history in sorted(self.histories.values(), key=lambda history: -_promise(history[-1].sightings[-1])):
            frozen = [each if each.full else each.since(-math.inf) for each in history]
            if recent := [each for each in frozen if self._motion.drift(each.middle.travel, now)[1] < _MOST_DRIFT**2]:
                histories.append(recent)
        self.news = 0.0
        if histories:
            prior = Prior(start, now, self._motion)
            self._search = partial(search, histories[:_STATIONS_SEARCHED], prior, self._motion, self._site_size)
            self._running = self._search(mirrored=False)

    def sightings(self) -> list[Sighting]:
        return [each for history in self.histories.values() for stretch in history for each in stretch.sightings]

    def mirror(self) -> None:
        """Begins the last search again, as if the array were numbered the other way round."""
        self._running = self._search(mirrored=True) if self._search else None

    def stop(self) -> None:
        self._running = None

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


def _promise(latest: Sighting) -> float:
    """In dB, of a station's worth to a search: a loud one is likelier in view, and each silent second costs 1 dB."""
    return (latest.power or 0.0) + latest.travel.time

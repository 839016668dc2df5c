"""Turns the search's coarse pose into tracks that are as good as if they had followed the robot all along."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from ...core.geometry import wrap
from ...inputs.odometry import Travel
from ..base import Belief
from .follower import Follower
from .links import Links
from .motion import Motion
from .sighting import Sighting
from .tracks import Tracks

_MOST_SIGHTINGS = 700
_STEPS = 50  # sightings in one update
_FORGET = 2.0  # on the covariance where the way turns round, since the same sightings are then used again
_AGREES = 16.0  # squared Mahalanobis distance from the search's pose


class Retrace:
    """Follows the kept sightings back in time from the found pose, then forward again, a few in each update."""

    def __init__(self, belief: Belief, now: Travel, sightings: list[Sighting], motion: Motion, links: Links) -> None:
        self._motion, self._links = motion, links
        self._ahead = deque(sorted(sightings, key=lambda each: each.travel.time)[-_MOST_SIGHTINGS:])
        self._follower = self._begin(belief, now)
        self._steps = self._walk()

    def update(self, sighting: Sighting | None) -> bool:
        """True once it has caught up."""
        if sighting is not None:
            self._ahead.append(sighting)
        return not all(next(self._steps, False) for _ in range(_STEPS))

    def result(self, searched: Belief, now: Travel) -> Follower:
        """Begins from the search's belief instead when reflections have led the tracks away from it.

        Tracks that were lost on the way stay so: the robot may have been carried off since the sightings that found it.
        """
        self._follower.update(now, None)
        own = self._follower.belief()
        offset = own.pose - searched.pose
        offset[2] = wrap(offset[2])
        if (
            self._follower.lost is not None
            or offset @ np.linalg.solve(own.covariance + searched.covariance, offset) < _AGREES
        ):
            return self._follower
        return self._begin(searched, now)

    def _walk(self) -> Iterator[bool]:
        # The way turns round at the earliest place that was well seen.
        turn, seen = (self._follower.belief(), self._follower.now), 0
        for index, sighting in enumerate(list(self._ahead)[::-1]):
            if sighting.travel.time <= self._follower.now.time:
                self._follower.update(sighting.travel, sighting)
            if index % 10 == 9 and (in_view := self._follower.in_view()) >= max(seen, 1):
                turn, seen = (self._follower.belief(), sighting.travel), min(in_view, 2)
            yield True
        self._follower = self._begin(Belief(turn[0].pose, turn[0].covariance * _FORGET), turn[1])
        while self._ahead:
            sighting, now = self._ahead.popleft(), self._follower.now
            if sighting.travel.time >= turn[1].time:
                self._follower.update(max(now, sighting.travel), sighting)
                yield True

    def _begin(self, belief: Belief, travel: Travel) -> Follower:
        return Follower(Tracks.at(belief, travel, self._links.stations), self._motion, self._links)

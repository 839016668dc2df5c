"""A station's recent sightings, and the map of where they put it as seen from the robot."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from ...geometry import Floats
from ...odometry import Travel
from .sighting import Sighting

TABLE = 512
_BLUR = 0.025  # rad: the search's cells, and the odometry's drift over the history
_MISS = 0.2
_LOOKS, _STRETCH = 96, 16  # kept for each station, and in one stretch that is in view or not as a whole
_TURN = 0.03  # rad within which sightings can share a table
_FURTHEST_BACK = 100.0  # m
_WEIGHT = 0.5  # bursts among walls share errors


@dataclass
class Look:
    """Sightings from nearly one pose, which together are worth one independent burst."""

    sightings: list[Sighting]
    novelty: float = 0.0
    table: Floats | None = field(default=None, repr=False)

    def log_ratios(self) -> Floats:
        if self.table is None:
            limit = 1.0 if self.sightings[0].cone else np.pi
            directions = ((np.arange(TABLE) + 0.5) * 2 / TABLE - 1) * limit
            self.table = np.zeros(TABLE, np.float32)
            for each in self.sightings:
                self.table += (
                    each.novelty * (_WEIGHT + (1 - _WEIGHT) * each.richness) * each.log_ratio(directions, _BLUR, _MISS)
                )
        return self.table


class History:
    def __init__(self) -> None:
        self.looks: deque[Look] = deque(maxlen=_LOOKS)

    def add(self, sighting: Sighting) -> None:
        last = self.looks[-1] if self.looks else None
        if (
            last is None
            or last.novelty + sighting.novelty > 1.3
            or abs(sighting.travel.yaw - last.sightings[0].travel.yaw) > _TURN
        ):
            self.looks.append(last := Look([]))
        last.sightings.append(sighting)
        last.novelty += sighting.novelty
        last.table = None

    def forget(self, now: Travel, before: float = -math.inf) -> None:
        while self.looks and (
            (then := self.looks[0].sightings[0].travel).time < before or now.distance - then.distance > _FURTHEST_BACK
        ):
            self.looks.popleft()

    def stretches(self) -> list[list[Look]]:
        looks = list(self.looks)
        count = max(1, round(len(looks) / _STRETCH))
        return [looks[part * len(looks) // count : (part + 1) * len(looks) // count] for part in range(count)]

"""A station's recent sightings, and the map of where they put it as seen from the robot."""

import cmath
import math
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass, field

import numpy as np

from ...geometry import Floats
from ...odometry import Travel
from .sighting import Sighting

BEARINGS = 180
RANGE_STEP = 0.07  # between the rings of a map, as a share of their radius
NEAREST = 0.3  # m
_TABLE = 512
_BLUR = 0.025  # rad: the search's cells, and the odometry's drift over the history
_MISS = 0.2
_LOOKS, _STRETCH = 96, 16  # kept for each station, and in one stretch that is in view or not as a whole
_TURN = 0.03  # rad within which sightings can share a table
_FURTHEST_BACK = 100.0  # m
_WEIGHT = 0.5  # bursts among walls share errors
_REFLECTED = 0.1


@dataclass
class _Look:
    """Sightings from nearly one pose, which together are worth one independent burst."""

    sightings: list[Sighting]
    novelty: float = 0.0
    table: Floats | None = field(default=None, repr=False)

    def log_ratios(self) -> Floats:
        if self.table is None:
            limit = 1.0 if self.sightings[0].cone else np.pi
            directions = ((np.arange(_TABLE) + 0.5) * 2 / _TABLE - 1) * limit
            self.table = np.zeros(_TABLE, np.float32)
            for each in self.sightings:
                self.table += (
                    each.novelty * (_WEIGHT + (1 - _WEIGHT) * each.richness) * each.log_ratio(directions, _BLUR, _MISS)
                )
        return self.table


class History:
    def __init__(self) -> None:
        self.looks: deque[_Look] = deque(maxlen=_LOOKS)

    def add(self, sighting: Sighting) -> None:
        last = self.looks[-1] if self.looks else None
        if (
            last is None
            or last.novelty + sighting.novelty > 1.3
            or abs(sighting.travel.yaw - last.sightings[0].travel.yaw) > _TURN
        ):
            self.looks.append(last := _Look([]))
        last.sightings.append(sighting)
        last.novelty += sighting.novelty
        last.table = None

    def forget(self, now: Travel, before: float = -math.inf) -> None:
        while self.looks and (
            (then := self.looks[0].sightings[0].travel).time < before or now.distance - then.distance > _FURTHEST_BACK
        ):
            self.looks.popleft()

    def map(self, now: Travel, rings: int, mirrored: bool = False, every: int = 1) -> Generator[int, None, Floats]:
        """(rings, bearings) log likelihood ratio for each place of the station in the base frame. Yields its work."""
        radii = NEAREST * np.exp(RANGE_STEP * np.arange(rings))
        places = np.multiply.outer(radii, np.exp(2j * np.pi * np.arange(BEARINGS) / BEARINGS))
        x, y = places.real.astype(np.float32), places.imag.astype(np.float32)
        looks, total = list(self.looks)[::-every], np.zeros(x.shape, np.float32)
        count = max(1, round(len(looks) * every / _STRETCH))
        for first in range(count):
            stretch = looks[first * len(looks) // count : (first + 1) * len(looks) // count]
            score = np.zeros_like(total)
            for look in stretch:
                table = look.log_ratios()
                score += (table[::-1] if mirrored else table).take(
                    _entries(look.sightings[len(look.sightings) // 2], now, x, y), mode="clip"
                )
            # A wall makes a station seem to stand anywhere else, so a stretch can rule out a place only so far.
            peak = score.max()
            ratio = np.exp(score - peak)
            total += np.log(
                ratio * np.float32(1 - _REFLECTED) / (ratio.mean() + np.exp(-peak)) + np.float32(_REFLECTED)
            )
            yield len(stretch) * total.size
        return total


def _entries(sighting: Sighting, now: Travel, x: Floats, y: Floats) -> np.ndarray:
    """The table entry of the direction from the sighting's array to each place."""
    then, (lever, facing) = sighting.travel, sighting.array
    back = cmath.rect(1, then.yaw - now.yaw)
    origin = complex(then.x - now.x, then.y - now.y) * cmath.rect(1, -now.yaw) + lever * back
    facing *= back
    dx, dy = x - np.float32(origin.real), y - np.float32(origin.imag)
    if sighting.cone:
        length = np.sqrt(dx * dx + dy * dy + np.float32(sighting.position[2] ** 2 + 1e-9))
        cones = (dx * np.float32(facing.real * _TABLE / 2) + dy * np.float32(facing.imag * _TABLE / 2)) / length
        return (cones + np.float32(_TABLE / 2)).astype(np.intp)
    angles = np.arctan2(dy, dx) * np.float32(_TABLE / 2 / np.pi) + np.float32(
        _TABLE * (1.5 - cmath.phase(facing) / 2 / np.pi)
    )
    return angles.astype(np.intp) & (_TABLE - 1)

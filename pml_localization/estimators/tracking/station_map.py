"""Where a station's recent sightings put it, as seen from the robot now: a polar map about the base frame."""

import cmath
import math

import numpy as np

from ...geometry import Floats
from ...odometry import Travel
from .history import TABLE, Look
from .sighting import Sighting

BEARINGS = 180
RANGE_STEP = 0.07  # between rings, as a share of their radius
NEAREST = 0.3  # m

# A wall makes a station seem to stand somewhere else, so a station can rule out a place only so far. These are the
# chances that a stretch was heard by way of walls, that all were, and by how much each further one lowers that.
_STRETCH_REFLECTED, _ALL_REFLECTED, _LASTING = 0.3, 0.2, 0.6
_WEAK_STATION = 0.05  # chance that a station is simply weaker than the others
_SHADOW, _SHADOW_WIDTH, _LEAST_CREDENCE = 8.0, 2.0, 0.02


class StationMap:
    def __init__(self, now: Travel, rings: int) -> None:
        radii = NEAREST * np.exp(RANGE_STEP * np.arange(rings))
        places = np.multiply.outer(radii, np.exp(2j * np.pi * np.arange(BEARINGS) / BEARINGS))
        self._now, self._x, self._y = now, places.real.astype(np.float32), places.imag.astype(np.float32)
        self._chances = (radii / radii.sum() / BEARINGS).astype(np.float32)[:, None]  # of an image at each place
        self._ratios: list[Floats] = []  # each stretch's likelihood in view, over its likelihood when not
        self._levels: list[Floats | None] = []  # dB, with the spreading over the range to each place taken out
        self._total = np.ones(places.shape)
        self._richness = 0.0

    def add(self, stretch: list[Look], mirrored: bool, every: int) -> int:
        """Returns the number of look-ups that it took."""
        score, used = np.zeros_like(self._x), stretch[::-every]
        for look in used:
            table = look.log_ratios()
            score += (table[::-1] if mirrored else table).take(
                self._entries(look.sightings[len(look.sightings) // 2]), mode="clip"
            )
        peak = score.max()
        ratio = np.exp(np.maximum(score - peak, -40))
        ratio *= (1 - _STRETCH_REFLECTED) / ((ratio * self._chances).sum() + math.exp(min(-peak, 40)))
        self._ratios.append(ratio)
        self._total *= ratio + _STRETCH_REFLECTED
        middle, powers = (
            stretch[len(stretch) // 2].sightings[0],
            [each.power for look in stretch for each in look.sightings],
        )
        self._richness = middle.richness
        if None in powers:
            self._levels.append(None)
        else:
            dx, dy, _ = self._sight(middle)
            self._levels.append(
                10 * np.log10(dx * dx + dy * dy + np.float32(middle.position[2] ** 2 + 0.01))
                + np.float32(np.mean(powers))
            )
        return (len(used) + 3) * score.size

    def loudest(self) -> float:
        """A level that the station has surely reached, wherever it is. Walls only take away from it."""
        chances, loudest = self._total * self._chances, -math.inf
        for ratio, level in zip(self._ratios, self._levels, strict=True):
            if level is not None:
                weights = (chances * ratio / (ratio + _STRETCH_REFLECTED)).ravel() / chances.sum()
                if (share := weights.sum()) > 0.5:
                    mean = weights @ level.ravel() / share
                    loudest = max(loudest, mean - math.sqrt(weights @ (level.ravel() - mean) ** 2 / share))
        return loudest

    def scores(self, clear_level: float) -> Floats:
        """(rings, bearings) log likelihood ratio of each place, against the station not having been in view."""
        credible = np.ones_like(self._total)
        for ratio, level in zip(self._ratios, self._levels, strict=True):
            if level is not None and clear_level > -math.inf:
                credence = 1 / (1 + np.exp(np.minimum((np.float32(clear_level - _SHADOW) - level) / _SHADOW_WIDTH, 20)))
                ratio = ratio * np.maximum(credence, max(_LEAST_CREDENCE, self._richness))
            credible *= ratio + _STRETCH_REFLECTED
        reflected = _ALL_REFLECTED * _LASTING ** (len(self._ratios) - 1) * (1.01 - self._richness)
        ratio = (credible + _WEAK_STATION * self._total) / (self._total * self._chances).sum()
        return np.log(ratio + reflected).astype(np.float32)

    def _sight(self, sighting: Sighting) -> tuple[Floats, Floats, complex]:
        """From the sighting's array to each place, and the direction that the array faced."""
        origin, facing = sighting.array_from(self._now)
        return self._x - np.float32(origin.real), self._y - np.float32(origin.imag), facing

    def _entries(self, sighting: Sighting) -> np.ndarray:
        dx, dy, facing = self._sight(sighting)
        if sighting.cone:
            length = np.sqrt(dx * dx + dy * dy + np.float32(sighting.position[2] ** 2 + 1e-9))
            cones = (dx * np.float32(facing.real * TABLE / 2) + dy * np.float32(facing.imag * TABLE / 2)) / length
            return (cones + np.float32(TABLE / 2)).astype(np.intp)
        offset = np.float32(TABLE * (1.5 - cmath.phase(facing) / 2 / np.pi))
        return (np.arctan2(dy, dx) * np.float32(TABLE / 2 / np.pi) + offset).astype(np.intp) & (TABLE - 1)

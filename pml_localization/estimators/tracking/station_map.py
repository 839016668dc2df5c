"""Where all of a station's recent stretches put it: a polar map about the base frame."""

import math
from collections.abc import Sequence

import numpy as np

from ...geometry import Floats
from .stretch import Stretch, image_chances

# A wall makes a station seem to stand somewhere else, so a station can rule out a place only so far. These are the
# chances that one stretch among many was heard by way of walls, and that all were: after the first, and at least.
_STRETCH_REFLECTED, _BRIEFLY_REFLECTED, _ALWAYS_REFLECTED = 0.3, 0.25, 0.02
# By how much each further stretch lowers that. Among many stations, some pair will fit a wrong pose by chance.
_LASTING, _LASTING_AMONG_MANY = 0.6, 0.85
_ROOM = 30.0  # m across a site, below which less and less stands between the robot and a station
_WEAK_STATION = 0.05  # chance that a station is simply weaker than the others
_SHADOW, _SHADOW_WIDTH = 8.0, 2.0  # dB below the loudest level at which a stretch is as likely reflected as not


class StationMap:
    def __init__(self, rings: int, history: Sequence[Stretch], stations: int, site_size: float) -> None:
        self._chances, richness = image_chances(rings), history[-1].middle.richness
        self._cluttered = min(site_size / _ROOM, 1) ** 2 * (1.01 - richness)
        self._floor = _STRETCH_REFLECTED * (1.01 - 1 / len(history))
        lasting = (_LASTING if stations <= 2 else _LASTING_AMONG_MANY) ** (len(history) - 1)
        self._reflected = max(_BRIEFLY_REFLECTED * lasting, _ALWAYS_REFLECTED) * max(self._cluttered, 0.01)
        self._ratios: list[Floats] = []
        self._levels: list[Floats | None] = []  # dB, with the spreading over the range to each place taken out
        self._total = np.ones((rings, 1))

    def add(self, ratios: Floats, squared_ranges: Floats, power: float | None) -> None:
        self._ratios.append(ratios := ratios * (1 - self._floor))
        self._total = self._total * (ratios + self._floor)
        self._levels.append(None if power is None else 10 * np.log10(squared_ranges) + power)

    def loudest(self) -> float:
        """A level that the station has surely reached, wherever it is. Walls only take away from it."""
        chances, loudest = self._total * self._chances, -math.inf
        likely = np.flatnonzero(chances > 1e-3 * chances.max())
        chances = chances.take(likely) / chances.sum()
        for ratios, levels in zip(self._ratios, self._levels, strict=True):
            ratio = ratios.take(likely)
            weights = chances * ratio / (ratio + self._floor)
            if levels is not None and (share := weights.sum()) > 0.5:
                level = levels.take(likely)
                mean = weights @ level / share
                loudest = max(loudest, mean - math.sqrt(weights @ (level - mean) ** 2 / share))
        return loudest

    def ratios(self, clear_level: float) -> Floats:
        """(rings, bearings) likelihood of each place, against the station seeming to stand anywhere."""
        credible = np.ones_like(self._total)
        for ratios, levels in zip(self._ratios, self._levels, strict=True):
            if levels is not None and clear_level > -math.inf:
                shadow = (np.float32(clear_level - _SHADOW) - levels) / _SHADOW_WIDTH
                credence = 1 / (1 + np.exp(shadow.clip(-20, 20)))
                credible *= credence * np.exp(credence * np.log(ratios)) + _STRETCH_REFLECTED
            else:
                credible *= ratios + self._floor
        credible *= self._cluttered / (credible * self._chances).sum()
        regardless = self._total * (max(1 - self._cluttered, _WEAK_STATION) / (self._total * self._chances).sum())
        return (credible + regardless + self._reflected).astype(np.float32)

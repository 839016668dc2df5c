"""Where all of a station's recent stretches put it: a polar map about the base frame."""

import math

import numpy as np

from ...geometry import Floats
from .stretch import image_chances

# A wall makes a station seem to stand somewhere else, so a station can rule out a place only so far. These are the
# chances that one stretch was heard by way of walls, and that all were: for a short drive and for a long one.
_STRETCH_REFLECTED, _BRIEFLY_REFLECTED, _ALWAYS_REFLECTED = 0.3, 0.2, 0.02
_WEAK_STATION = 0.05  # chance that a station is simply weaker than the others
_SHADOW, _SHADOW_WIDTH = 8.0, 2.0


class StationMap:
    def __init__(self, rings: int, richness: float) -> None:
        self._chances, self._richness = image_chances(rings), richness
        self._ratios: list[Floats] = []
        self._levels: list[Floats | None] = []  # dB, with the spreading over the range to each place taken out
        self._total = np.ones((rings, 1))

    def add(self, ratios: Floats, squared_ranges: Floats, power: float | None) -> None:
        self._ratios.append(ratios := ratios * (1 - _STRETCH_REFLECTED))
        self._total = self._total * (ratios + _STRETCH_REFLECTED)
        self._levels.append(None if power is None or self._richness > 0.5 else 10 * np.log10(squared_ranges) + power)

    def loudest(self) -> float:
        """A level that the station has surely reached, wherever it is. Walls only take away from it."""
        chances, loudest = self._total * self._chances, -math.inf
        likely = np.flatnonzero(chances > 1e-3 * chances.max())
        chances = chances.take(likely) / chances.sum()
        for ratios, levels in zip(self._ratios, self._levels, strict=True):
            ratio = ratios.take(likely)
            weights = chances * ratio / (ratio + _STRETCH_REFLECTED)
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
                credence = 1 / (
                    1 + np.exp(((np.float32(clear_level - _SHADOW) - levels) / _SHADOW_WIDTH).clip(-20, 20))
                )
                ratios = credence * np.exp(credence * np.log(ratios))
            credible *= ratios + _STRETCH_REFLECTED
        reflected = max(_BRIEFLY_REFLECTED * 0.6 ** (len(self._ratios) - 1), _ALWAYS_REFLECTED) * (
            1.01 - self._richness
        )
        credible /= (credible * self._chances).sum()
        regardless = self._total * (_WEAK_STATION / (self._total * self._chances).sum())
        return (credible + regardless + reflected).astype(np.float32)

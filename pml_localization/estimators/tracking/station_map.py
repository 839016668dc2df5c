"""Where all of a station's recent stretches put it: a polar map about the base frame.

A wall makes a station seem to stand at its mirror image, for many stretches on end. So each run of stretches is
explained either by the station in view or by one image at any place, and the map sums over all such divisions. A run
then counts for as much as it pins the station down, however many bursts agree in it.
"""

import math

import numpy as np

from ...core.geometry import Floats
from .stretch import image_chances

# Chances on a cluttered site: that a station is out of view at first, and that it goes out with the next stretch.
_BLOCKED, _GOES_OUT = 0.65, 0.35
_IMAGE_LASTS, _COMES_IN = 0.75, 0.9  # that an image lasts another stretch, and that a clear view follows one
_CLEAR_IMAGE = 0.6  # that a blocked station shows one clear image at all
_WEAK_STATION = 0.1  # that a station's level cannot be compared with the others'
# A view grows unlikely this many dB below the loudest level, and an image within that many of it; down to these odds.
_SHADOW, _LOUD, _LEVEL_WIDTH = 7.5, 4.0, 3.0
_SHADOWED_VIEW, _LOUD_IMAGE = 0.02, 0.2
_EDGE, _LEVEL_EDGE = 3.0, 0.1  # dB by which the edge of a shadow changes the level, and the odds of an edge without
_SURELY = 2.0  # standard deviations below its mean
_LEAST_SHARE = 0.3  # of the places that a stretch must agree with for its level to count
_NEVER_SEEN = 0.05  # that a station says nothing of where it is configured: always blocked, or misplaced


def _edge(rise: float) -> float:
    """How well a change of level, in dB, suits coming into view."""
    return _LEVEL_EDGE + (1 - _LEVEL_EDGE) / (1 + math.exp(min((_EDGE - rise) / 1.5, 20)))


class StationMap:
    def __init__(self, rings: int, clutter: float) -> None:
        """`clutter` runs from near 0, where nothing stands in the way for long, to 1."""
        self._chances, self._clutter = image_chances(rings), clutter
        self._ratios: list[Floats] = []
        self._levels: list[Floats] = []  # dB, with the spreading over the range to each place taken out
        self._powers: list[float] = []
        self._runs = np.zeros((0, 0))  # each run that reaches the last stretch: its likelihood for each image
        self._images: list[Floats] = []  # for each stretch, the likelihood of each run of one image that ends with it
        self._regardless: Floats = np.zeros(0)  # of the levels

    def add(self, ratios: Floats, squared_ranges: Floats, power: float | None) -> None:
        """Stretches come oldest first."""
        first, ratios = np.broadcast_to(self._chances, ratios.shape).reshape(1, -1), ratios.ravel().astype(float)
        self._ratios.append(ratios)
        if power is not None:
            self._powers.append(power)
            self._levels.append(10 * np.log10(squared_ranges.ravel()) + np.float32(power))
        self._runs = np.concatenate([self._runs.reshape(-1, first.size), first])
        self._runs *= ratios
        images = self._runs.sum(axis=1)
        images[-1] = 1  # the ratios are scaled so, and this leaves room for a stretch with no lasting path at all
        self._images.append(images * _CLEAR_IMAGE * (_IMAGE_LASTS * _CLEAR_IMAGE) ** np.arange(len(images))[::-1])

    def close(self) -> float:
        """A level that the station has surely reached, wherever it is. Walls only take away from it."""
        even, loudest = np.ones(len(self._ratios)), -math.inf
        self._regardless, self._runs = self._sum_divisions(even, even), np.zeros((0, 0))
        chances = self._regardless.ravel() / self._regardless.sum()  # near places count as much as far ones here
        likely = np.flatnonzero(chances > 1e-3 * chances.max())
        for ratios, levels in zip(self._ratios, self._levels if self._levels_known() else [], strict=False):
            weights = chances[likely] * ratios[likely] / (ratios[likely] + 1)
            if (share := weights.sum()) > _LEAST_SHARE:
                mean = weights @ levels[likely] / share
                loudest = max(loudest, mean - _SURELY * math.sqrt(weights @ (levels[likely] - mean) ** 2 / share))
        return loudest

    def ratios(self, clear_level: float) -> Floats:
        """(rings, bearings) likelihood of each place, against the station standing anywhere."""
        total, weak = self._regardless, max(1 - self._clutter, _WEAK_STATION)
        if clear_level > -math.inf and self._levels_known():
            shadows = np.exp(((np.float32(clear_level) - np.array(self._levels)) / _LEVEL_WIDTH).clip(-20, 20))
            views = 1 / (1 + shadows * math.exp(-_SHADOW / _LEVEL_WIDTH)) + _SHADOWED_VIEW
            images = 1 - (1 - _LOUD_IMAGE) / (1 + shadows * math.exp(-_LOUD / _LEVEL_WIDTH))
            total = weak * total + (1 - weak) * self._sum_divisions(views, images)
        return (total + _NEVER_SEEN * self._clutter).astype(np.float32)

    def _levels_known(self) -> bool:
        return len(self._levels) == len(self._ratios)

    def _sum_divisions(self, views: Floats, images: Floats) -> Floats:
        """The forward algorithm. `views` and `images` are each stretch's odds for the two explanations."""
        blocked = _BLOCKED * self._clutter
        image_begins = np.empty((len(views), len(self._ratios[0])))
        image_begins[0], view_begins = blocked, 1 - blocked
        for index, ratios in enumerate(self._ratios):
            image_begins[: index + 1] *= images[index]
            seen, imaged = view_begins * ratios * views[index], self._images[index] @ image_begins[: index + 1]
            if index + 1 < len(views):
                rise = self._powers[index + 1] - self._powers[index] if self._levels_known() else 0.0
                goes_out, comes_in = _GOES_OUT * self._clutter * _edge(-rise), _COMES_IN * _edge(rise)
                image_begins[index + 1] = seen * goes_out + imaged * ((1 - _IMAGE_LASTS) * (1 - comes_in))
                view_begins = seen * (1 - goes_out) + imaged * ((1 - _IMAGE_LASTS) * comes_in)
        total = (seen + imaged).reshape(len(self._chances), -1)
        return total / (total * self._chances).sum()

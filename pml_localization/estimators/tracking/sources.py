"""How much a look counts, given where the station's earlier looks came from.

A reflection points at a mirror image of its station as steadily as the direct path points at the station, often for ten
metres. So a source of waves counts when it appears. After that only its parallax and its age add to the evidence.
"""

import math
from dataclasses import dataclass

from ...core.geometry import wrap
from . import model

_SOURCES = 3  # that are remembered for each station: the direct path, and the walls on both sides
_SAME = 3.0  # standard deviations within which two peaks are one source
_NEAREST = 0.5  # of the usual range; the parallax of a source that is nearer makes it seem new
_MOST_PARALLAX = 0.3  # rad between two looks at one source
_LEVEL_WAVE_ERROR = 0.2  # share of each turn that a line's azimuths are off, since they take the wave to be level
_NEW_ELSEWHERE = 0.6  # chance that a peak counts as a new source after the robot has been carried
_LEAST_NEW = 0.05  # and that it does on a link that has been steady
_MEMORY = 15  # looks over which the share of new sources is averaged


@dataclass(frozen=True)
class Peak:
    """A look's strongest peak, in the odometry's frame."""

    azimuths: tuple[float, ...]  # rad; a line cannot tell two apart
    error: float  # rad
    place: complex  # of the array
    facing: float  # rad

    def angle_to(self, other: "Peak") -> float:
        return min(abs(wrap(own - azimuth)) for own in self.azimuths for azimuth in other.azimuths)


@dataclass
class _Source:
    last: Peak
    way: float = 0.0  # m for which it has been heard
    looks: float = 1.0  # independent ones


class SourceMemory:
    """The sources that one station's strongest peak has lately come from."""

    def __init__(self, usual_range: float) -> None:
        self._range = usual_range  # m
        self._sources: list[_Source] = []  # the latest last
        self._new_share = 0.1  # of the recent looks

    @property
    def latest(self) -> Peak | None:
        return self._sources[-1].last if self._sources else None

    def weigh(self, peak: Peak, moved: float, novelty: float) -> tuple[float, float]:
        """The look's share of an independent one, and the log odds that there were against it if its source is new."""
        if not self._sources:
            self._sources.append(_Source(peak))
            return 1.0, 0.0
        source = next((each for each in reversed(self._sources) if self._is_same(each.last, peak)), None)
        flicker = self._new_share
        self._new_share += ((source is None) - self._new_share) / _MEMORY
        if source is None:
            self._sources = [*self._sources[1 - _SOURCES :], _Source(peak)]
            surprise = max(math.log(_NEW_ELSEWHERE / (flicker + _LEAST_NEW)), 0)
            return model.NEW_SOURCE_WEIGHT * (1 - flicker) ** 2, surprise

        self._sources.remove(source)
        self._sources.append(source)
        before = self._worth(source)
        source.last = peak
        source.way += moved
        source.looks += novelty
        return min(self._worth(source) - before, 1.0), 0.0

    def _worth(self, source: _Source) -> float:
        """Of all its later looks together, in units of the first."""
        sweep = source.way / self._range  # rad
        averaging = model.AVERAGING_WEIGHT * (1 - 1 / source.looks)
        parallax = model.PARALLAX_WEIGHT * math.log1p(sweep / model.PARALLAX_ANGLE)
        return averaging + parallax + sweep / model.ECHO_LIFE

    def _is_same(self, earlier: Peak, peak: Peak) -> bool:
        slack = abs(peak.place - earlier.place) / (_NEAREST * self._range)
        if len(peak.azimuths) > 1:
            slack += _LEVEL_WAVE_ERROR * abs(peak.facing - earlier.facing)
        return peak.angle_to(earlier) < _SAME * math.hypot(peak.error, earlier.error) + min(slack, _MOST_PARALLAX)

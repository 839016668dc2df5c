"""Received power as a sign of a clear view. Levels are in dB, with the spreading over the range taken out."""

import math

from .sighting import Sighting

_SMOOTHING = 0.3  # of fading
_SHADOW, _SHADOW_WIDTH = 5.5, 2.0  # dB below the clear level at which a station is as likely blocked as not
_LEAST_CREDENCE = 0.03
# The clear level follows a louder one at once, a similar one slowly, and a much weaker one hardly.
_RISE_RATE, _FOLLOW_RATE, _FALL_RATE = 0.1, 0.02, 0.005
_LOUDER, _WEAKER = 3.0, 5.0
_FIT_MEMORY, _WELL_FITTING = 10.0, 0.35  # independent bursts, and their mean log odds for a view
_GAIN_CONTROL = 0.7  # dB; successive bursts that differ by less have been levelled by the receiver


class Levels:
    def __init__(self) -> None:
        self.leap = 0.0  # dB by which the last burst left its station's level
        self._levels: dict[int, float] = {}
        self._fits: dict[int, float] = {}
        self._clear: dict[int | None, float] = {}  # for each station, and under None for one not yet seen in view
        self._power, self._swing = 0.0, 3 * _GAIN_CONTROL

    def hear(self, power: float) -> float | None:
        """The power, given in dB, or None while it seems to say nothing."""
        self._swing += 0.03 * (min(abs(power - self._power), 6) - self._swing)
        self._power = power
        return power if self._swing >= _GAIN_CONTROL else None

    def credence(self, sighting: Sighting, distance: float) -> float:
        """How well the station's level at this distance suits a clear view: from near 0 in a shadow, to 1."""
        if sighting.power is None:
            self._levels.clear()
            self._clear.clear()
            self.leap = 0.0
            return 1.0
        heard = sighting.power + 20 * math.log10(max(distance, 0.1))
        level = self._levels.get(sighting.station, heard)
        self.leap = abs(heard - level)
        level = self._levels[sighting.station] = level + _SMOOTHING * math.sqrt(sighting.novelty) * (heard - level)
        clear = self._clear.get(sighting.station, self._clear.get(None, -math.inf))
        shadow = min((clear - level - _SHADOW) / _SHADOW_WIDTH, 20)
        return max(1 / (1 + math.exp(shadow)), _LEAST_CREDENCE, sighting.richness)

    def learn(self, sighting: Sighting, in_view: float, fit: float) -> None:
        """`fit` is the log odds for a view by the burst's paths alone."""
        if (level := self._levels.get(sighting.station)) is None:
            return
        fits = self._fits.get(sighting.station, 0.0)
        fits = self._fits[sighting.station] = fits + (max(fit, -1) - fits) * sighting.novelty / _FIT_MEMORY
        if in_view < 0.5:
            if fits > _WELL_FITTING:  # a station that has never been loud may be a weak one, and not in a shadow
                self._clear.setdefault(sighting.station, level)
            return
        for key in (sighting.station, None):
            clear = self._clear.get(key, self._clear.get(None, level))
            rate = _RISE_RATE if level > clear + _LOUDER else _FOLLOW_RATE if level > clear - _WEAKER else _FALL_RATE
            self._clear[key] = clear + rate * sighting.novelty * (level - clear)

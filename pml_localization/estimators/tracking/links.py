"""What is learnt about each station's link as the robot drives: how much its bearings scatter, and its level."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from ...config.site import Config
from ...geometry import Complexes
from ...radio.array import AntennaArray
from ...radio.paths import PathFinder
from ..base import Observation
from .sighting import Sighting, weigh_paths

_DECORRELATION = 4.0  # wavelengths that the array moves before its multipath is new
_LEAST_NOVELTY = 0.1  # a burst with less is not even looked at
_CHANGED = 0.7  # correlation with the last burst, below which a robot at rest has been moved or screened
_TURN_REACH = 2.0  # wavelengths of travel that a radian of turning is worth
# Scatter, in beamwidths: from paths too close to the direct one to be told from it.
_SCATTER, _LEAST_SCATTER, _MOST_SCATTER = 0.25, 0.02, 0.7
_SCATTER_RATE, _SCATTER_RETURN = 0.15, 0.03
_MISFIT = 1.0
_CLEAN = 20.0  # times the amplitude that a fit leaves over bounds the scatter
# Levels, in dB, with the spreading over the range taken out.
_LEVEL_RATE, _RISE_RATE, _FALL_RATE = 0.3, 0.1, 0.005
_SHADOW, _SHADOW_WIDTH, _OTHER_STATION = 6.0, 2.0, 0.0
_LEAST_CREDENCE = 0.03
_GAIN_CONTROL = 0.7  # dB; bursts that differ by less have been levelled by the receiver


@dataclass
class Link:
    place: complex | None = None  # of the array in the odometry, at the last burst that was looked at
    yaw: float = 0.0
    response: Complexes | None = None
    scatter: float = _SCATTER
    bursts: float = 0.0
    misfit: float = 0.0
    power: float = 0.0  # dB, as received
    level: float | None = None
    clear_level: float | None = None  # while in view


class Links:
    def __init__(self, config: Config, array: AntennaArray) -> None:
        self.names = list(config.stations)
        self._indices = {name: index for index, name in enumerate(self.names)}
        self._links = [Link(scatter=_SCATTER) for _ in self.names]
        self._finder = PathFinder(array, config.max_paths)
        self._axis = None if array.axis is None else complex(*array.axis)
        self._clear_level: float | None = None
        self._power, self._power_swing = 0.0, 2.0

    def sight(self, observation: Observation) -> Sighting | None:
        """None for a burst that only repeats the station's last one."""
        index, burst, travel, mount = (
            self._indices[observation.station],
            observation.burst,
            observation.travel,
            observation.mount,
        )
        link, lever = self._links[index], complex(mount[0], mount[1])
        place = complex(travel.x, travel.y) + lever * cmath.rect(1, travel.yaw)
        novelty = 1.0
        if link.place is not None:
            moved = abs(place - link.place) / burst.wavelength + _TURN_REACH * abs(travel.yaw - link.yaw)
            novelty = min(moved / _DECORRELATION, 1.0)
            if novelty < _LEAST_NOVELTY:
                if _correlation(link.response, burst.response) > _CHANGED:
                    return None
                novelty = _LEAST_NOVELTY
        paths = self._finder.find(burst)
        link.place, link.yaw, link.response = place, travel.yaw, burst.response
        link.power = 10 * math.log10(burst.power)
        self._power_swing += 0.03 * (min(abs(link.power - self._power), 6) - self._power_swing)
        self._power = link.power
        link.bursts += novelty
        link.misfit += (float(paths.misfit.sum()) - link.misfit) * novelty / min(link.bursts, 8)
        scatter = (
            min(link.scatter, _MISFIT * math.sqrt(link.misfit), _CLEAN * math.sqrt(paths.unexplained)) * paths.beamwidth
        )
        variances, odds, miss, bias, richness = weigh_paths(paths, self._axis is not None, scatter)
        return Sighting(
            station=index,
            position=observation.station_position - [0, 0, mount[2]],
            travel=travel,
            array=(lever, cmath.rect(1, mount[3]) * (self._axis or 1)),
            cone=self._axis is not None,
            period=paths.period,
            directions=paths.directions,
            variances=variances,
            odds=odds,
            miss=miss,
            bias=bias,
            power=link.power if self._power_swing >= _GAIN_CONTROL else None,
            novelty=novelty,
            richness=richness,
        )

    def credence(self, sighting: Sighting, distance: float) -> float:
        """How well the station's level at this distance suits a clear view: from near 0 in a shadow, to 1."""
        link = self._links[sighting.station]
        level = link.power + 20 * math.log10(max(distance, 0.1))
        link.level = (
            level if link.level is None else link.level + _LEVEL_RATE * sighting.novelty**0.5 * (level - link.level)
        )
        if self._clear_level is None or sighting.power is None:
            return 1.0
        clear = self._clear_level - _OTHER_STATION if link.clear_level is None else link.clear_level
        shadow = min((clear - link.level - _SHADOW) / _SHADOW_WIDTH, 20)
        return max(1 / (1 + math.exp(shadow)), _LEAST_CREDENCE, sighting.richness)

    def learn(self, sighting: Sighting, in_view: float, surprise: float) -> None:
        """`surprise` is by how much the burst's error exceeded the expected one, as a share of that variance."""
        link, novelty = self._links[sighting.station], sighting.novelty
        change = _SCATTER_RATE * novelty**0.5 * surprise / 2 + _SCATTER_RETURN * novelty * (1 - in_view) * math.log(
            _SCATTER / link.scatter
        )
        link.scatter = min(max(link.scatter * math.exp(change), _LEAST_SCATTER), _MOST_SCATTER)
        if link.level is None or in_view < 0.5:
            return
        if self._clear_level is None:
            self._clear_level = link.level
        if link.clear_level is None:
            link.clear_level = self._clear_level
        rate = lambda clear: (
            novelty
            * (_RISE_RATE if link.level > clear + 3 else 4 * _FALL_RATE if link.level > clear - 5 else _FALL_RATE)
        )
        link.clear_level += rate(link.clear_level) * (link.level - link.clear_level)
        self._clear_level += rate(self._clear_level) * (link.level - self._clear_level) / 2


def _correlation(first: Complexes | None, second: Complexes) -> float:
    if first is None:
        return 0.0
    return float(abs(np.vdot(first, second)) ** 2 / (np.vdot(first, first).real * np.vdot(second, second).real))

"""Turns bursts into sightings, with what is learnt about each station's link as the robot drives."""

import cmath
import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...config.site import Config
from ...core.geometry import Complexes, Floats
from ...radio.array import AntennaArray
from ...radio.paths import PathFinder
from ...radio.plane_waves import USUAL_ELEVATION, Paths
from ..base import Observation
from .fit_watch import FitWatch
from .levels import Levels
from .novelty import Novelty
from .sighting import SCATTER, Sighting, table_directions
from .tracks import Association

_TWO_WAVES = 6  # elements; with fewer, a second wave splits the direct path more often than it takes out an echo
_BRIGHTER = 6.0  # dB by which a station in a shadow must rise to be looked at at once
_MEMORY = 10.0  # independent bursts over which a link's character is averaged
_FADING_MEMORY = 4.0  # and its power, which a fade is measured against
_MOST_SCATTER, _SCATTER_RETURN = 0.7, 0.03  # the scatter goes back to its start at this rate while out of view
_MISS, _RICH_MISS = 0.05, 0.45  # chance of no direct path while in view: among walls, and in rich scattering
_FEW, _MANY = 3.3, 5.0  # paths of about equal power: among walls, and in rich scattering
_SPECULAR, _DIFFUSE = 0.02, 0.06  # share of the power that the paths leave unexplained


class _Trust(NamedTuple):
    optimism: float  # the rest of a burst is not white, so a path is less sure than its fit claims by this factor
    least_scatter: float
    scatter_rate: float  # towards the errors that are seen


# A long line resolves most echoes. The fewer waves are fitted, the more of them stay in the direct path.
_LINE, _FEW_WAVES, _ONE_WAVE = _Trust(1.2, 0.02, 0.2), _Trust(2.0, 0.02, 0.08), _Trust(2.0, 0.05, 0.13)


@dataclass
class _Link:
    bursts: float = 0.0
    misfit: float = 0.0  # share of the power that the strongest path leaves
    unexplained: float = 0.0
    power: float = 0.0  # dB
    scatter: float = SCATTER
    shadowed: bool = False
    novelty: Novelty = field(default_factory=Novelty)


class Links:
    def __init__(self, config: Config, array: AntennaArray) -> None:
        self.levels, self.fit = Levels(), FitWatch(len(array))
        self.stations, self.richness = len(config.stations), 0.0
        self._indices = {name: index for index, name in enumerate(config.stations)}
        self._links: defaultdict[int, _Link] = defaultdict(_Link)
        self._array, self._finder = array, PathFinder(array, config.max_paths if len(array) >= _TWO_WAVES else 1)
        self._trust = _LINE if self._finder.smooths else _FEW_WAVES if len(array) >= _TWO_WAVES else _ONE_WAVE
        self._axis = 1 if array.axis is None else complex(*array.axis)
        self._bursts = self._alike = 0.0

    def sight(self, observation: Observation, following: bool) -> Sighting | None:
        """None for a burst that is not worth the work: it repeats the last one, or its station stays in a shadow."""
        burst, travel, mount, power = observation.burst, observation.travel, observation.mount, observation.burst.power
        station, lever = self._indices[observation.station], complex(mount[0], mount[1])
        decibels = 10 * math.log10(power)
        link = self._links[station]
        response = (burst.response * (power * burst.length * len(self._array)) ** -0.5).astype(np.complex64)
        dark = following and link.shadowed and decibels < link.power + _BRIGHTER
        if not (novelty := link.novelty.of(travel, lever, burst.wavelength, response, seldom=dark)):
            return None

        paths = self._finder.find(burst)
        if not 0 < abs(paths.amplitudes[0]) * paths.stddevs.sum() < math.inf:  # nothing like a wave
            return None
        shares = np.abs(paths.amplitudes / paths.amplitudes[0]) ** 2
        self._characterize(link, paths, shares, novelty)
        link.power += (decibels - link.power) * novelty / min(link.bursts, _FADING_MEMORY)
        x, y, z = observation.station_position.tolist()
        return Sighting(
            station=station,
            position=(x, y, z - mount[2]),
            travel=travel,
            array=(lever, cmath.rect(1, mount[3]) * self._axis),
            cone=self._array.axis is not None,
            period=paths.period,
            directions=paths.directions,
            fit_variances=(self._trust.optimism * paths.stddevs) ** 2,
            beamwidth=paths.beamwidth,
            fade=10 ** ((link.power - decibels) / 20),
            most_scatter=math.sqrt(link.misfit),  # echoes that scatter a bearing also leave a misfit
            shares=shares,
            miss=_MISS + self.richness * (_RICH_MISS - _MISS),
            power=self.levels.hear(decibels),
            novelty=novelty,
            richness=self.richness,
            diffuseness=_ramp(link.unexplained, _SPECULAR, _DIFFUSE) * (1 - self.richness),
            response=response,
            beams=_beams(self._array, round(math.log(burst.wavelength), 2)),
        )

    def scatter(self, sighting: Sighting) -> float:
        # A miswired array is wrong in the same way for long, which no scatter of its bearings shows.
        return max(self._links[sighting.station].scatter, SCATTER if self.fit.odd_channels else 0)

    def learn(self, sighting: Sighting, association: Association, credence: float) -> None:
        link, novelty, in_view = self._links[sighting.station], sighting.novelty, association.in_view
        change = self._trust.scatter_rate * math.sqrt(novelty) * association.surprise
        change += _SCATTER_RETURN * novelty * (1 - in_view) * math.log(SCATTER / link.scatter)
        link.scatter = min(max(link.scatter * math.exp(min(change, 1)), self._trust.least_scatter), _MOST_SCATTER)
        link.shadowed = in_view < 0.02 and credence < 0.2
        self.levels.learn(sighting, in_view, association.fit)

    def _characterize(self, link: _Link, paths: Paths, shares: Floats, novelty: float) -> None:
        link.bursts += novelty
        rate = novelty / min(link.bursts, _MEMORY)
        link.misfit += rate * (float(paths.misfit.sum()) - link.misfit)
        link.unexplained += rate * (paths.unexplained - link.unexplained)
        self.fit.add(paths.misfit, novelty)
        chances = shares * shares
        self._bursts += novelty
        alike = float(chances.sum() ** 2 / (chances @ chances))
        self._alike += (alike - self._alike) * novelty / min(self._bursts, 4 * _MEMORY)
        self.richness = _ramp(self._alike, _FEW, _MANY)


def _ramp(value: float, low: float, high: float) -> float:
    return min(max((value - low) / (high - low), 0.0), 1.0)


@lru_cache(maxsize=16)
def _beams(array: AntennaArray, log_wavelength: float) -> Complexes:
    directions = table_directions(array.axis is not None)
    if array.axis is not None:
        directions = math.atan2(array.axis[1], array.axis[0]) + np.arccos(directions)
    steering = array.steering(math.exp(log_wavelength), directions, USUAL_ELEVATION * (array.axis is None))
    return np.ascontiguousarray(steering.conj().T / math.sqrt(len(array)), np.complex64)

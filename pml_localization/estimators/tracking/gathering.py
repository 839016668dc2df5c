"""Gathers each station's bursts into looks, and leaves out those that only repeat the last."""

import cmath
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...config.site import Config
from ...core.geometry import Complexes
from ...radio.array import AntennaArray
from ...radio.burst import Burst
from ...radio.capon import Arrivals, find_arrivals
from ...radio.esprit import line_paths
from ...radio.smoothing import LEAST_ELEMENTS
from ..base import Observation
from . import model
from .link import Link, Stretch
from .look import Look, Transmitter

_PERIOD = 0.33  # s between a station's looks at most; sets the latency and the processor time
_LENGTH = 0.4  # m between them at most; echoes have changed their phases by then
_MOST_BURSTS = 8  # in a look; more resolve no further path
_SWEEP = 0.6  # beamwidths that a direction may move within a look before it splits into two peaks
_NEAR_STATION = 8.0  # m; the range for which that sweep is reckoned
_BANDWIDTH = 0.04  # share of the carrier within a look; Bluetooth's channels span 0.033
_LEAST_NOVELTY = 0.1  # below this a look only repeats the last one
_POWER_MEMORY = 4  # bursts over which fading is averaged out of a station's level
_REFERENCE_AGE = 2.0  # s for which a station's level serves as the others' reference


class _Heard(NamedTuple):
    burst: Burst
    time: float  # s
    place: complex  # of the array, in the odometry's frame
    facing: float  # rad


@dataclass
class _Station:
    index: int
    link: Link
    closed: _Heard  # the last burst of the last look
    transmitter: Transmitter
    power: float
    time: float = 0.0  # s; of its latest burst
    pending: list[_Heard] = field(default_factory=list)


class LookGatherer:
    def __init__(self, config: Config, array: AntennaArray, usual_range: float) -> None:
        self._array = array
        self._range = usual_range
        self._max_paths = config.max_paths
        self._names = list(config.stations)
        self._stations: dict[str, _Station] = {}
        self._first: _Heard | None = None

    def add(self, observation: Observation) -> Look | None:
        """The look that this burst completes, unless it repeats the station's last one."""
        place, facing = array_pose(observation, self._array)
        heard = _Heard(burst=observation.burst, time=observation.travel.time, place=place, facing=facing)
        station = self._station(observation, heard)

        previous = station.pending[-1] if station.pending else station.closed
        if heard.time < previous.time:  # overtaken by a later burst
            return None
        if heard.time - station.closed.time < _PERIOD and abs(place - station.closed.place) < _LENGTH:
            if not station.pending or heard.time - previous.time >= _PERIOD / _MOST_BURSTS:
                station.pending.append(heard)
            return None

        bursts = [*(each for each in station.pending if self._belong_together(each, heard)), heard]
        look = self._look(observation, bursts, station)
        station.closed = heard
        station.pending = []
        return look

    def _station(self, observation: Observation, heard: _Heard) -> _Station:
        """What is kept for the observation's station, brought up to date."""
        self._first = self._first or heard
        x, y, z = observation.station_position.tolist()
        transmitter = Transmitter(position=complex(x, y), height=z - observation.mount[2])
        power = heard.burst.power
        if (station := self._stations.get(observation.station)) is None:
            station = self._stations[observation.station] = _Station(
                index=self._names.index(observation.station),
                link=Link(self._range, is_line=self._array.axis is not None),
                closed=self._first,
                transmitter=transmitter,
                power=power,
            )
        station.transmitter = transmitter
        station.power += (power - station.power) / _POWER_MEMORY
        station.time = heard.time
        return station

    def _belong_together(self, earlier: _Heard, last: _Heard) -> bool:
        wavelength = last.burst.wavelength
        sweep = abs(last.facing - earlier.facing) + abs(last.place - earlier.place) / _NEAR_STATION
        is_sharp = sweep < _SWEEP * self._array.beamwidth(wavelength)
        is_same_band = abs(earlier.burst.wavelength / wavelength - 1) < _BANDWIDTH
        return is_sharp and is_same_band and last.time - earlier.time < 2 * _PERIOD

    def _look(self, observation: Observation, bursts: list[_Heard], station: _Station) -> Look | None:
        stretch = _stretch_of(bursts)
        novelty = station.link.novelty(stretch)
        if novelty < _LEAST_NOVELTY:
            return None
        arrivals = self._arrivals(bursts, stretch)
        if not len(arrivals.directions) or not math.isfinite(arrivals.widths.sum() + arrivals.powers.sum()):
            return None
        measured = station.link.measure(stretch, arrivals, novelty, station.power)

        recent = [each for each in self._stations.values() if each.time > station.time - _REFERENCE_AGE]
        reference = max((each for each in recent if each is not station), key=lambda each: each.power, default=station)
        last = bursts[-1]
        elapsed = max(last.time - station.closed.time, 1e-3)
        return Look(
            station=station.index,
            transmitter=station.transmitter,
            reference=reference.transmitter,
            level=10 * math.log10(station.power / reference.power),
            travel=observation.travel,
            place=stretch.place,
            facing=stretch.facing,
            velocity=(last.place - station.closed.place) / elapsed,
            turn_rate=(last.facing - station.closed.facing) / elapsed,
            is_line=self._array.axis is not None,
            period=arrivals.period,
            directions=arrivals.directions,
            novelty=novelty,
            **measured._asdict(),
        )

    def _arrivals(self, bursts: list[_Heard], stretch: Stretch) -> Arrivals:
        line = self._array.line
        if len(bursts) > 1 or line is None or len(self._array) < LEAST_ELEMENTS:
            return find_arrivals(self._array, stretch.wavelength, stretch.responses, self._max_paths)
        # One burst has no smear, so a line resolves its paths far below a beamwidth.
        burst = bursts[0].burst
        paths = line_paths(burst, line, self._max_paths)
        return Arrivals(
            directions=paths.directions,
            widths=model.ESPRIT_WIDTH * np.sqrt(paths.beamwidth * paths.stddevs),
            powers=np.abs(paths.amplitudes) ** 2 / (burst.power * burst.length),
            purity=1 - float(paths.misfit.sum()),
            beamwidth=paths.beamwidth,
            period=paths.period,
        )


def array_pose(observation: Observation, array: AntennaArray) -> tuple[complex, float]:
    """A look's `place` and `facing`."""
    travel = observation.travel
    x, y, _, yaw = observation.mount
    place = complex(travel.x, travel.y) + complex(x, y) * cmath.rect(1, travel.yaw)
    return place, travel.yaw + yaw + array.axis_angle


def _stretch_of(bursts: list[_Heard]) -> Stretch:
    responses: Complexes = np.array([each.burst.response for each in bursts]).T
    powers = (responses.real**2 + responses.imag**2).sum(axis=0)
    total = float(powers.sum())
    # A peak lies at the power-weighted mean of the bursts' directions.
    rows = np.array([(each.place, each.facing, each.burst.wavelength) for each in bursts])
    place, facing, wavelength = (powers @ rows / total).tolist()
    return Stretch(responses=responses / math.sqrt(total), place=place, facing=facing.real, wavelength=wavelength.real)

"""Gathers the bursts into scans, and leaves out the looks that only repeat a station's last."""

import cmath
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...config.site import Config
from ...radio.array import AntennaArray, UniformLine
from ...radio.burst import Burst
from ...radio.capon import Arrivals, direction_period, find_arrivals, measures_elevation
from ...radio.esprit import line_paths
from ..base import Observation
from . import model
from .link import FIRST_LOOK, Change, Heard, LastLook, PeakLevels, Stretch
from .scan import Looks, Scan

_PERIOD = 0.33  # s between scans at most; sets the latency and the processor time
_LEAST_LENGTH = 0.4  # m, or its sweep in a turn, before a scan may end early; bounds the processor time
_MOST_BURSTS = 8  # in a look; more resolve no further path
_SWEEP = 0.6  # beamwidths that a direction may move within a look before it splits into two peaks
_NEAR_STATION = 0.3  # usual ranges; the distance for which that sweep is reckoned
_LONGEST_GAP = 1.0  # m that a look counts for after its station has missed some scans
_BANDWIDTH = 0.04  # share of the carrier within a look; Bluetooth's channels span 0.033
_LEAST_NOVELTY = 0.1  # below this a look only repeats the last one
_PEAKS = 5  # of a Capon spectrum, or a quarter of the elements; further ones are mostly sidelobes
_RICHNESS_MEMORY = 10  # looks over which the number of equal peaks is averaged
_RICHNESS_EXPONENT = 4  # so that the few equal peaks among metal racks give next to no richness


class _Look(NamedTuple):
    station: str
    bursts: list[Heard]  # all of the scan, also those that the stretch leaves out
    stretch: Stretch
    change: Change


class ScanGatherer:
    def __init__(self, config: Config, array: AntennaArray, usual_range: float) -> None:
        self._array = array
        self._max_paths = config.max_paths
        self._near = _NEAR_STATION * usual_range  # m
        self._indices = {name: index for index, name in enumerate(config.stations)}
        self._positions = np.array([station.position for station in config.stations.values()], float)
        self._pending: dict[str, list[Heard]] = {}
        self._last_looks: dict[str, LastLook] = {}
        self._peak_levels = PeakLevels(usual_range)
        self._log_widths: dict[str, float] = {}  # running mean of each station's strongest peak's
        self._closed: Heard | None = None  # the burst that ended the last scan
        self._looks = 0
        self._equal_peaks = 0.0  # mean number of peaks of about equal power
        self.latest_bursts: list[Burst] = []  # of each look in the last scan

    def add(self, observation: Observation) -> Scan | None:
        """The scan that this burst completes, if it holds anything new."""
        place, facing = array_pose(observation, self._array)
        heard = Heard(burst=observation.burst, time=observation.odometry.time, place=place, facing=facing)
        closed = self._closed or heard
        self._closed = closed
        pending = self._pending.setdefault(observation.station, [])
        if not pending or heard.time - pending[-1].time >= _PERIOD / _MOST_BURSTS:
            pending.append(heard)
        elapsed = heard.time - closed.time
        if elapsed <= 0 or (elapsed < _PERIOD and not self._has_swept(closed, heard)):
            return None

        found = [self._look(station, bursts) for station, bursts in self._pending.items()]
        self._pending = {}
        self._closed = heard
        found, arrivals = self._with_arrivals([look for look in found if look.change.novelty >= _LEAST_NOVELTY])
        if arrivals is None:
            return None
        for look, purity in zip(found, arrivals.purities.tolist(), strict=True):
            self._last_looks[look.station] = LastLook(stretch=look.stretch, purity=purity)
        self.latest_bursts = [look.bursts[-1].burst for look in found]
        return Scan(
            looks=self._joined(found, arrivals, array_height=observation.mount[2], step=abs(place - closed.place)),
            odometry=observation.odometry,
            velocity=(place - closed.place) / max(elapsed, 1e-3),
            turn_rate=(facing - closed.facing) / max(elapsed, 1e-3),
            is_pushed=len(found) > 1 and all(look.change.is_pushed for look in found),
        )

    def restart(self) -> None:
        """Every station's next bursts are new, and make one scan together."""
        self._pending = {}
        self._last_looks = {}
        self._log_widths = {}
        self._closed = None

    def _has_swept(self, first: Heard, last: Heard) -> bool:
        """Whether a near station has moved so far through the beam that the scan should end."""
        widest = _SWEEP * self._array.beamwidth(last.burst.wavelength)
        return _sweep(first, last, self._near) >= max(widest, _LEAST_LENGTH / self._near)

    def _look(self, station: str, bursts: list[Heard]) -> _Look:
        latest = bursts[-1]
        beamwidth = self._array.beamwidth(latest.burst.wavelength)
        stretch = Stretch.of([each for each in bursts if _belong_together(each, latest, beamwidth, self._near)])
        last = self._last_looks.get(station)
        change = FIRST_LOOK if last is None else last.change_to(stretch, beamwidth)
        return _Look(station=station, bursts=bursts, stretch=stretch, change=change)

    def _with_arrivals(self, looks: list[_Look]) -> tuple[list[_Look], Arrivals | None]:
        """The looks that have any peak, and their peaks."""
        if not looks:
            return [], None
        line = self._array.smoothable_line
        wavelengths = [look.stretch.wavelength for look in looks]
        if line is not None and all(len(look.bursts) == 1 for look in looks):
            arrivals = Arrivals.joined([self._esprit(look.bursts[0].burst, line) for look in looks])
        elif max(wavelengths) < min(wavelengths) * (1 + _BANDWIDTH):
            arrivals = self._capon(looks)
        else:
            arrivals = Arrivals.joined([self._capon([look]) for look in looks])
        is_usable = (arrivals.powers[:, 0] > 0) & np.isfinite((arrivals.widths + arrivals.powers).sum(axis=1))
        if is_usable.all():
            return looks, arrivals
        usable = [look for look, kept in zip(looks, is_usable, strict=True) if kept]
        return usable, arrivals[is_usable] if usable else None

    def _capon(self, looks: list[_Look]) -> Arrivals:
        most_bursts = max(len(look.stretch.responses) for look in looks)
        responses = np.zeros((len(looks), most_bursts, len(self._array)), complex)
        for rows, look in zip(responses, looks, strict=True):
            rows[: len(look.stretch.responses)] = look.stretch.responses
        wavelengths = np.array([look.stretch.wavelength for look in looks])
        most = max(_PEAKS, len(self._array) // 4)
        return find_arrivals(self._array, wavelengths, responses, min(most, self._max_paths or most))

    def _esprit(self, burst: Burst, line: UniformLine) -> Arrivals:
        """One burst has no smear, so a line resolves its paths far below a beamwidth."""
        paths = line_paths(burst, line, self._max_paths)
        return Arrivals(
            directions=paths.directions[None],
            widths=np.sqrt(paths.beamwidth * paths.stddevs)[None],
            powers=np.abs(paths.amplitudes[None]) ** 2 / (burst.power * burst.length),
            elevation_cosines=np.ones((1, len(paths.directions))),
            purities=np.array([1 - paths.misfit.sum()]),
        )

    def _joined(self, looks: list[_Look], arrivals: Arrivals, array_height: float, step: float) -> Looks:
        """`step` is the distance from the last scan, in metres."""
        stations = np.array([self._indices[look.station] for look in looks])
        x, y, z = self._positions[stations].T
        levels = np.array([_level(look.bursts) for look in looks])
        falls = [
            self._peak_levels.fall(look.station, level, look.change.moved)
            for look, level in zip(looks, levels.tolist(), strict=True)
        ]
        richness = self._richness(arrivals)
        widenings = [
            self._widening(look.station, width)
            for look, width in zip(looks, arrivals.widths[:, 0].tolist(), strict=True)
        ]
        widths = arrivals.widths * np.array(widenings)[:, None] ** (1 - richness)
        return Looks(
            stations=stations,
            positions=x + 1j * y,
            heights=z - array_height,
            levels=levels - levels.mean(),
            falls=np.array(falls),
            places=np.array([look.stretch.place for look in looks]),
            facings=np.array([look.stretch.facing for look in looks]),
            moved=np.minimum([look.change.moved for look in looks], max(step, _LONGEST_GAP)),
            turned=np.array([look.change.turned for look in looks]),
            novelties=np.array([look.change.novelty for look in looks]),
            richness=np.full(len(looks), richness),
            beamwidths=np.array([self._array.beamwidth(look.stretch.wavelength) for look in looks]),
            periods=np.array([direction_period(self._array, look.stretch.wavelength) for look in looks]),
            arrivals=replace(arrivals, widths=widths),
            is_line=self._array.axis is not None,
            has_elevations=measures_elevation(self._array),
        )

    def _widening(self, station: str, width: float) -> float:
        """The factor from the strongest peak's width to its usual one.

        A peak is narrow while a near echo adds to it and pulls it aside. Trusting it more then would bias the bearing.
        """
        log_width = math.log(width)
        usual = self._log_widths.get(station, log_width)
        usual += (log_width - usual) / model.WIDTH_LOOKS
        self._log_widths[station] = usual
        return math.exp(usual - log_width)

    def _richness(self, arrivals: Arrivals) -> float:
        for equal_peaks in arrivals.equal_peaks.tolist():
            self._looks += 1
            self._equal_peaks += (equal_peaks - self._equal_peaks) / min(self._looks, _RICHNESS_MEMORY)
        return min(self._equal_peaks / model.RICH_PEAKS, 1.0) ** _RICHNESS_EXPONENT


def array_pose(observation: Observation, array: AntennaArray) -> tuple[complex, float]:
    """A look's place and facing."""
    odometry = observation.odometry
    x, y, _, yaw = observation.mount
    place = complex(odometry.x, odometry.y) + complex(x, y) * cmath.rect(1, odometry.yaw)
    return place, odometry.yaw + yaw + array.axis_angle


def _sweep(first: Heard, last: Heard, near: float) -> float:
    """Radians by which the direction of a station that is `near` metres away can have changed."""
    return abs(last.facing - first.facing) + abs(last.place - first.place) / near


def _belong_together(earlier: Heard, last: Heard, beamwidth: float, near: float) -> bool:
    sweep = _sweep(earlier, last, near)
    is_same_band = abs(earlier.burst.wavelength / last.burst.wavelength - 1) < _BANDWIDTH
    return is_same_band and sweep < _SWEEP * beamwidth and last.time - earlier.time < 2 * _PERIOD


def _level(bursts: list[Heard]) -> float:
    """dB, with the fading between the bursts averaged out."""
    return 10 * math.log10(sum(each.burst.power for each in bursts) / len(bursts))

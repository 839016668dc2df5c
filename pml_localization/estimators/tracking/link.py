"""Gives the peaks of a look their errors and their odds, from their shape and from the station's earlier looks."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.geometry import Complexes, Floats
from ...radio.array import angle_from_axis
from ...radio.capon import Arrivals
from . import model
from .sources import Peak, SourceMemory

_RING_BEAMWIDTH = 0.35  # rad; of eight elements half a wavelength apart, for which the model's constants are stated
_USUAL_IMPURITY = 0.3  # share of the power that the strongest plane wave leaves indoors
_ELEMENT_ERRORS = 0.01  # share that it leaves even in free space, with 5° of phase error
_MEMORY = 10  # looks over which the number of peaks is averaged
_SHORT_MEMORY = 3.3  # looks, for the jitter
_WIDEST_JITTER = 1.3  # beamwidths; a peak that leaps further has gone over to another path
_PARALLAX = 3.0  # times that at the usual range, which a peak may move without jittering
_LEVEL_WAVE_ERROR = 0.1  # share of each turn that it may move, too
_STANDING = 0.05  # wavelengths and beamwidths of motion, which change no burst
_USUAL_LEAP = 1.5  # dB by which a level changes from one look to the next with no cause
_WIDEST_LEAP = 5.0  # dB beyond that; a passer-by makes as much
_USUAL_CHANGE = 0.15  # by which the similarity of two looks falls below its mean with no cause


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some bursts of one station, and where they were heard."""

    responses: Complexes  # (elements, bursts) of unit length together
    place: complex
    facing: float
    wavelength: float

    def motion_since(self, last: "Stretch", beamwidth: float) -> float:
        """Wavelengths moved plus beamwidths turned, by the odometry."""
        moved = abs(self.place - last.place) / last.wavelength
        turned = abs(self.facing - last.facing) / beamwidth
        return moved + turned

    def overlap(self, other: "Stretch") -> float:
        """The inner product of the two covariance matrices."""
        products = self.responses.conj().T @ other.responses
        return float(np.vdot(products, products).real)

    @cached_property
    def energy(self) -> float:
        return self.overlap(self)


class Measured(NamedTuple):
    """The fields of a `Look` that have these names."""

    moved: float
    variances: Floats
    lasting_error: float
    direct_odds: Floats
    echo_odds: Floats
    weight: float
    richness: float
    is_pushed: bool
    surprise: float


class Link:
    """What one station's looks have been like."""

    def __init__(self, usual_range: float, is_line: bool) -> None:
        self._range = usual_range  # m
        self._is_line = is_line
        self._sources = SourceMemory(usual_range)
        self._last: tuple[Stretch, Arrivals] | None = None
        self._power: float | None = None
        self._looks = 0
        self._equal_peaks = 0.0  # mean number of peaks of about equal power
        self._jitter = 0.1**2  # mean squared leap of the strongest peak, in beamwidths
        self._similarity = 0.7  # mean cosine between the covariance matrices of successive looks

    def novelty(self, stretch: Stretch) -> float:
        """By the odometry or by the bursts themselves, which also show a push or a new carrier."""
        if self._last is None:
            return 1.0
        last, arrivals = self._last
        by_odometry = stretch.motion_since(last, arrivals.beamwidth)
        if by_odometry >= 1:
            return 1.0
        change = stretch.energy + last.energy - 2 * stretch.overlap(last)
        by_bursts = change / max(1 - arrivals.purity, _ELEMENT_ERRORS)
        return min(max(by_odometry, by_bursts), 1.0)

    def measure(self, stretch: Stretch, arrivals: Arrivals, novelty: float, power: float) -> Measured:
        """`power` is the station's, with its fading averaged out."""
        moved = math.inf if self._last is None else abs(stretch.place - self._last[0].place)
        resolution = _RING_BEAMWIDTH / arrivals.beamwidth
        strengths = arrivals.powers / arrivals.powers[0]
        richness = self._richness(strengths)

        # The stronger peak is likelier the direct path, but less so where the array resolves a strong echo from it.
        direct = strengths ** (model.DIRECT_PREFERENCE / resolution**model.RESOLUTION_EFFECT)
        direct /= direct.sum()
        echo = strengths**model.ECHO_PREFERENCE
        echo /= echo.sum()
        sparseness = self._sparseness(arrivals)

        # A peak is as uncertain as it is wide, and as it has been jittering.
        impurity = max(1 - arrivals.purity, _ELEMENT_ERRORS) / _USUAL_IMPURITY
        errors = model.ERROR_PER_WIDTH * impurity**0.25 * arrivals.widths
        least_variance = (model.ARRAY_ERROR * arrivals.beamwidth) ** 2
        variances = errors**2 + least_variance
        peak = self._strongest(stretch, arrivals, error=math.sqrt(variances[0]))
        jitter = model.JITTER_SHARE * (1 - richness) * self._jitter_after(peak, arrivals, moved, novelty)
        lasting = model.LASTING_SHARE * (1 - richness) * float(direct @ errors)

        weight, of_source = self._sources.weigh(peak, moved, novelty)
        surprise = model.NEW_SOURCE_SURPRISE * of_source + self._echo_surprise(stretch, arrivals)
        surprise += (1 - richness) * self._level_surprise(power)
        is_pushed = novelty == 1 and self._stands(stretch, arrivals)
        self._last = (stretch, arrivals)
        return Measured(
            moved=moved,
            variances=variances + jitter,
            lasting_error=math.sqrt(lasting**2 + least_variance + jitter),
            direct_odds=((1 - model.ANY_PEAK) * direct + model.ANY_PEAK / len(direct)) * sparseness,
            echo_odds=echo * sparseness,
            weight=weight + (1 - weight) * richness,
            richness=richness,
            is_pushed=is_pushed,
            surprise=surprise,
        )

    def _stands(self, stretch: Stretch, arrivals: Arrivals) -> bool:
        """Whether the odometry and the carrier give the bursts no reason to have changed."""
        if self._last is None:
            return False
        last, _ = self._last
        by_odometry = stretch.motion_since(last, arrivals.beamwidth)
        return by_odometry < _STANDING and math.isclose(stretch.wavelength, last.wavelength)

    def _richness(self, strengths: Floats) -> float:
        self._looks += 1
        equal_peaks = float(strengths.sum() ** 2 / (strengths @ strengths))
        self._equal_peaks += (equal_peaks - self._equal_peaks) / min(self._looks, _MEMORY)
        return min(self._equal_peaks / model.RICH_PEAKS, 1.0) ** 4

    def _sparseness(self, arrivals: Arrivals) -> Floats | float:
        """One over the density of echoes. They come from all around, so they crowd towards the ends of a line."""
        if not self._is_line:
            return 2 * np.pi
        return np.pi * np.sqrt(np.abs(1 - arrivals.directions**2) + arrivals.beamwidth / 4)

    def _strongest(self, stretch: Stretch, arrivals: Arrivals, error: float) -> Peak:
        direction = float(arrivals.directions[0])
        azimuths: tuple[float, ...] = (stretch.facing + direction,)
        if self._is_line:
            angle = float(angle_from_axis(direction))
            azimuths = (stretch.facing + angle, stretch.facing - angle)
            error /= math.sqrt(math.sin(angle) ** 2 + error)
        return Peak(azimuths=azimuths, error=error, place=stretch.place, facing=stretch.facing)

    def _jitter_after(self, peak: Peak, arrivals: Arrivals, moved: float, novelty: float) -> float:
        """A variance in the directions' unit. A peak that leaps about is a blend of paths that are not resolved."""
        if (last := self._sources.latest) is not None:
            allowed = _PARALLAX * (moved / self._range + _LEVEL_WAVE_ERROR * abs(peak.facing - last.facing))
            leap = max(peak.angle_to(last) - allowed, 0) / arrivals.beamwidth
            if self._is_line:
                leap *= math.sqrt(abs(1 - float(arrivals.directions[0]) ** 2))
            if leap < _WIDEST_JITTER:
                self._jitter += (leap**2 - self._jitter) * novelty / _SHORT_MEMORY
        return self._jitter * arrivals.beamwidth**2

    def _echo_surprise(self, stretch: Stretch, arrivals: Arrivals) -> float:
        """Driving changes the echoes' phases, and being carried their directions too. So does turning."""
        if self._last is None:
            return 0.0
        last, _ = self._last
        unturned = math.exp(-(((stretch.facing - last.facing) / arrivals.beamwidth) ** 2))
        similarity = stretch.overlap(last) / math.sqrt(stretch.energy * last.energy)
        drop = self._similarity - similarity
        self._similarity -= drop * unturned / (2 * _SHORT_MEMORY)
        return model.SURPRISE * unturned * max(drop - _USUAL_CHANGE, 0)

    def _level_surprise(self, power: float) -> float:
        leap = abs(10 * math.log10(power / (self._power or power)))
        self._power = power
        return model.LEVEL_SURPRISE * min(max(leap - _USUAL_LEAP, 0), _WIDEST_LEAP)

"""How one station's bursts compare with its last look: whether they are new, and whether the odometry explains that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.geometry import Complexes
from ...radio.burst import Burst, energy_of
from . import model

FREE_SPACE = 20 / math.log(10)  # dB for each e-fold of the range
_ELEMENT_ERRORS = 0.01  # share of the power that a plane wave leaves even in free space, with 5° of phase error
_FADING_LOOKS = 2.5  # looks over which a level is averaged, so that a fade does not pass for an obstacle
_STANDING = 0.05  # wavelengths and beamwidths of motion, which change no burst


class Heard(NamedTuple):
    burst: Burst
    time: float  # s
    place: complex  # of the array, in the odometry's frame
    facing: float  # rad


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some bursts of one station, and where they were heard."""

    responses: Complexes  # (bursts, elements) of unit length together
    place: complex
    facing: float
    wavelength: float

    @classmethod
    def of(cls, bursts: Sequence[Heard]) -> "Stretch":
        """All count alike. An echo pulls a burst's direction one way when it adds, and back when it fades it."""
        count = len(bursts)
        responses = [each.burst.response for each in bursts]
        return cls(
            responses=np.array([each / math.sqrt(count * energy_of(each)) for each in responses]),
            place=sum(each.place for each in bursts) / count,
            facing=sum(each.facing for each in bursts) / count,
            wavelength=sum(each.burst.wavelength for each in bursts) / count,
        )

    def overlap(self, other: "Stretch") -> float:
        """The inner product of the two covariance matrices."""
        return energy_of(self.responses.conj() @ other.responses.T)


class Change(NamedTuple):
    moved: float  # m
    turned: float  # rad
    novelty: float  # from 0 for a repetition to 1
    is_pushed: bool  # it is new, although neither the odometry nor the carrier gives a reason


FIRST_LOOK = Change(moved=math.inf, turned=0.0, novelty=1.0, is_pushed=False)


class PeakLevels:
    """Holds each station's highest level for some distance. An obstacle lowers it far faster than the range does."""

    def __init__(self, usual_range: float) -> None:
        self._decay = FREE_SPACE / usual_range  # dB/m that a robot loses by driving away
        self._means: dict[str, float] = {}  # dB; the running mean of each station's level
        self._highest: dict[str, float] = {}  # dB; of those means

    def fall(self, station: str, level: float, moved: float) -> float:
        """Takes in a look's level, and gives the dB by which it lies below the one that is held."""
        mean = self._means.get(station, level)
        mean += (level - mean) / _FADING_LOOKS
        self._means[station] = mean
        held = self._highest.get(station, -math.inf) - self._decay * (moved + model.STANDING_DISTANCE)
        self._highest[station] = max(held, mean)
        return self._highest[station] - mean


class LastLook(NamedTuple):
    stretch: Stretch
    purity: float  # share of the power that one plane wave explained

    def change_to(self, stretch: Stretch, beamwidth: float) -> Change:
        """By the odometry or by the bursts themselves, which also show a push or a new carrier."""
        last = self.stretch
        moved = abs(stretch.place - last.place)
        turned = abs(stretch.facing - last.facing)
        by_odometry = moved / last.wavelength + turned / beamwidth
        if by_odometry >= 1:
            return Change(moved=moved, turned=turned, novelty=1.0, is_pushed=False)
        # With all echoes in new phases, the covariance changes by about their share of the power.
        difference = stretch.overlap(stretch) + last.overlap(last) - 2 * stretch.overlap(last)
        by_bursts = difference / max(1 - self.purity, _ELEMENT_ERRORS)
        stands = by_odometry < _STANDING and math.isclose(stretch.wavelength, last.wavelength)
        novelty = min(max(by_odometry, by_bursts), 1.0)
        return Change(moved=moved, turned=turned, novelty=novelty, is_pushed=stands and by_bursts >= 1)

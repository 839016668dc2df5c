"""How much a station's burst adds to its last one. Multipath repeats itself until the array has moved."""

import cmath

import numpy as np

from ...core.geometry import Complexes
from ...inputs.odometry import Travel

_DECORRELATION = 4.0  # wavelengths that the array moves before its multipath is new
_TURN_REACH = 2.0  # wavelengths of travel that a radian of turning is worth
_LEAST, _SELDOM = 0.2, 3.0  # novelty for which a burst is looked at: as a rule, and when little is hoped from it
_AT_REST = 0.02  # wavelengths
_CHANGED = 0.7  # correlation with the burst before, below which a robot at rest has been carried or screened
_SECOND_LOOKS = 10  # bursts that are then looked at although nothing moves, to tell which


class Novelty:
    def __init__(self) -> None:
        self._looked: tuple[complex, Travel] | None = None  # the array's place in the odometry
        self._resting: tuple[complex, Travel, Complexes] | None = None
        self._second_looks = 0

    def of(self, travel: Travel, lever: complex, wavelength: float, response: Complexes, seldom: bool) -> float:
        """From 1 for an independent burst down to 0 for one that is not worth a look. `response` has unit length."""
        place = complex(travel.x, travel.y) + lever * cmath.rect(1, travel.yaw)

        def moved(start: complex, then: Travel) -> float:
            return abs(place - start) / wavelength + _TURN_REACH * abs(travel.yaw - then.yaw)

        if self._looked is not None and travel.time < self._looked[1].time:  # overtaken by a later one
            return 0.0
        if self._resting is None or moved(*self._resting[:2]) > _AT_REST:
            self._resting, self._second_looks = (place, travel, response), 0
        elif abs(np.vdot(self._resting[2], response)) ** 2 < _CHANGED:
            self._resting, self._second_looks = (place, travel, response), _SECOND_LOOKS
        novelty = np.inf if self._looked is None else moved(*self._looked) / _DECORRELATION
        if self._second_looks:
            self._second_looks -= 1
        elif novelty < (_SELDOM if seldom else _LEAST):
            return 0.0
        self._looked = place, travel
        return min(max(novelty, _LEAST), 1.0)

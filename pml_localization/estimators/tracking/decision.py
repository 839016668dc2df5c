"""The one rule for publishing: nearly all the weight is in one mode."""

import math

from . import model
from .mode import Mode

_WIDEST = 0.19  # usual ranges of spread beyond `WIDEST_OFFSET`; a wider mode says little about where the robot is
_HYSTERESIS = 0.7  # share of a new mode's wider margin that holds once it is published, so that it does not flicker


class Decision:
    """A new mode must lead by a wide margin to be published, and by less once it has held for some distance."""

    def __init__(self, usual_range: float, given: Mode | None) -> None:
        self._range = usual_range  # m
        self._last = given
        self._age = 0.0 if given is None else math.inf  # m driven while this mode was published
        self.publishes = given is not None
        self.is_trusted = given is not None  # published, and not lost since
        self.has_published = given is not None

    @property
    def inflation(self) -> float:
        """A factor on the covariance. A new mode's errors have the heaviest tails."""
        return model.INFLATION + model.NEW_MODE_INFLATION * self._newness

    def distrust(self) -> None:
        self.publishes = False
        self.is_trusted = False
        self._age = 0.0

    def consider(self, mode: Mode, los_share: float, recent_fit: float) -> None:
        """`los_share` of the recent looks had a direct path, and `recent_fit` is their weight in nats."""
        self._grow_older(mode)

        newness = self._newness * (_HYSTERESIS if self.publishes else 1)
        # Where many stations are NLOS, reflections can complete a wrong mode.
        nlos_margin = newness * model.NLOS_MARGIN * (1 - los_share)
        widest = _WIDEST * self._range + model.WIDEST_OFFSET

        leads = mode.over_elsewhere > nlos_margin and mode.over_rivals > nlos_margin + model.RIVAL_MARGIN
        self.publishes = leads and mode.spread < widest and recent_fit > -model.MOST_MISFIT
        if self.publishes:
            self.is_trusted = True
            self.has_published = True

    @property
    def _newness(self) -> float:
        """From 1 for a mode that has just appeared, down to 0."""
        return math.exp(-self._age / (model.PROVING_DISTANCE * self._range))

    def _grow_older(self, mode: Mode) -> None:
        last = self._last or mode
        self._last = mode
        driven = max(mode.odometry.distance - last.odometry.distance, 0)
        is_another = abs(mode.position - last.position) > driven + mode.spread + last.spread
        if is_another:
            self._age = 0.0
        elif self.publishes:
            self._age += driven

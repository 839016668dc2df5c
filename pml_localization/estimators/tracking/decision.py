"""The one rule for publishing: nearly all the weight is at one place."""

import math

from . import model
from .belief import Place

_USUALLY_BLOCKED = 0.3  # share of the looks that have no direct path even in the open
_WIDEST = 0.11  # of the usual range; a wider spread says little about where the robot is
_WIDEST_KEPT = 0.22  # likewise for a place that has proved itself, and is only out of sight of the stations
_AT_FIRST = 0.69  # share of a new place's margins that still holds just after it was first published
_LEAP = 1.0  # spreads by which a place may move and still be the same


class Decision:
    """A place must lead by a wide margin to be published, and by less once it has proved itself along the way."""

    def __init__(self, usual_range: float, given: Place | None) -> None:
        self._range = usual_range  # m
        self._last = given
        self._blocked = 0.0  # share of the looks, beyond the usual one
        self.publishes = given is not None
        self.is_trusted = given is not None  # published, and not lost since
        self.has_published = given is not None
        self._proven = None if given is None else math.inf  # usual ranges of way since the place was first published

    @property
    def inflation(self) -> float:
        """On the covariance. Errors have heavier tails than the model's at a new place, and among obstacles."""
        return model.INFLATION + model.YOUNG_INFLATION * self._youth + model.CLUTTER_INFLATION * self._blocked

    def distrust(self) -> None:
        self.publishes = False
        self.is_trusted = False
        self._proven = None

    def consider(self, place: Place, in_sight: float, recent_fit: float) -> None:
        """`in_sight` is the share of the recent looks that had a direct path, and `recent_fit` their weight in nats."""
        self._follow(place)

        # Where many stations are blocked, reflections can complete a wrong place.
        self._blocked = max(1 - in_sight - _USUALLY_BLOCKED, 0)
        clutter = model.CLUTTER_MARGIN * self._blocked
        newness = 1.0 if self._proven is None else _AT_FIRST * self._youth
        over_elsewhere = newness * (model.ELSEWHERE_MARGIN + clutter)
        over_rivals = newness * (model.RIVAL_MARGIN + clutter) + (1 - newness) * model.KEPT_RIVAL_MARGIN

        leads = place.over_elsewhere > over_elsewhere and place.over_rivals > over_rivals
        widest = newness * _WIDEST + (1 - newness) * _WIDEST_KEPT
        is_narrow = place.spread < widest * self._range + model.WIDEST_OFFSET
        self.publishes = leads and is_narrow and recent_fit > -model.MOST_MISFIT
        if self.publishes:
            self.is_trusted = True
            self.has_published = True
            self._proven = self._proven or 0.0

    @property
    def _youth(self) -> float:
        return math.exp(-(self._proven or 0.0) / model.YOUTH)

    def _follow(self, place: Place) -> None:
        last = self._last
        self._last = place
        if last is None or self._proven is None:
            return
        way = max(place.travel.distance - last.travel.distance, 0)
        if abs(place.position - last.position) > way + _LEAP * (place.spread + last.spread):
            self._proven = None
        elif self.publishes:
            self._proven += way / self._range

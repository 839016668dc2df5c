"""The one rule for publishing: nearly all the weight is at one place."""

import math

from ...core.geometry import Floats
from . import model
from .belief import Place

_WIDEST = 0.25  # of the usual range; a wider spread says nothing about where the robot is
_AT_FIRST = 0.7  # share of the extra margins that still hold just after a place was first published
_LEAST_EXPLAINED = 1.6  # stations, for a new place; one alone is as well explained by its mirror image
_LEAP = 3.0  # spreads by which a place may move and still be the same


class Decision:
    """A place must lead by a wide margin to be published, and by less once it has proved itself along the way."""

    def __init__(self, usual_range: float, given: Place | None) -> None:
        self._range = usual_range  # m
        self._last = given
        self._blocked = 0.0  # share of the stations, beyond the usual one
        self.publishes = given is not None
        self.is_trusted = given is not None  # published, and not outweighed by elsewhere since
        self.has_published = given is not None
        self._proven = None if given is None else math.inf  # usual ranges of way since the place was first published

    @property
    def inflation(self) -> float:
        """On the covariance. Errors have heavier tails than the model's at a new place, and among obstacles."""
        youth = math.exp(-(self._proven or 0.0) / model.YOUTH)
        return 1 + model.YOUNG_INFLATION * youth + model.CLUTTER_INFLATION * self._blocked

    def consider(self, place: Place, explained: Floats, searched_way: float, has_plan: bool) -> None:
        """`explained` tells, for each station that is heard, how well the place explains it."""
        self._follow(place)

        # Where many stations are blocked, reflections can complete a wrong place, though seldom for long.
        self._blocked = max(1 - float(explained.mean()) - model.USUALLY_BLOCKED, 0)
        clutter = self._blocked / (1 + (searched_way / (model.CLUTTER_WAY * self._range)) ** 2)
        if has_plan:  # which tells many of the blocked stations
            clutter /= 2
        over_elsewhere = model.ELSEWHERE_MARGIN + clutter * model.CLUTTER_ELSEWHERE
        over_rivals = model.RIVAL_MARGIN + clutter * model.CLUTTER_RIVALS
        widest = model.WIDEST_START

        if self._proven is not None:
            proof = 1 - _AT_FIRST * math.exp(-self._proven / model.YOUTH)
            kept_margin = model.KEPT_MARGIN if self.is_trusted else model.REGAINED_MARGIN
            over_elsewhere += proof * (kept_margin - over_elsewhere)
            over_rivals += proof * (model.KEPT_RIVAL_MARGIN - over_rivals)
            widest += proof * (_WIDEST - widest)

        is_narrow = place.spread < widest * self._range + model.WIDEST_OFFSET
        self.publishes = is_narrow and place.over_elsewhere > over_elsewhere and place.over_rivals > over_rivals
        if self._proven is None and len(explained) > 2 and explained.sum() < _LEAST_EXPLAINED:
            self.publishes = False
        if self.publishes:
            self.is_trusted = True
            self.has_published = True
            self._proven = self._proven or 0.0

    def _follow(self, place: Place) -> None:
        last, self._last = self._last, place
        if last is None or self._proven is None:
            return
        way = max(place.travel.distance - last.travel.distance, 0)
        if abs(place.position - last.position) > way + _LEAP * (place.spread + last.spread):
            self._proven = None
        elif self.publishes:
            self._proven += way / self._range

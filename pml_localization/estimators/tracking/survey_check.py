"""When no pose explains the looks, searches them again as they would be without each of the usual mistakes."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations

from .look import Look, Transmitter

_FIRST_WAY = 5.0  # m without an explanation before the first round; each further one waits twice as long
_LONGEST_WAY = 40.0  # m between rounds at most
_MOST_SUSPECTS = 4  # stations whose names are tried on each other
_HEIGHT_ERRORS = (-4.0, -2.0, 2.0, 4.0)  # m
_GOOD_FIT = 0.65  # that mending a mistake must give; reflections among racks reach about 0.4 by chance
_BETTER = 0.15  # and by which it must improve the fit

Mending = Callable[[Look], Look]


class SurveyCheck:
    """Runs one search for each look, so that a round does not hold up the poses."""

    def __init__(self, names: list[str]) -> None:
        self._names = names
        self._wait = _FIRST_WAY  # m
        self._since: float | None = None  # the odometry's distance at which the wait began
        self._round: Iterator[None] | None = None
        self.finding: str | None = None

    def clear(self) -> None:
        """The looks are explained."""
        self._wait = _FIRST_WAY
        self._since = None
        self._round = None
        self.finding = None

    def advance(
        self,
        distance: float,
        looks: Callable[[], list[Look]],
        suspects: list[int],
        score: Callable[[list[Look]], float],
    ) -> None:
        """`suspects` are stations, the least explained first. `score` gives the fit of the best pose."""
        if self._since is None:
            self._since = distance
        if self._round is None and distance > self._since + self._wait:
            self._since = distance
            self._wait = min(2 * self._wait, _LONGEST_WAY)
            self._round = self._try_all(looks(), suspects[:_MOST_SUSPECTS], score)
        if self._round is not None and next(self._round, True):
            self._round = None

    def _try_all(self, looks: list[Look], suspects: list[int], score: Callable[[list[Look]], float]) -> Iterator[None]:
        to_beat = max(score(looks) + _BETTER, _GOOD_FIT)
        finding = None
        for text, mend in self._mistakes(looks, suspects):
            yield None
            if (fit := score([mend(look) for look in looks])) > to_beat:
                to_beat = fit
                finding = text
        self.finding = finding

    def _mistakes(self, looks: list[Look], suspects: list[int]) -> Iterator[tuple[str, Mending]]:
        yield "the array's elements seem to be numbered the other way round", _mirrored
        if looks[0].is_line:  # only its directions depend on the heights
            for error in _HEIGHT_ERRORS:
                text = (
                    f"the stations seem to be {abs(error):.0f} m {'higher' if error > 0 else 'lower'} than configured"
                )
                yield f"{text}; check their heights, and the array's", _raised(error)
        transmitters = {look.station: look.transmitter for look in looks}
        for first, second in combinations(sorted(set(suspects) & set(transmitters)), 2):
            text = f"the names of the stations {self._names[first]} and {self._names[second]} seem to be swapped"
            yield text, _swapped({first: second, second: first}, transmitters)


def _mirrored(look: Look) -> Look:
    return replace(look, directions=-look.directions)


def _raised(error: float) -> Mending:
    return lambda look: replace(look, transmitter=look.transmitter._replace(height=look.transmitter.height + error))


def _swapped(others: dict[int, int], transmitters: dict[int, Transmitter]) -> Mending:
    exchanged = {transmitters[station]: transmitters[other] for station, other in others.items()}

    def mend(look: Look) -> Look:
        return replace(
            look,
            station=others.get(look.station, look.station),
            transmitter=exchanged.get(look.transmitter, look.transmitter),
            reference=exchanged.get(look.reference, look.reference),
        )

    return mend

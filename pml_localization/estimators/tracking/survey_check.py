"""When no pose explains the scans, searches them again as they would be without each of the usual mistakes."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from .pose_filter import PoseFilter
from .scan import Looks, Scan
from .site_model import SiteModel

_FIRST_WAY = 5.0  # m without an explanation before the first round; each further one waits twice as long
_LONGEST_WAY = 40.0  # m between rounds at most
_MOST_SUSPECTS = 4  # stations whose names are tried on each other
_HEIGHT_ERRORS = (-4.0, -2.0, 2.0, 4.0)  # m
_GOOD_FIT = 0.6  # that mending a mistake must give; reflections among racks reach about 0.5 by chance
_BETTER = 0.15  # and by which it must improve the fit

Mending = Callable[[Looks], Looks]


class SurveyCheck:
    """Runs one search for each scan, so that a round does not hold up the poses."""

    def __init__(self, names: list[str]) -> None:
        self._names = names
        self._wait = _FIRST_WAY  # m
        self._since: float | None = None  # the odometry's distance at which the wait began
        self._round: Iterator[None] | None = None
        self.finding: str | None = None

    def advance(self, pose_filter: PoseFilter, site: SiteModel, is_doubtful: bool) -> None:
        """After each scan. `is_doubtful` says that the best place leaves loud stations unexplained."""
        tracker = pose_filter.tracker
        is_explained = pose_filter.decision.publishes and not is_doubtful
        if tracker is None or (is_explained and (self.finding is None or pose_filter.fits_well)):
            self._clear()
            return

        distance = tracker.travel.distance
        if self._since is None:
            self._since = distance
        is_urgent = is_doubtful and self._wait == _FIRST_WAY
        if self._round is None and (is_urgent or distance > self._since + self._wait):
            self._since = distance
            self._wait = min(2 * self._wait, _LONGEST_WAY)
            least_in_sight = np.argsort(tracker.hypotheses.sight[0], kind="stable")
            suspects = least_in_sight[tracker.in_range[least_in_sight]][:_MOST_SUSPECTS].tolist()
            self._round = self._try_all(pose_filter, site, suspects)
        if self._round is not None and next(self._round, True):
            self._round = None

    def _clear(self) -> None:
        self._wait = _FIRST_WAY
        self._since = None
        self._round = None
        self.finding = None

    def _try_all(self, pose_filter: PoseFilter, site: SiteModel, suspects: list[int]) -> Iterator[None]:
        finder = pose_filter.finder
        scans = finder.scans
        area = pose_filter.search_area
        unmended = finder.best_fit(scans, site, area)
        if unmended > _GOOD_FIT + _BETTER:
            self.finding = None
            return
        to_beat = max(unmended + _BETTER, _GOOD_FIT)
        for text, mend in self._mistakes(scans, suspects):
            yield None
            mended = [replace(scan, looks=mend(scan.looks)) for scan in scans]
            if (fit := finder.best_fit(mended, site, area)) > to_beat:
                to_beat = fit
                self.finding = text

    def _mistakes(self, scans: list[Scan], suspects: list[int]) -> Iterator[tuple[str, Mending]]:
        looks = Looks.joined([scan.looks for scan in scans])
        yield "the array's elements seem to be numbered the other way round", _mirrored
        if looks.is_line:  # only its directions depend on the heights
            for error in _HEIGHT_ERRORS:
                side = "higher" if error > 0 else "lower"
                text = f"the stations seem to be {abs(error):.0f} m {side} than configured"
                yield f"{text}; check their heights, and the array's", _raised(error)
        for first, second in combinations(sorted(set(suspects) & set(looks.stations.tolist())), 2):
            text = f"the names of the stations {self._names[first]} and {self._names[second]} seem to be swapped"
            yield text, _swapped(first, second, looks)


def _mirrored(looks: Looks) -> Looks:
    return replace(looks, arrivals=replace(looks.arrivals, directions=-looks.arrivals.directions))


def _raised(error: float) -> Mending:
    return lambda looks: replace(looks, heights=looks.heights + error)


def _swapped(first: int, second: int, all_looks: Looks) -> Mending:
    """`all_looks` tell where the stations are."""
    examples = np.zeros(all_looks.stations.max() + 1, int)
    examples[all_looks.stations] = np.arange(len(all_looks))
    examples[[first, second]] = examples[[second, first]]

    def mend(looks: Looks) -> Looks:
        rows = examples[looks.stations]
        return replace(
            looks,
            stations=all_looks.stations[rows],
            positions=all_looks.positions[rows],
            heights=all_looks.heights[rows],
        )

    return mend

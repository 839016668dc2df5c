"""When no pose explains the scans, searches them again as they would be without each of the usual mistakes."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from .map_check import HIGH, IN_FEET, MIRRORED, MapCheck, Mistake, renumbered
from .pose_filter import PoseFilter
from .scan import Looks, Scan
from .site_model import SiteModel

_FIRST_DISTANCE = 5.0  # m without an explanation before the first round; each further one waits twice as long
_LONGEST_DISTANCE = 40.0  # m between rounds at most
_MOST_SUSPECTS = 4  # stations whose names are tried on each other
_HEIGHT_ERRORS = (-4.0, -2.0, 2.0, 4.0)  # m
_USUAL_HEIGHT = 2.5  # m of a site's lowest station above the array
_GOOD_FIT = 0.6  # that mending a mistake must give; reflections among racks reach about 0.5 by chance
_BETTER = 0.15  # and by which it must improve the fit
_TIE = 0.05  # between two searches of the same scans; within it, the mistake that is tried first is named


class SurveyCheck:
    """Runs one search for each scan, so that a round does not hold up the poses."""

    def __init__(self, names: list[str], has_initial_pose: bool = False) -> None:
        self._names = names
        self._map = MapCheck(may_wait=len(names) > 1 and not has_initial_pose)  # one station shows no scale
        self._wait = _FIRST_DISTANCE  # m
        self._since: float | None = None  # the odometry's distance at which the wait began
        self._untried: deque[Mistake] = deque()  # in this round
        self._scans: list[Scan] = []  # that the round searches
        self._to_beat = 0.0  # the fit that a mistake must give to be named
        self._finding: str | None = None

    @property
    def finding(self) -> str | None:
        """A round tries more mistakes than the map's check, so its finding comes first."""
        return self._finding or self._map.finding

    @property
    def objection(self) -> str | None:
        """Why no pose may be published."""
        return self.finding or self._map.doubt

    def advance(self, pose_filter: PoseFilter, site: SiteModel, is_doubtful: bool) -> None:
        """After each scan. `is_doubtful` says that the best place leaves loud stations unexplained."""
        self._map.advance(pose_filter, site)
        tracker = pose_filter.tracker
        is_explained = pose_filter.decision.publishes and not is_doubtful
        if tracker is None or (is_explained and (self._finding is None or pose_filter.fits_well)):
            self._clear()
            return

        distance = tracker.odometry.distance
        if self._since is None:
            self._since = distance
        is_urgent = is_doubtful and self._wait == _FIRST_DISTANCE
        if not self._untried and (is_urgent or distance > self._since + self._wait):
            self._since = distance
            self._wait = min(2 * self._wait, _LONGEST_DISTANCE)
            least_in_los = np.argsort(tracker.hypotheses.line_of_sight[0], kind="stable")
            suspects = least_in_los[tracker.in_range[least_in_los]][:_MOST_SUSPECTS].tolist()
            self._begin_round(pose_filter, suspects)
        elif self._untried:
            text, mend = self._untried.popleft()
            fit = pose_filter.finder.best_fit([mend(scan) for scan in self._scans], pose_filter.search_area)
            if fit > self._to_beat:
                self._to_beat = fit + _TIE
                self._finding = text

    def _clear(self) -> None:
        self._wait = _FIRST_DISTANCE
        self._since = None
        self._untried.clear()
        self._finding = None

    def _begin_round(self, pose_filter: PoseFilter, suspects: list[int]) -> None:
        self._scans = pose_filter.finder.scans
        unmended = pose_filter.finder.best_fit(self._scans, pose_filter.search_area)
        if unmended > _GOOD_FIT + _BETTER:
            self._finding = None
            return
        self._to_beat = max(unmended + _BETTER, _GOOD_FIT)
        self._untried = deque(self._mistakes(self._scans, suspects))

    def _mistakes(self, scans: list[Scan], suspects: list[int]) -> Iterator[Mistake]:
        looks = Looks.joined([scan.looks for scan in scans])
        yield IN_FEET
        yield MIRRORED
        yield _in_looks("the array's elements seem to be numbered the other way round", renumbered)
        if (lowest := float(looks.heights.min())) > HIGH:
            text = "the stations seem to be far lower than configured; z counts from the robot's floor, not the sea"
            yield _in_looks(text, _raised(_USUAL_HEIGHT - lowest))
        if looks.is_line:  # only its directions depend on the heights
            for error in _HEIGHT_ERRORS:
                side = "higher" if error > 0 else "lower"
                text = f"the stations seem to be {abs(error):.0f} m {side} than configured"
                yield _in_looks(f"{text}; check their heights, and the array's", _raised(error))
        for first, second in combinations(sorted(set(suspects) & set(looks.stations.tolist())), 2):
            text = f"the names of the stations {self._names[first]} and {self._names[second]} seem to be swapped"
            yield _in_looks(text, _swapped(first, second, looks))


def _in_looks(text: str, mend: Callable[[Looks], Looks]) -> Mistake:
    return Mistake(text=text, mend=lambda scan: replace(scan, looks=mend(scan.looks)))


def _raised(error: float) -> Callable[[Looks], Looks]:
    return lambda looks: replace(looks, heights=looks.heights + error)


def _swapped(first: int, second: int, all_looks: Looks) -> Callable[[Looks], Looks]:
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

"""Tests whether the site file is in feet, or mirrored, from the first scans on.

Such a site has a pose that fits for some metres, so waiting until no pose fits would publish it. But the best pose fits
better still once the scans are mended. In a sound site it soon fits worse, and the mistake is not tested again.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...config.plausibility import FEET_PER_METRE, MIRRORED_SITE, SITE_IN_FEET
from .pose_filter import PoseFilter
from .scan import Looks, Scan
from .site_model import PlannedSite, SiteModel

HIGH = 6.0  # m above the array; a station above people's heads reads this high in feet, and few real sites do
_FIRST_DISTANCE = 0.5  # m before the first test; a line tells a mirrored site only by moving
_LEAST_SPACING = 1.0  # m between two tests; beyond that, the distance driven doubles
_MOST_SPACING = 10.0  # m
_SCALE_DISTANCE = 5.0  # m before feet are tested, by when one test mostly decides
_URGENT_SCALE_DISTANCE = 2.0  # m, likewise while the first pose waits for it
_LONGEST_DISTANCE = 20.0  # m after which a mistake without a clear lead is ruled out
_THINNEST = 0.05  # width over length of the stations' layout; on one line, they are their own mirror image

# Fits are as `Finder.best_fit` gives them. The limits come from ray-traced sites.
_CLEAR_GAIN = 0.18  # over the plain fit, that shows a mistake; with rings, sound sites among racks gave up to 0.15
_CLEAR_GAIN_IF_SHARP = 0.11  # echoes seldom meet a narrow beam by chance; with a line of 16, they gave up to 0.09
_SHARP = 0.1  # beamwidth; a line of 12 or more
_RULED_OUT = -0.15  # a mistake's lead: the sum of what mending it has added to the fits
_MOST_LEAD = 0.3  # so that a wrong finding, as from a push at the start, falls within a test or two


class Mistake(NamedTuple):
    text: str
    mend: Callable[[Scan], Scan]


def _stretched(scan: Scan) -> Scan:
    """With the odometry in the site's unit."""
    odometry = scan.odometry._replace(x=scan.odometry.x * FEET_PER_METRE, y=scan.odometry.y * FEET_PER_METRE)
    return replace(scan, looks=replace(scan.looks, places=scan.looks.places * FEET_PER_METRE), odometry=odometry)


def renumbered(looks: Looks) -> Looks:
    """As an array whose elements are numbered the other way round would have heard them."""
    return replace(looks, arrivals=replace(looks.arrivals, directions=-looks.arrivals.directions))


def _mirrored(scan: Scan) -> Scan:
    """As the robot's mirror image would have taken it. A line's direction cosines stay the same."""
    looks = replace(scan.looks, places=scan.looks.places.conj(), facings=-scan.looks.facings)
    if not looks.is_line:
        looks = renumbered(looks)
    return replace(scan, looks=looks, odometry=scan.odometry._replace(y=-scan.odometry.y, yaw=-scan.odometry.yaw))


IN_FEET = Mistake(text=SITE_IN_FEET, mend=_stretched)
MIRRORED = Mistake(text=MIRRORED_SITE, mend=_mirrored)
_UNIT_IN_DOUBT = (
    "needs a few metres of driving, or an initial pose, since the stations are so high that the site may be in feet"
)


class MapCheck:
    def __init__(self, may_wait: bool) -> None:
        """With `may_wait`, a site that looks as if it were in feet gets no pose until that is ruled out."""
        self._leads = {IN_FEET: 0.0, MIRRORED: 0.0}  # of the mistakes that are not ruled out
        self._found: Mistake | None = None
        self._may_be_in_feet = may_wait
        self._start: float | None = None  # the odometry's distance at the first scan
        self._next_distance = _FIRST_DISTANCE  # m from there, at which a test is due

    @property
    def finding(self) -> str | None:
        return self._found.text if self._found else None

    @property
    def doubt(self) -> str | None:
        """Why a pose has to wait, although nothing is found."""
        return _UNIT_IN_DOUBT if self._may_be_in_feet and IN_FEET in self._leads else None

    def advance(self, pose_filter: PoseFilter, site: SiteModel) -> None:
        """After each scan."""
        if not self._leads or not (scans := pose_filter.finder.scans):
            return
        # A floor plan is in metres, and so are stations that lie on it.
        if scans[-1].looks.heights.min() < HIGH or isinstance(site, PlannedSite):
            self._may_be_in_feet = False
        if self._start is None:
            self._start = scans[-1].odometry.distance
        driven = scans[-1].odometry.distance - self._start
        if driven < self._next_distance:
            return
        self._next_distance = driven + min(max(driven, _LEAST_SPACING), _MOST_SPACING)
        if mistakes := self._testable(scans):
            self._test(mistakes, scans, pose_filter)
        least_lead = _RULED_OUT if driven < _LONGEST_DISTANCE else -_RULED_OUT
        self._leads = {mistake: lead for mistake, lead in self._leads.items() if lead > least_lead}
        if self._found and self._leads.get(self._found, 0) <= 0:
            self._found = None

    def _testable(self, scans: list[Scan]) -> list[Mistake]:
        """The open mistakes that these scans could show. After a loss, they span less than the whole drive."""
        driven = scans[-1].odometry.distance - scans[0].odometry.distance
        places = np.unique(Looks.joined([scan.looks for scan in scans]).positions)
        if len(places) < 2:
            return []
        width, length = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(places.real, places.imag))))
        can_show = {
            IN_FEET: driven >= (_URGENT_SCALE_DISTANCE if self._may_be_in_feet else _SCALE_DISTANCE),
            MIRRORED: driven >= _FIRST_DISTANCE and width > _THINNEST * length,
        }
        return [mistake for mistake in self._leads if can_show[mistake]]

    def _test(self, mistakes: list[Mistake], scans: list[Scan], pose_filter: PoseFilter) -> None:
        def fit_of(some: list[Scan]) -> float:
            return pose_filter.finder.best_fit(some, pose_filter.search_area)

        plain = fit_of(scans)
        to_beat = plain + (_CLEAR_GAIN_IF_SHARP if scans[-1].looks.beamwidths[0] < _SHARP else _CLEAR_GAIN)
        for mistake in mistakes:
            fit = fit_of([mistake.mend(scan) for scan in scans])
            self._leads[mistake] = min(self._leads[mistake] + fit - plain, _MOST_LEAD)
            if fit > to_beat:
                to_beat = fit
                self._found = mistake

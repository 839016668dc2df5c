"""Keeps the latest scans, and searches them now and then, so that a pose which was pruned can return."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ...core.geometry import Floats, between, compose, inverse
from ...inputs.odometry import OdometryState
from ..base import Area, Start
from .hypotheses import Hypotheses
from .motion import WHEEL_ERRORS, Motion, diagonals
from .prior import Prior
from .scan import Scan
from .scorer import Scorer
from .search import Proposals, propose
from .site_model import SiteModel, UnknownSite
from .tracker import Tracker

_WINDOW = 240  # looks; about 20 m, over which ordinary odometry still keeps a shape
_GROWTH = 0.35  # share by which the looks must have grown for the next search
_MOST_OFTEN = 3  # looks between searches at least
_RAREST = 70  # and at most
_SHORT_WINDOW = 4  # every other search takes only this part of the scans, in case the odometry has failed
_LEAST_TO_SHORTEN = 80  # looks
_WORTH_RETRACING = 9.0  # nats below the best proposal
_RIVAL = 3.0  # nats by which a proposal must outscore a published pose, to be retraced beside it
VAGUEST_START = np.array([2.0, 2.0, 0.35])  # m, m, rad; standard deviations


class _Kept(NamedTuple):
    scan: Scan
    log_prior: float  # the weight that was elsewhere before the scan


class Published(NamedTuple):
    pose: Floats  # at the last scan
    fits_well: bool


class Found(NamedTuple):
    tracker: Tracker  # has followed the scans from each proposal
    log_prior: float  # the weight that its hypotheses were drawn from
    log_rest: float | None  # what the search leaves of that weight, if it had every scan since the robot was lost
    repeats: int  # earlier searches that had every scan too; 0 if this one had not


class Finder:
    def __init__(self, start: Start, area: Area, motion: Motion, usual_range: float, stations: int) -> None:
        self._start = start
        self._area = area
        self._motion = motion
        self._range = usual_range  # m
        self._stations = stations
        self._rng = np.random.default_rng(0)
        self._window: deque[_Kept] = deque()
        self._in_window = 0  # looks
        self._count = 0  # looks since the start, or since the robot was lost
        self._next_count = 0  # at which a search is due
        self._searches = 0
        self._whole_searches = 0  # that were retraced through every scan since then
        self._known: set[int] = set()  # stations; a new one may decide the pose of a robot that stands
        self._was_lost = False
        self.since = start.odometry  # the start, or the loss

    @property
    def scans(self) -> list[Scan]:
        return [kept.scan for kept in self._window]

    @property
    def is_due(self) -> bool:
        return bool(self._window) and self._count >= self._next_count

    def add(self, scan: Scan, log_prior: float) -> None:
        self._window.append(_Kept(scan=scan, log_prior=log_prior))
        self._count += len(scan.looks)
        self._in_window += len(scan.looks)
        if not self._known.issuperset(stations := scan.looks.stations.tolist()):
            self._known.update(stations)
            self.hasten()
        while self._in_window > _WINDOW and len(self._window) > 1:
            self._in_window -= len(self._window.popleft().scan.looks)

    def forget(self, now: OdometryState) -> None:
        """The robot has been lost, so the scans may be from another place."""
        self._window.clear()
        self._count = 0
        self._in_window = 0
        self._whole_searches = 0
        self._was_lost = True
        self.since = now
        self.hasten()

    def hasten(self) -> None:
        self._next_count = 0

    def search(self, site: SiteModel, area: Area, published: Published | None, has_published: bool) -> Found | None:
        """None when no proposal challenges the published pose."""
        self._next_count = self._count + min(max(int(_GROWTH * self._count), _MOST_OFTEN), _RAREST)
        self._searches += 1
        kept = list(self._window)
        is_short = self._in_window >= _LEAST_TO_SHORTEN and self._searches % 2 == 1
        if is_short and published is not None and published.fits_well:
            return None
        if is_short:
            kept = kept[-max(len(kept) // _SHORT_WINDOW, 1) :]
        scans = [each.scan for each in kept]
        is_whole = self._in_window == self._count and not is_short
        from_start = is_whole and not self._was_lost

        origin = self._start.odometry if from_start else scans[0].odometry
        step = between(origin.pose, scans[-1].odometry.pose)
        prior = Prior(
            self._area if from_start else area,
            site,
            step,
            likely_area=self._likely_area() if from_start else None,
            heading=self._heading(origin) if from_start or not has_published else None,
        )
        proposals = propose(Scorer(scans, site, self._range, self._rng), prior, self._rng)
        margin = -_WORTH_RETRACING if from_start else _RIVAL
        if published is not None and not _challenges(proposals, published.pose, margin):
            return None

        tracker = Tracker(self._born(proposals, prior, step, kept[0].log_prior), origin, self._motion, self._range)
        for scan in scans:
            tracker.follow(scan, site)
        if not is_whole:
            return Found(tracker=tracker, log_prior=kept[0].log_prior, log_rest=None, repeats=0)
        repeats = self._whole_searches
        self._whole_searches += 1
        return Found(tracker=tracker, log_prior=kept[0].log_prior, log_rest=proposals.log_rest, repeats=repeats)

    def best_fit(self, scans: list[Scan], area: Area) -> float:
        """How well the best pose fits these scans: about 1 when it explains all their looks, and 0 when none."""
        site = UnknownSite()  # a floor plan's reflections would add to the score, but not to its ceiling
        prior = Prior(area, site, between(scans[0].odometry.pose, scans[-1].odometry.pose))
        rng = np.random.default_rng(0)
        scorer = Scorer(scans, site, self._range, rng)
        return float(propose(scorer, prior, rng).scores.max()) / scorer.ceiling()

    def _likely_area(self) -> Area | None:
        """Of a start that was too vague for a hypothesis of its own."""
        start = self._start
        return None if start.area == self._area or is_sharp(start) else start.area

    def _heading(self, origin: OdometryState) -> tuple[float, float] | None:
        """The given heading carried on to `origin`, and its standard deviation."""
        start = self._start
        if start.yaw is None or is_sharp(start):
            return None
        _, drift = self._motion.drift(start.odometry, origin)
        return start.yaw + origin.yaw - start.odometry.yaw, math.sqrt(start.yaw_stddev**2 + drift)

    def _born(self, proposals: Proposals, prior: Prior, step: Floats, log_prior: float) -> Hypotheses:
        """At the first scan, each with the share of the prior that its proposal stands for."""
        good = proposals.scores > proposals.scores.max() - _WORTH_RETRACING
        poses = compose(proposals.poses[good], inverse(step))
        back = poses - proposals.poses[good]  # an error of the heading swings this lever
        jacobians = np.tile(np.eye(3), (len(poses), 1, 1))
        jacobians[:, 0, 2] = -back[:, 1]
        jacobians[:, 1, 2] = back[:, 0]
        covariances: Floats = jacobians @ np.linalg.inv(proposals.information[good]) @ jacobians.transpose(0, 2, 1)
        diagonals(covariances)[:, :2] += (WHEEL_ERRORS.scale * math.hypot(step[0], step[1])) ** 2
        poses, covariances, log_masses = prior.gaussians(poses, covariances)
        return Hypotheses.at(poses, covariances, log_masses + log_prior, self._stations)


def is_sharp(start: Start) -> bool:
    """Whether the start is known well enough for a hypothesis. From a vaguer one, the associations would be luck."""
    return start.belief is not None and bool((start.belief.covariance.diagonal() <= VAGUEST_START**2).all())


def _challenges(proposals: Proposals, pose: Floats, margin: float) -> bool:
    is_own = proposals.stand_for(pose)
    own = proposals.scores[is_own].max(initial=-np.inf)
    return bool((proposals.scores[~is_own] > own + margin).any())

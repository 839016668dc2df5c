"""Keeps the latest looks, and searches them now and then, so that a pose which was pruned can return."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ...core.geometry import Floats, between, compose, inverse
from ...inputs.odometry import OdometryState
from ..base import Area, Start
from .hypotheses import Hypotheses
from .look import Look
from .motion import KIND_CHANCES, WHEEL_ERRORS, WHEELS, Motion
from .prior import Prior
from .scorer import Scorer
from .search import Proposals, propose
from .site_model import SiteModel
from .tracker import Tracker

_WINDOW = 300  # looks; about 25 m, over which ordinary odometry still keeps a shape
_GROWTH = 0.3  # share by which the looks must have grown for the next search
_RAREST = 60  # looks between searches at most
_SETTLE = 0.2  # s for which a search waits, so that the other stations' looks are in
_SHORT_WINDOW = 4  # every other search takes only this part of the looks, in case the odometry has failed
_LEAST_TO_SHORTEN = 80  # looks
_WORTH_RETRACING = 8.0  # nats below the best proposal
_RIVAL = 3.0  # nats by which a proposal must outscore a published place, to be retraced beside it
_WITH_ALL_KINDS = 4  # proposals that are tried with every kind of odometry
_VAGUEST_START = np.array([2.0, 2.0, 0.35])  # m, m, rad
_KEPT_AFTER_LOSS = 0.3  # s of looks; those that showed the loss are from the new place already


class _Kept(NamedTuple):
    look: Look
    log_prior: float  # the weight that was elsewhere before the look


class Found(NamedTuple):
    tracker: Tracker  # has followed the looks from each proposal
    log_prior: float  # the weight that its hypotheses were drawn from
    log_rest: float | None  # what the search leaves of that weight, if it had every look since the robot was lost


class Finder:
    def __init__(self, start: Start, area: Area, motion: Motion, usual_range: float, stations: int) -> None:
        self._start = start
        self._area = area
        self._motion = motion
        self._range = usual_range  # m
        self._stations = stations
        self._rng = np.random.default_rng(0)
        self._window: deque[_Kept] = deque(maxlen=_WINDOW)
        self._count = 0  # looks since the start, or since the robot was lost
        self._next_count = 1  # at which a search is due
        self._due = math.inf  # s
        self._searches = 0
        self._was_lost = False
        self.since = start.travel  # the start, or the loss

    @property
    def looks(self) -> list[Look]:
        return [kept.look for kept in self._window]

    @property
    def has_all_looks(self) -> bool:
        return self._count <= _WINDOW

    def add(self, look: Look, log_prior: float) -> None:
        self._window.append(_Kept(look=look, log_prior=log_prior))
        self._count += 1
        if self._count >= self._next_count:
            self._due = min(self._due, look.travel.time + _SETTLE)

    def forget(self, log_prior: float) -> None:
        """The robot has been lost, so the earlier looks may be from another place."""
        now = self._window[-1].look.travel
        looks = [look for look in self.looks if look.travel.time >= now.time - _KEPT_AFTER_LOSS]
        self._window = deque((_Kept(look=look, log_prior=log_prior) for look in looks), _WINDOW)
        self._count = len(looks)
        self._was_lost = True
        self.since = now
        self.hasten()

    def hasten(self) -> None:
        if self._window:
            self._due = min(self._due, self._window[-1].look.travel.time + _SETTLE)

    def is_due(self, time: float) -> bool:
        return time >= self._due

    def search(self, site: SiteModel, area: Area, published: Floats | None, has_published: bool) -> Found | None:
        """None when no proposal challenges the `published` pose, which holds at the last look."""
        self._due = math.inf
        self._next_count = self._count + min(max(int(_GROWTH * self._count), 1), _RAREST)
        self._searches += 1
        kept = list(self._window)
        is_short = len(kept) >= _LEAST_TO_SHORTEN and self._searches % 2 == 1
        if is_short:
            kept = kept[-(len(kept) // _SHORT_WINDOW) :]
        looks = [each.look for each in kept]
        is_whole = self.has_all_looks and not is_short
        from_start = is_whole and not self._was_lost

        origin = self._start.travel if from_start else looks[0].travel
        step = between(origin.pose, looks[-1].travel.pose)
        prior = Prior(
            self._area if from_start else area,
            site,
            step,
            likely_area=self._likely_area() if from_start else None,
            heading=self._heading(origin) if from_start or not has_published else None,
        )
        proposals = propose(Scorer(looks, site, self._range, self._rng), prior, self._rng)
        if published is not None and not _challenges(proposals, published, -_WORTH_RETRACING if from_start else _RIVAL):
            return None

        tracker = Tracker(self._born(proposals, prior, step, kept[0].log_prior), origin, self._motion, self._range)
        for look in looks:
            tracker.follow(look, site, None if has_published else self._area)
        return Found(tracker=tracker, log_prior=kept[0].log_prior, log_rest=proposals.log_rest if is_whole else None)

    def best_fit(self, looks: list[Look], site: SiteModel, area: Area) -> float:
        """How well the best pose fits these looks: 1 when it explains all of them, and 0 when none."""
        prior = Prior(area, site, between(looks[0].travel.pose, looks[-1].travel.pose))
        rng = np.random.default_rng(0)
        scorer = Scorer(looks, site, self._range, rng)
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
        _, drift = self._motion.drift(start.travel, origin)
        return start.yaw + origin.yaw - start.travel.yaw, math.sqrt(start.yaw_stddev**2 + drift)

    def _born(self, proposals: Proposals, prior: Prior, step: Floats, log_prior: float) -> Hypotheses:
        """At the first look, each with the share of the prior that its proposal stands for."""
        good = proposals.scores > proposals.scores.max() - _WORTH_RETRACING
        poses = compose(proposals.poses[good], inverse(step))
        stddevs = proposals.stddevs[good]
        stddevs[:, :2] = np.hypot(stddevs[:, :2], WHEEL_ERRORS.scale * math.hypot(step[0], step[1]))
        poses, stddevs, log_masses = prior.gaussians(poses, stddevs)
        born = Hypotheses.at(poses, stddevs[:, :, None] ** 2 * np.eye(3), log_masses + log_prior, self._stations)
        ranks = np.repeat(np.arange(len(poses)), np.count_nonzero(KIND_CHANCES))
        return born[(ranks < _WITH_ALL_KINDS) | (born.kinds == WHEELS)]


def is_sharp(start: Start) -> bool:
    """Whether the start is known well enough for a hypothesis. From a vaguer one, the associations would be luck."""
    return start.belief is not None and bool((start.belief.covariance.diagonal() <= _VAGUEST_START**2).all())


def _challenges(proposals: Proposals, pose: Floats, margin: float) -> bool:
    is_own = proposals.stand_for(pose)
    own = proposals.scores[is_own].max(initial=-np.inf)
    return bool((proposals.scores[~is_own] > own + margin).any())

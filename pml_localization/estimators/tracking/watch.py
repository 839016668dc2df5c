"""Searches now and then while the robot is followed, in case the tracks hold a wrong pose that fits by chance."""

import math
from collections.abc import Callable

import numpy as np

from ...core.geometry import between, compose
from ..base import Belief, Start
from .candidates import Candidates
from .finder import Finder
from .follower import Follower
from .motion import Motion
from .search import Findings

_FIRST, _GROWTH, _SETTLED, _RAREST = 30.0, 1.5, 160.0, 600.0  # independent bursts between searches
_CONFIRMING = 3  # stations in view that leave no room for a better pose
_EFFORT = 0.4  # share of a searching update's work
_ABANDONED, _RIVAL = 0.06, 0.95  # shares of a search's weight
_OUTSCORED = 5.0  # log likelihood by which a rival must lead


class Watch:
    def __init__(self, finder: Finder, motion: Motion, stations: int) -> None:
        self._finder, self._motion, self._stations = finder, motion, stations
        self.begin(None)

    def begin(self, found_from: Start | None) -> None:
        """A pose that a search has just found from that start is on probation: later searches must keep finding it."""
        self._probation, self._interval = found_from, _FIRST

    def objects(self, follower: Follower, belief: Belief, anywhere: Callable[[Follower], Start]) -> bool:
        finder, now = self._finder, follower.now
        enough = min(_CONFIRMING, len(finder.histories))
        if finder.news > self._interval and not finder.busy:
            self._interval = min(_GROWTH * self._interval, _RAREST)
            self._probation = self._probation if self._interval < _SETTLED else None
            if self._probation or follower.in_view() < enough:
                finder.begin(self._probation or anywhere(follower), now)
            finder.news = 0.0
        if (findings := finder.work(_EFFORT)) is None:
            return False
        candidates = Candidates(self._motion, findings, self._stations, rich=False)
        candidates.follow(now, None)
        if candidates.tracks.weights @ candidates.near(belief.pose[None])[0] > _ABANDONED:
            return False
        if self._probation:
            return True
        rival = candidates.leading()
        step = between(now.pose, findings.prior.travel.pose)
        return rival.sum() > _RIVAL and candidates.in_view(rival) >= enough and _outscores(findings, belief, step)


def _outscores(findings: Findings, belief: Belief, step: np.ndarray) -> bool:
    """Whether the best pose that was drawn fits much better than any that the belief allows, `step` away."""
    spread = belief.covariance + np.diag([findings.cell_sizes.mean()] * 2 + [0.03]) ** 2
    own = compose(np.random.default_rng(0).multivariate_normal(belief.pose, spread, 100), step)
    best, own_best = (findings.likelihoods(poses).prod(axis=0).max() for poses in (findings.poses, own))
    return bool(best > own_best * math.exp(_OUTSCORED))

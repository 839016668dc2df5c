"""Finds the robot: repeats the search as sightings come in, and says when one place is left."""

import math

import numpy as np

from ...core.geometry import Floats
from ...core.status import Scene
from ...inputs.odometry import Travel
from ..base import Belief, Start
from .candidates import Candidates
from .finder import Finder
from .follower import Follower
from .links import Links
from .motion import Motion
from .retrace import Retrace
from .sighting import Sighting

# Shares of the weight at the likeliest place: to give a pose, and to go on giving it.
_LEADING, _STILL_LEADING = 0.88, 0.7
# After a short way, three bearings fit some pose exactly even when one is an image. So more is asked at first.
_EARLY_LEADING, _EARLY_BURSTS = 0.98, (110.0, 280.0)
_STEADY, _STEADY_LEADING = 5, 0.75  # a place that has kept the lead for this many searches needs less
_SURE = 0.99  # a place with less must lead in two searches running
# Two stations fit some pose whether they are in view or not. This log evidence shows that their ranges agree too.
_PAIR, _PAIR_AMONG_MANY = 0.5, 3.5
_RICH_LEADING, _RICH_HOLD = 0.99, 40.0  # among rich echoes: the share, and for how many bursts before the search ends
_LEAST_BURSTS, _PATIENCE = 40.0, 200.0  # independent bursts before the search ends, and to wait for all stations
_GROWTH, _LEAST_NEWS, _MOST_NEWS = 0.15, 4.0, 30.0  # a search begins when the bursts have grown by this share
_MIRRORED = 3.0  # log evidence by which the array's mirror image must fit better to be believed
_MIRROR_EVERY = 6  # searches
_HOPELESS = 1000.0  # independent bursts
_STANDING = 0.3  # m


class Acquisition:
    def __init__(self, finder: Finder, motion: Motion, links: Links, start: Start, bursts: float = 0.0) -> None:
        self._finder, self._motion, self._links, self.start = finder, motion, links, start
        self._bursts, self._searches, self._now = bursts, 0, start.travel
        self._candidates: Candidates | None = None
        self._held: Candidates | None = None  # while the same search runs for the mirrored array
        self._retrace: Retrace | None = None
        self._mirrored = False
        self._share, self._leading_since = 0.0, math.inf
        self._weights: Floats = np.zeros(0)  # of the candidates at the likeliest place
        self._in_view = self._defended = 0  # stations that speak for that place; later searches that it has led too
        self.found: Follower | None = None  # once the search has ended

    def update(self, now: Travel, sighting: Sighting | None) -> Belief | None:
        self._now = now
        self._bursts += sighting.novelty if sighting else 0
        if self._candidates is not None:
            self._candidates.follow(now, sighting)
        renewed = self._retrace is None and self._search()
        if (candidates := self._candidates) is None:
            return None
        if renewed or candidates.rich:
            self._judge(candidates)
        if self._leading_since == math.inf:
            return None
        belief = candidates.tracks.belief(self._weights)
        if candidates.rich:
            if self._bursts < _LEAST_BURSTS:
                return None
            # Meanwhile, tracks that hold more stations may overtake. With one station there are none.
            heard, held = len(self._finder.histories), self._bursts - self._leading_since
            if heard == 1 or held > (_RICH_HOLD if self._in_view == heard else _PATIENCE):
                self.found = Follower(candidates.keep(self._weights), self._motion, self._links)
            return belief
        if self._bursts < _LEAST_BURSTS:
            return belief
        if self._retrace is not None and self._retrace.update(sighting):
            self.found = self._retrace.result(belief, now)
        elif renewed and (self._share >= _SURE or self._defended >= _STEADY or self._bursts > self._leading_since):
            self._retrace = Retrace(belief, now, self._finder.sightings(), self._motion, self._links)
        # A pose that was given early goes on. Otherwise the retrace checks it first.
        return belief if self._leading_since < _LEAST_BURSTS else None

    def _judge(self, candidates: Candidates) -> None:
        self._weights = candidates.leading()
        self._share = float(self._weights.sum())
        self._in_view = candidates.in_view(self._weights, leading=self._leading_since < math.inf)
        leads = self._share >= self._enough(candidates) and not self._mirrored and self._is_supported(candidates)
        self._leading_since = min(self._leading_since, self._bursts) if leads else math.inf

    def _enough(self, candidates: Candidates) -> float:
        if candidates.rich:
            return _RICH_LEADING
        if self._leading_since < math.inf:
            return _STILL_LEADING
        if self._finder.in_a_room:
            return _LEADING
        if self._defended >= _STEADY and self._bursts >= _EARLY_BURSTS[1]:
            return _STEADY_LEADING
        return float(np.interp(self._bursts, _EARLY_BURSTS, (_EARLY_LEADING, _LEADING)))

    def _is_supported(self, candidates: Candidates) -> bool:
        heard = len(self._finder.histories)
        if self._in_view < (2 if self.start.yaw is None else 1):
            return False
        if candidates.rich or heard == 1 or self._in_view >= 3 or self._finder.in_a_room:
            return True
        return math.log(candidates.findings.evidence) >= (_PAIR if heard == 2 else _PAIR_AMONG_MANY)

    def missing(self) -> str:
        """What it would take to decide."""
        heard = len(self._finder.histories)
        if heard < 2 and self.start.yaw is None:
            return "needs a second station, or a starting heading and motion"
        if self._now.distance - self.start.travel.distance < _STANDING:
            return "needs motion"
        if heard < 2:
            return "needs motion across the line to the station, or a second station"
        return (
            f"the likeliest place holds {self._share:.0%} of the weight; needs more motion, or another station in view"
        )

    def warnings(self) -> list[str]:
        if self._mirrored:
            return ["poor fit: the array's mirror image fits better; its elements may be numbered the other way round"]
        if self._bursts > _HOPELESS and len(self._finder.histories) > 1:
            return ["poor fit: no pose explains the bearings; check the array, its mount and the stations' positions"]
        return []

    def scene(self) -> Scene:
        if self._candidates is None:
            return Scene()
        tracks = self._candidates.tracks
        return Scene(tracks.means[:, :3].copy(), tracks.weights / tracks.weights.sum())

    def _search(self) -> bool:
        """Does this update's share of the searching. True when that has brought new candidates."""
        finder = self._finder
        # In a room a few bursts decide, and a search is quick.
        due = 0.5 if finder.in_a_room and self._bursts < _LEAST_BURSTS else max(_GROWTH * self._bursts, _LEAST_NEWS)
        if not finder.busy and finder.news >= min(due, _MOST_NEWS):
            finder.begin(self.start, self._now)
        if (findings := finder.work()) is None:
            return False
        if self._held is not None:
            self._mirrored = math.log(findings.evidence / self._held.findings.evidence) > _MIRRORED
            candidates, self._held = self._held, None
        else:
            self._searches += 1
            candidates = Candidates(self._motion, findings, self._links.stations, rich=self._links.richness > 0.5)
            # An array that is numbered backwards sees a mirrored world, which looks right from a wrong pose.
            if not candidates.rich and (candidates.leading().sum() >= _LEADING or not self._searches % _MIRROR_EVERY):
                self._held = candidates
                finder.mirror()
                return self._search()
        if self._candidates is not None:
            candidates.inherit(self._candidates)
        candidates.follow(self._now, None)
        if self._candidates is not None and not self._candidates.rich:
            before = self._candidates.tracks.belief(self._weights).pose
            if candidates.tracks.weights @ candidates.near(before[None])[0] > 0.5:
                self._defended += 1
            else:  # the lead has changed hands
                self._defended, self._leading_since = 0, math.inf
        self._candidates = candidates
        return True

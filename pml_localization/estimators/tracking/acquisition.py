"""Finds the robot: repeats the search as sightings come in, and says when one place is left."""

import math

from ...odometry import Travel
from ...status import Scene
from ..base import Belief, Start
from .candidates import Candidates
from .finder import Finder
from .motion import Motion
from .search import Findings
from .sighting import Sighting
from .tracks import Tracks

# Shares of the weight at the likeliest place: to give a pose, to go on giving it, and to end the search.
_LEADING, _STILL_LEADING, _DECIDED = 0.93, 0.7, 0.97
_RICH_LEADING = 0.99
_LEAST_BURSTS, _PATIENCE = 40.0, 300.0  # independent bursts: before the search ends, and after which leading will do
_GROWTH, _MOST_NEWS = 0.12, 25.0  # a search begins when the bursts have grown by this share, or by this many
_MIRRORED = 3.0  # log evidence by which the array's mirror image must fit better to be believed
_MIRROR_EVERY = 6  # searches
_HOPELESS = 1000.0  # independent bursts
_SHARED_ERRORS = 1.5  # on the covariance; stretches share more of their errors than the search allows for
_STANDING = 0.3  # m


class Acquisition:
    def __init__(self, finder: Finder, motion: Motion, start: Start, stations: int, bursts: float = 0.0) -> None:
        self._finder, self._motion, self._start, self._stations = finder, motion, start, stations
        self._bursts, self._searches, self._now = bursts, 0, start.travel
        self._candidates: Candidates | None = None
        self._held: Findings | None = None  # while the same search runs for the mirrored array
        self._mirrored = False
        self._share, self._leading_since = 0.0, math.inf
        self.found: Tracks | None = None  # once the search has ended

    def update(self, now: Travel, sighting: Sighting | None, rich: bool) -> Belief | None:
        self._now = now
        self._bursts += sighting.novelty if sighting else 0
        if self._candidates is not None:
            self._candidates.follow(now, sighting)
        renewed = self._search(rich)
        if (candidates := self._candidates) is None:
            return None
        weights = candidates.leading()
        self._share = float(weights.sum())
        enough = _RICH_LEADING if rich else _LEADING if self._leading_since == math.inf else _STILL_LEADING
        in_view = candidates.in_view(weights) if rich else len(self._finder.histories)
        if self._mirrored or self._share < enough or in_view < (2 if self._start.yaw is None else 1):
            self._leading_since = math.inf
            return None
        self._leading_since = min(self._leading_since, self._bursts)
        belief = candidates.tracks.belief(weights)
        if not rich:
            belief = Belief(belief.pose, belief.covariance * _SHARED_ERRORS)
        sure = in_view == len(self._finder.histories) if rich else renewed and self._share >= _DECIDED
        if self._bursts >= _LEAST_BURSTS and (sure or self._bursts - self._leading_since > _PATIENCE):
            self.found = candidates.keep(weights) if rich else Tracks.at(belief, now, self._stations)
        return belief

    def missing(self) -> str:
        """What it would take to decide."""
        heard = len(self._finder.histories)
        if heard < 2 and self._start.yaw is None:
            return "needs a second station, or a starting heading and motion"
        if self._now.distance - self._start.travel.distance < _STANDING:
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

    def _search(self, rich: bool) -> bool:
        """Does this update's share of the searching. True when that has brought new candidates."""
        finder = self._finder
        if not finder.busy and finder.news >= min(_GROWTH * self._bursts, _MOST_NEWS):
            finder.begin(self._start, self._now)
        if (findings := finder.work()) is None:
            return False
        if self._held is not None:
            self._mirrored = math.log(findings.evidence / self._held.evidence) > _MIRRORED
            findings, self._held = self._held, None
            candidates = Candidates(self._motion, findings, self._stations, rich)
        else:
            self._searches += 1
            candidates = Candidates(self._motion, findings, self._stations, rich)
            # An array that is numbered backwards sees a mirrored world, which looks right from a wrong pose.
            if not rich and (candidates.leading().sum() >= _LEADING or not self._searches % _MIRROR_EVERY):
                self._held = findings
                finder.mirror()
                return self._search(rich)
        if self._candidates is not None:
            candidates.inherit(self._candidates)
        candidates.follow(self._now, None)
        self._candidates = candidates
        return True

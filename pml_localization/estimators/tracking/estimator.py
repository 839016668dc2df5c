import math

import numpy as np

from ...config.site import Config
from ...geometry import between, compose
from ...radio.array import AntennaArray
from ...status import Scene
from ..base import Belief, Observation, Start, search_area
from .candidates import Candidates
from .finder import Finder
from .links import Links
from .motion import KIND_CHANCES, Motion
from .sighting import Sighting
from .tracks import Tracks

_MOST_TRACKS = 9
_LEADING, _DECIDED, _RICH = 0.9, 0.95, 0.999
_SEARCH_EVERY, _WATCH_EVERY = 0.15, 150.0
_DOUBT, _UNEXPLAINED = 7.0, 0.15
_OUTSCORED = 3.0
_INFLATE = 1.5
LOG = None


class PseudoMlTracking:
    def __init__(self, config: Config, array: AntennaArray, start: Start) -> None:
        self._motion, self._links = Motion(config.odometry), Links(config, array)
        self._area, self._now, self._start = search_area(config), start.travel, start
        corners = np.array(
            [*np.reshape(self._area, (2, 2)).T, *(each.position[:2] for each in config.stations.values())]
        )
        self._finder = Finder(self._motion, max(1.5 * float(np.hypot(*np.ptp(corners, axis=0))), 10))
        self._tracks: Tracks | None = None
        self._candidates: Candidates | None = None
        self._doubt, self._doubt_since, self._lost = 0.0, 0.0, False
        self._looks = self._richness = 0.0
        self.reason = "searching"
        if start.belief is not None:
            self._tracks = Tracks(
                np.tile(start.belief.pose, (3, 1)),
                start.belief.covariance + 1e-8 * np.eye(3),
                KIND_CHANCES.copy(),
                np.arange(3),
                start.travel,
                len(config.stations),
            )

    def update(self, observation: Observation) -> Belief | None:
        if observation.travel.time > self._now.time:
            self._now = observation.travel
        sighting = self._links.sight(observation)
        if sighting is not None:
            self._finder.remember(sighting)
            self._looks += sighting.novelty
            self._richness += (sighting.richness - self._richness) * sighting.novelty / min(self._looks, 30)
        if self._tracks is not None:
            self._follow(self._tracks, sighting)
            if not self._lost:
                self._watch(self._tracks)
            if not self._lost:
                return self._tracks.belief()
        return self._find(sighting)

    def _follow(self, tracks: Tracks, sighting: Sighting | None) -> None:
        tracks.predict(self._motion, self._now)
        if sighting is None:
            return
        credence = self._links.credence(sighting, tracks.distance_to(sighting))
        association = tracks.update(sighting, credence)
        tracks.tidy(_MOST_TRACKS)
        if not self._lost:
            self._links.learn(sighting, association.in_view, association.surprise)
        if self._doubt == 0:
            self._doubt_since = self._now.time
        self._doubt = min(
            max(
                self._doubt
                - association.log_ratio
                + _UNEXPLAINED * sighting.novelty * credence * (1 - sighting.richness) * (1 - association.in_view),
                0,
            ),
            2 * _DOUBT,
        )
        if LOG is not None:
            LOG.append(
                (
                    self._now.time,
                    sighting.station,
                    association.in_view,
                    credence,
                    self._links._links[sighting.station].scatter,
                    self._doubt,
                    *np.bincount(tracks.kinds, tracks.weights, 3),
                    len(tracks.weights),
                )
            )
        if self._doubt > _DOUBT and not self._lost:
            self._lose(self._doubt_since)
        elif self._lost and self._doubt == 0 and not self._outscored:
            self._lost, self._candidates = False, None

    def _lose(self, since: float, outscored: bool = False) -> None:
        self._lost, self._looks, self._outscored = True, 0.0, outscored
        if not outscored:
            self._finder.forget(since)
        self._start = self._anywhere()

    def _anywhere(self) -> Start:
        x, y = self._tracks.belief().pose[:2]
        west, east, south, north = self._area
        return Start((min(west, x - 5), max(east, x + 5), min(south, y - 5), max(north, y + 5)), self._now)

    def _watch(self, tracks: Tracks) -> None:
        finder = self._finder
        if (
            not finder.busy
            and finder.news > _WATCH_EVERY
            and sum(tracks.views[0, station] < 0.5 for station in finder.histories) >= min(2, len(finder.histories) - 1)
        ):
            finder.begin(self._anywhere(), self._now)
        if (findings := finder.work(0.3)) is None:
            return
        if Candidates(self._motion, findings, len(self._links.names), False).leading().sum() < _LEADING:
            return
        belief = tracks.belief()
        draws = np.random.default_rng(0).multivariate_normal(
            belief.pose, belief.covariance + np.diag([0.3, 0.3, 0.03]) ** 2, 100
        )
        own = findings.likelihoods(compose(draws, between(self._now.pose, findings.prior.travel.pose))).max()
        if math.log(findings.evidence / own) > _OUTSCORED:
            self._lose(-math.inf, True)

    def _find(self, sighting: Sighting | None) -> Belief | None:
        finder = self._finder
        if self._candidates is not None:
            self._candidates.follow(self._now, sighting)
        if not finder.busy and finder.news >= min(max(_SEARCH_EVERY * self._looks, 0.3), 25):
            finder.begin(self._start, self._now)
        if (findings := finder.work()) is not None:
            earlier, self._candidates = (
                self._candidates,
                Candidates(self._motion, findings, len(self._links.names), self._richness > 0.5),
            )
            if earlier is not None:
                self._candidates.inherit(earlier)
            self._candidates.follow(self._now, None)
        if (candidates := self._candidates) is None:
            return None
        inside = candidates.leading()
        self.share = share = inside.sum()
        if share < (_RICH if candidates.rich else _LEADING):
            return None
        belief = candidates.tracks.belief(inside)
        if share >= _DECIDED and self._looks > 20 and (candidates.rich or findings is not None):
            if not candidates.rich:
                belief = Belief(belief.pose, belief.covariance * _INFLATE)
                self._tracks = Tracks(
                    np.tile(belief.pose, (3, 1)),
                    belief.covariance,
                    KIND_CHANCES.copy(),
                    np.arange(3),
                    self._now,
                    len(self._links.names),
                )
            else:
                candidates.tracks.weights = inside
                candidates.tracks.prune(64)
                self._tracks = candidates.tracks
            self._lost, self._doubt, self._candidates = False, 0.0, None
        return belief

    def warnings(self) -> list[str]:
        return []

    def scene(self) -> Scene:
        return Scene()

import math

import numpy as np

from ...config.site import Config
from ...radio.array import AntennaArray
from ...status import Scene
from ..base import Belief, Observation, Start, search_area
from .finder import Finder
from .links import Links
from .motion import KIND_CHANCES, Motion
from .sighting import Sighting
from .tracks import Tracks

_MOST_TRACKS = 9
_LEADING, _DECIDED = 0.9, 0.99
_SEARCH_EVERY, _WATCH_EVERY = 0.15, 100.0
_DOUBT, _UNEXPLAINED = 7.0, 0.15
_OUTSCORED = 5.0
_INFLATE = 2.0
LOG = None


class PseudoMlTracking:
    def __init__(self, config: Config, array: AntennaArray, start: Start) -> None:
        self._motion, self._links = Motion(config.odometry), Links(config, array)
        self._finder = Finder(self._motion, start, len(config.stations))
        self._area, self._now = search_area(config), start.travel
        self._tracks: Tracks | None = None
        self._doubt, self._doubt_since, self._lost = 0.0, 0.0, False
        self._looks = 0.0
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
            self._finder.start = Start(self._area, start.travel)

    def update(self, observation: Observation) -> Belief | None:
        if observation.travel.time > self._now.time:
            self._now = observation.travel
        sighting = self._links.sight(observation)
        if sighting is not None:
            self._finder.remember(sighting)
            self._looks += sighting.novelty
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
            self._lost = False
            self._finder.stop()

    def _lose(self, since: float, outscored: bool = False) -> None:
        self._lost, self._looks, self._outscored = True, 0.0, outscored
        self._finder.stop()
        self._finder.forget(self._now, since)
        self._finder.start = self._anywhere()

    def _anywhere(self) -> Start:
        x, y = self._tracks.belief().pose[:2]
        west, east, south, north = self._area
        return Start((min(west, x - 5), max(east, x + 5), min(south, y - 5), max(north, y + 5)), self._now)

    def _watch(self, tracks: Tracks) -> None:
        finder = self._finder
        due = finder.news > _WATCH_EVERY and sum(tracks.views[0, station] < 0.5 for station in finder.histories) >= min(
            2, len(finder.histories) - 1
        )
        if due:
            finder.start = self._anywhere()
        findings = finder.work(self._now, due, every=2, budget=0.3)
        if findings is None:
            return
        share, inside = finder.leading(rivals := finder.tracks_from(findings))
        if share < _LEADING:
            return
        from ...geometry import between, compose

        belief = tracks.belief()
        draws = np.random.default_rng(0).multivariate_normal(
            belief.pose, belief.covariance + np.diag([0.3, 0.3, 0.03]) ** 2, 100
        )
        own = findings.scores(compose(draws, between(self._now.pose, findings.travel.pose))).max()
        if findings.log_evidence - own > _OUTSCORED:
            self._lose(-math.inf, True)

    def _find(self, sighting: Sighting | None) -> Belief | None:
        finder = self._finder
        if sighting is not None:
            finder.follow(sighting, self._now)
        findings = finder.work(self._now, finder.news >= min(max(_SEARCH_EVERY * self._looks, 0.3), 20))
        if findings is not None:
            finder.adopt(findings, self._now)
        if (candidates := finder.candidates) is None:
            return None
        candidates.predict(self._motion, self._now)
        share, inside = finder.leading(candidates)
        self.share = share
        if share < _LEADING:
            return None
        belief = candidates.belief(inside)
        if share >= _DECIDED and self._looks > 20:
            if finder.richness() < 0.5:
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
                candidates.weights = inside
                candidates.prune(64)
                self._tracks = candidates
            self._lost, self._doubt = False, 0.0
            finder.stop()
        return belief

    def warnings(self) -> list[str]:
        return []

    def scene(self) -> Scene:
        return Scene()

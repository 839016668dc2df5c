"""The default estimator: finds the robot, follows it, and finds it again when it is lost."""

import math

import numpy as np

from ...config.site import Config
from ...core.status import Scene
from ...radio.array import AntennaArray
from ..base import Belief, Observation, Start, search_area
from .acquisition import Acquisition
from .finder import Finder
from .follower import Follower
from .links import Links
from .motion import Motion
from .tracks import Tracks
from .watch import Watch

_SURROUNDINGS = 5.0  # m about the last pose that a new search covers, beside the search area


class PseudoMlTracking:
    def __init__(self, config: Config, array: AntennaArray, start: Start) -> None:
        self._names, self._area, self._now = list(config.stations), search_area(config), start.travel
        self._motion, self._links = Motion(config.odometry), Links(config, array)
        corners = np.array(
            [*np.reshape(self._area, (2, 2)).T, *(each.position[:2] for each in config.stations.values())]
        )
        self._finder = Finder(self._motion, float(np.hypot(*np.ptp(corners, axis=0))))
        self._mount_height, self._watch = 0.0, Watch(self._finder, self._motion, len(self._names))
        self._follower: Follower | None = None
        self._acquisition: Acquisition | None = None
        if start.belief is not None and Tracks.can_start_at(start.belief):
            self._follower = Follower(
                Tracks.at(start.belief, start.travel, len(self._names)), self._motion, self._links
            )
        else:
            self._acquisition = Acquisition(self._finder, self._motion, self._links, start)

    @property
    def reason(self) -> str:
        if self._acquisition is None:
            return "searching: needs a snapshot"
        if self._follower is not None:
            return f"lost: {self._follower.lost}; {self._acquisition.missing()}"
        return f"searching: {self._acquisition.missing()}"

    def update(self, observation: Observation) -> Belief | None:
        if observation.travel.time > self._now.time:
            self._now, self._mount_height = observation.travel, observation.mount[2]
        # Find the paths, and keep them for searches.
        sighting = self._links.sight(observation, following=self._acquisition is None)
        if sighting is not None:
            self._finder.remember(sighting)

        # Associate the direct path along each track, for as long as the tracks explain what is heard.
        if (follower := self._follower) is not None:
            follower.update(self._now, sighting)
            if follower.lost is None and (belief := self._confirm(follower)) is not None:
                return belief
            if self._acquisition is None:
                bursts = self._finder.forget(before=follower.trusted_until)
                self._acquisition = Acquisition(
                    self._finder, self._motion, self._links, self._anywhere(follower), bursts
                )

        # Otherwise score every pose again, so that one which was pruned can return.
        assert self._acquisition is not None
        belief = self._acquisition.update(self._now, sighting)
        if (found := self._acquisition.found) is not None:
            self._watch.begin(None if self._links.richness > 0.5 else self._acquisition.start)
            self._follower, self._acquisition = found, None
            return self._confirm(found) if found.lost is None else None
        return belief

    def warnings(self) -> list[str]:
        found = self._links.fit.warnings()
        if self._acquisition is not None:
            return found + self._acquisition.warnings()
        discounted = self._follower.discounted() if self._follower else []
        text = "station discounted: {} is loud but not where it should be; it is reflected, or its position is wrong"
        return found + [text.format(self._names[station]) for station in discounted]

    def scene(self) -> Scene:
        if self._acquisition is not None:
            return self._acquisition.scene()
        return self._follower.scene(self._names, self._mount_height) if self._follower else Scene()

    def _confirm(self, follower: Follower) -> Belief | None:
        """The follower's belief, unless it has become too vague or a search knows better."""
        belief = follower.belief()
        if self._acquisition is not None:  # the tracks have come back by themselves
            self._acquisition = None
            self._finder.stop()
        if self._watch.objects(follower, belief, self._anywhere):
            follower.trusted_until = -math.inf
            follower.give_up("another pose fits the bearings better")
        elif follower.is_vague(belief.covariance):
            follower.give_up("too long without a station in view")
        return follower.with_lasting_errors(belief) if follower.lost is None else None

    def _anywhere(self, follower: Follower) -> Start:
        belief, (west, east, south, north) = follower.belief(), self._area
        (x, y, _), reach = belief.pose, _SURROUNDINGS + 3 * math.sqrt(belief.covariance[0, 0] + belief.covariance[1, 1])
        return Start(
            (min(west, x - reach), max(east, x + reach), min(south, y - reach), max(north, y + reach)), self._now
        )

"""Follows a robot that has been found, and says when it may not be there any more."""

import cmath
import math

import numpy as np

from ...core.geometry import Floats
from ...core.status import Bearings, Scene
from ...inputs.odometry import Travel
from ..base import Belief
from .links import Links
from .motion import Motion
from .sighting import Sighting
from .tracks import Association, Tracks

_MOST_TRACKS, _MOST_RICH_TRACKS = 9, 24
# Doubt is the log odds that have built up against the tracks since they last explained what was heard.
_DOUBT = 6.0
_UNEXPLAINED = 0.04  # for each independent burst that is loud enough to be in view, and is not where it should be
_LEAP, _LEAP_WEIGHT, _MOST_LEAP = 8.0, 0.25, 2.0  # dB that fading explains; doubt for each one more; and at most
_MOST_GUESS, _MOST_YAW_GUESS = 1.0, 0.2  # m and rad of unmeasured motion, past which association is luck
_VAGUE_YAW, _VAGUE_SHARE = 0.4, 0.5  # standard deviations that are no pose: in rad, and as a share of a station's range
_BARELY = 0.25  # m, or ten times the rad, over which moving the tracks can wait for a sighting
_SILENCE, _SILENCE_DOUBT = 3.0, 1.5  # s, and the doubt that driving on through it leaves
_LASTING, _MOST_LASTING = 0.035, 0.01  # beamwidths, and rad; a small array's tracks allow for more by themselves
_RECENT = 5.0  # s
_DISCOUNTED = 20.0  # independent bursts, loud and out of place, after which a station is named


class Follower:
    def __init__(self, tracks: Tracks, motion: Motion, links: Links) -> None:
        self.tracks, self._motion, self._links = tracks, motion, links
        self.lost: str | None = None  # the cause
        self.now, self.trusted_until = tracks.travel, tracks.travel.time
        self._belief: Belief | None = None
        self._doubt, self._may_return = 0.0, True
        self._latest: dict[int, tuple[Sighting, Association]] = {}
        self._ranges: dict[int, float] = {}
        self._unexplained: dict[int, float] = {}
        self._credences: dict[int, float] = {}

    def update(self, now: Travel, sighting: Sighting | None) -> None:
        then, self.now = self.tracks.travel, now
        barely = max(now.distance - then.distance, 10 * (now.turned - then.turned)) < _BARELY
        if sighting is None and barely and now.guessed_position == then.guessed_position and now.time >= then.time:
            return
        self.tracks.predict(self._motion, now)
        self._belief = None
        if (
            abs(now.guessed_position - then.guessed_position) > _MOST_GUESS**2
            or abs(now.guessed_yaw - then.guessed_yaw) > _MOST_YAW_GUESS**2
        ):
            self.trusted_until = now.time
            self.give_up("the odometry missed some motion")
        elif now.time - then.time > _SILENCE and now.distance - then.distance > _MOST_GUESS and self.lost is None:
            # The odometry may have restarted unnoticed meanwhile, so the bearings must confirm the pose first.
            self.lost, self._doubt = "nothing was heard for a while", max(self._doubt, _SILENCE_DOUBT)
        if sighting is None or not self._may_return:
            return
        distance = self._ranges[sighting.station] = self.tracks.distance_to(sighting)
        credence = self._credences[sighting.station] = self._links.levels.credence(sighting, distance)
        association = self.tracks.update(sighting, self._links.scatter(sighting), credence)
        self.tracks.tidy(_MOST_RICH_TRACKS if sighting.richness else _MOST_TRACKS)
        self._latest[sighting.station] = sighting, association
        if self.lost is None:
            self._links.learn(sighting, association, credence)
        self._weigh_doubt(sighting, association, credence)

    def belief(self) -> Belief:
        """Over the short way since the tracks last moved, the odometry is taken as it is."""
        belief = self._belief = self._belief or self.tracks.belief()
        if self.now is self.tracks.travel:
            return belief
        then, (x, y, yaw) = self.tracks.travel, belief.pose.tolist()
        step = complex(self.now.x - then.x, self.now.y - then.y) * cmath.rect(1, yaw - then.yaw)
        return Belief(np.array([x + step.real, y + step.imag, yaw + self.now.yaw - then.yaw]), belief.covariance)

    def with_lasting_errors(self, belief: Belief) -> Belief:
        """The array's own errors, and those that come back with each visit to a place, never average out."""
        if not self._latest:
            return belief
        sighting, ranges = next(iter(self._latest.values()))[0], sorted(self._ranges.values())
        angle = min(_LASTING * sighting.beamwidth, _MOST_LASTING) * (1 - self._links.richness)
        shift = (angle * ranges[(len(ranges) - 1) // 2]) ** 2
        return Belief(belief.pose, belief.covariance + np.array([[shift, 0, 0], [0, shift, 0], [0, 0, angle**2]]))

    def give_up(self, cause: str) -> None:
        self.lost, self._may_return = cause, False

    def is_vague(self, covariance: Floats) -> bool:
        reach = _VAGUE_SHARE * max(self._ranges.values(), default=math.inf)
        return bool(covariance[2, 2] > _VAGUE_YAW**2 or covariance[0, 0] + covariance[1, 1] > reach**2)

    def in_view(self) -> int:
        now = self.tracks.travel.time
        return sum(each.in_view > 0.5 and abs(now - seen.travel.time) < _RECENT for seen, each in self._latest.values())

    def discounted(self) -> list[int]:
        return [station for station, bursts in self._unexplained.items() if bursts > _DISCOUNTED]

    def scene(self, names: list[str], mount_height: float) -> Scene:
        pose, bearings = self.tracks.belief().pose, {}
        ahead = np.exp(1j * pose[2])
        for station, (sighting, association) in self._latest.items():
            lever, facing = sighting.array_from(self.tracks.travel)
            origin, angles = complex(*pose[:2]) + lever * ahead, sighting.directions
            if sighting.cone:  # drawn on the station's side of the line, and at its elevation
                sight = (complex(*sighting.position[:2]) - origin) / (facing * ahead)
                slant = math.hypot(abs(sight), sighting.position[2]) / max(abs(sight), 1e-6)
                angles = math.copysign(1, sight.imag) * np.arccos((angles * slant).clip(-1, 1))
            place = np.array([origin.real, origin.imag, mount_height])
            bearings[names[station]] = Bearings(place, angles + np.angle(facing * ahead), association.path)
        return Scene(self.tracks.means[:, :3].copy(), self.tracks.weights / self.tracks.weights.sum(), bearings)

    def _loud(self) -> int:
        return max(1, sum(credence > 0.5 for credence in self._credences.values()))

    def _weigh_doubt(self, sighting: Sighting, association: Association, credence: float) -> None:
        unexplained = sighting.novelty * credence * (1 - association.in_view)
        kept = 1 - sighting.novelty * max(association.in_view / 4, 0.02)
        self._unexplained[sighting.station] = self._unexplained.get(sighting.station, 0) * kept + unexplained
        leap = min(_LEAP_WEIGHT * max(self._links.levels.leap - _LEAP, 0), _MOST_LEAP)
        leap *= credence * (1 - association.in_view) * (1 - sighting.richness)
        self._doubt = min(max(self._doubt - association.log_ratio + _UNEXPLAINED * unexplained + leap, 0), 2 * _DOUBT)
        if self.lost is None and self._doubt > _DOUBT:
            self.lost = "the bearings no longer fit the pose"
        # One station can fit a wrong pose by chance, so it takes two to come back where two are loud.
        elif self._doubt == 0 and (self.lost is None or self.in_view() >= min(2, self._loud())):
            self.lost, self.trusted_until = None, self.tracks.travel.time

"""The default estimator: turns bursts into scans for the pose filter, and checks the installation beside it."""

import math

import numpy as np

from ...config.site import Config
from ...core.status import Scene
from ...inputs.odometry import OdometryState
from ...radio.array import AntennaArray
from ..base import Belief, Observation, Start
from .diagnosis import Diagnosis
from .drawing import bearings_of
from .finder import VAGUEST_START
from .gathering import ScanGatherer
from .plan_check import PlanCheck
from .pose_filter import PoseFilter
from .scan import Scan
from .site_model import PlannedSite, SiteModel, UnknownSite
from .standstill import Standstill
from .survey_check import SurveyCheck
from .tracker import Followed
from .wiring import WiringCheck

_SILENCE = 3.0  # s after which a station counts as not being heard
_MISSED_BURSTS = 3  # of a station that sends more seldom than that, before it is a silence
_CARRIED_UNSEEN = 0.1  # odds that the robot is elsewhere after a silence, or after a long guessed step


class PseudoMlTracking:
    def __init__(self, config: Config, array: AntennaArray, start: Start) -> None:
        self._names = list(config.stations)
        self._has_heading = start.yaw is not None
        self._now = start.odometry
        self._array_height = 0.0
        self._heard = dict.fromkeys(self._names, -math.inf)  # s; each station's latest burst
        self._intervals = dict.fromkeys(self._names, math.inf)  # s between its last two

        self._standstill = Standstill(array)
        self._filter = PoseFilter(config, start)
        self._gatherer = ScanGatherer(config, array, self._filter.usual_range)
        self._plan: PlanCheck | None = None
        self._has_new_plan = False
        self._wiring = WiringCheck(array)
        self._survey = SurveyCheck(self._names, has_initial_pose=start.belief is not None)
        self._diagnosis = Diagnosis(self._names)
        self._followed: dict[int, Followed] = {}  # each station's latest scan
        self._belief: Belief | None = None  # kept, since stations often share a stamp

    def use_floor_plan(self, site: PlannedSite) -> None:
        self._plan = PlanCheck(site)
        self._has_new_plan = True

    def update(self, observation: Observation) -> Belief | None:
        # Bursts that stay the same overrule the odometry.
        published = self._filter.mode if self._filter.decision.publishes else None
        observation = self._standstill.correct(observation, published)
        self._note(observation)

        if self._has_new_plan:
            self._has_new_plan = False
            self._filter.search_again(self._site)
            self._belief = None
        if (scan := self._gatherer.add(observation)) is not None:
            self._follow(scan)
            self._belief = None

        if not self._publishes:
            return None
        if self._belief is None:
            self._belief = self._filter.belief_at(self._now)
        return self._belief

    @property
    def reason(self) -> str:
        tracker = self._filter.tracker
        has_published = self._filter.decision.has_published
        if self._wiring.fault:
            return f"poor fit: {self._wiring.fault}"
        if tracker is None:
            return "searching: needs a snapshot of each station"
        missing = self._survey.objection or self._diagnosis.missing(
            heard=self._heard_stations(),
            los_share=tracker.hypotheses.line_of_sight[0],
            driven=self._now.distance - self._filter.finder.since.distance,
            has_heading=self._has_heading or has_published,
        )
        return f"lost: {missing}" if has_published else f"searching: {missing}"

    def warnings(self) -> list[str]:
        found = [f"poor fit: {fault}" for fault in (self._wiring.fault, self._survey.finding) if fault]
        if self._plan is not None and self._plan.mismatch:
            found.append(
                f"floor plan does not match: {self._plan.mismatch}; it is set aside. "
                "Check that its origin and resolution put it in the stations' frame"
            )
        if self._standstill.holds:
            found.append("odometry disagrees: it reports motion, but the bursts show that the robot stands")
        if self._filter.mode is not None and self._publishes:
            found += self._diagnosis.warnings(self._filter.mode)
        return found

    def scene(self) -> Scene:
        if self._filter.tracker is None:
            return Scene()
        hypotheses = self._filter.tracker.hypotheses
        weights = np.exp(hypotheses.log_weights - hypotheses.log_weights.max())
        bearings = {
            self._names[station]: bearings_of(self._followed[station], station, self._site, self._array_height)
            for station in self._heard_stations()
            if self._publishes and station in self._followed
        }
        return Scene(hypotheses=hypotheses.means[:, :3].copy(), weights=weights / weights.sum(), bearings=bearings)

    @property
    def _publishes(self) -> bool:
        return self._filter.decision.publishes and not self._wiring.fault and not self._survey.objection

    @property
    def _site(self) -> SiteModel:
        return UnknownSite() if self._plan is None or self._plan.mismatch else self._plan.site

    def _heard_stations(self) -> list[int]:
        """Lately, as measured from the latest burst of any."""
        return [index for index, time in enumerate(self._heard.values()) if time > self._now.time - _SILENCE]

    def _note(self, observation: Observation) -> None:
        odometry = observation.odometry
        station = observation.station
        if odometry.time < self._now.time:
            return
        silence = odometry.time - self._now.time
        was_silent = silence > _SILENCE and silence > _MISSED_BURSTS * min(self._intervals.values())
        if was_silent or _is_wild_guess(self._now, odometry):
            self._filter.lose(math.log(_CARRIED_UNSEEN))
            self._gatherer.restart()
        if odometry != self._now:
            self._belief = None
        self._now = odometry
        self._array_height = observation.mount[2]
        self._intervals[station] = odometry.time - self._heard[station]
        self._heard[station] = odometry.time

    def _follow(self, scan: Scan) -> None:
        stations = scan.looks.stations.tolist()
        for station, burst in zip(stations, self._gatherer.latest_bursts, strict=True):
            self._wiring.add(station, burst)

        losses = self._filter.losses
        followed = self._filter.update(scan, self._site)
        if self._filter.losses > losses:  # a robot that stands must hear its stations anew, too
            self._gatherer.restart()
        if (tracker := self._filter.tracker) is None:
            return

        if followed is not None:
            self._followed.update(dict.fromkeys(stations, followed))
            self._diagnosis.add(followed, tracker)
            if not self._filter.decision.publishes:
                self._diagnosis.forget_place()
            elif self._plan is not None:
                self._plan.add(complex(tracker.hypotheses.places[0]), scan.odometry.distance)
        self._survey.advance(self._filter, self._site, self._diagnosis.is_doubtful)


def _is_wild_guess(start: OdometryState, end: OdometryState) -> bool:
    """Whether so much of this step was guessed, as after a restart of the odometry, that it needs a search."""
    position = end.guessed_position - start.guessed_position
    yaw = end.guessed_yaw - start.guessed_yaw
    return position > VAGUEST_START[0] ** 2 or yaw > VAGUEST_START[2] ** 2

"""The default estimator: one set of hypotheses finds the robot, follows it, and notices when it is lost.

docs/method.md has its equations.
"""

import math

import numpy as np

from ...config.site import Config
from ...core.status import Scene
from ...inputs.odometry import OdometryState
from ...radio.array import AntennaArray
from ..base import Area, Belief, Observation, Start, search_area
from . import model
from .association import Association
from .belief import Place
from .decision import Decision
from .diagnosis import Diagnosis
from .drawing import bearings_of
from .finder import Finder, is_sharp
from .gathering import LookGatherer
from .hypotheses import Hypotheses
from .look import Look
from .motion import Motion
from .plan_check import PlanCheck
from .site_model import PlannedSite, SiteModel, UnknownSite
from .standstill import Standstill
from .survey_check import SurveyCheck
from .tracker import Tracker
from .wiring import WiringCheck

_SILENCE = 3.0  # s after which a station counts as not being heard
_CONFIRMING = 4  # stations that must be heard again after a silence of all
_SURROUNDINGS = 5.0  # m around the last pose that a search covers, beside the search area
_EARLY = 2.0  # s from the start, within which a loss means that the given pose was wrong
_LEAST_RANGE = 3.0  # m
_MOST_CARRIED = 2.3  # nats by which a carried robot may lead, so that the old place can come back


class PseudoMlTracking:
    def __init__(self, config: Config, array: AntennaArray, start: Start) -> None:
        self._names = list(config.stations)
        self._area = search_area(config)
        self._range = _usual_range(config, self._area)
        self._start = start
        self._now = start.travel
        self._array_height = 0.0
        self._heard = np.full(len(self._names), -np.inf)  # s; each station's latest burst
        self._unconfirmed = 0  # bursts that are still needed after a silence

        self._motion = Motion(config.odometry)
        self._standstill = Standstill(array)
        self._gatherer = LookGatherer(config, array, self._range)
        self._finder = Finder(start, self._area, self._motion, self._range, len(self._names))
        self._unknown_site = UnknownSite(self._range)
        self._plan: PlanCheck | None = None
        self._wiring = WiringCheck(array)
        self._survey = SurveyCheck(self._names)
        self._diagnosis = Diagnosis(self._names)
        self._associations: dict[int, tuple[Association, int]] = {}  # each station's latest, with its best row

        # A given pose is a prior: most of the weight is there, and the rest is elsewhere.
        self._tracker: Tracker | None = None
        self._place: Place | None = None
        self._belief: Belief | None = None  # of that place now, kept since stations often share a stamp
        self._log_elsewhere = 0.0
        if start.belief is not None and is_sharp(start):
            covariance = start.belief.covariance + 1e-8 * np.eye(3)
            given = Hypotheses.at(
                start.belief.pose[None], covariance[None], np.log([model.GIVEN_POSE]), len(self._names)
            )
            self._tracker = Tracker(given.pruned(), start.travel, self._motion, self._range)
            self._log_elsewhere = math.log(1 - model.GIVEN_POSE)
            self._place = Place.of(given, self._log_elsewhere, start.travel)
        self._decision = Decision(self._range, given=self._place)

    def use_floor_plan(self, site: PlannedSite) -> None:
        self._plan = PlanCheck(site)
        self._finder.hasten()

    def update(self, observation: Observation) -> Belief | None:
        # Bursts that stay the same overrule the odometry.
        observation = self._standstill.correct(observation, self._place if self._decision.publishes else None)
        self._note(observation)

        # A search adds the poses that the set lacks, each with its true weight.
        if self._finder.is_due(observation.travel.time):
            self._search()
            self._decide()

        # Each look moves, weighs and prunes the hypotheses.
        if (look := self._gatherer.add(observation)) is not None:
            self._wiring.add(look.station, observation.burst)
            self._follow(look)
            self._decide()
            self._check_survey(look.travel)

        # A pose is given when nearly all the weight is at one place.
        if self._place is None or not self._publishes:
            return None
        if self._belief is None:
            self._belief = self._place.belief_at(self._now, self._motion, self._range, self._decision.inflation)
        return self._belief

    @property
    def reason(self) -> str:
        if self._wiring.fault:
            return f"poor fit: {self._wiring.fault}"
        if self._tracker is None:
            return "searching: needs a snapshot of each station"
        if self._unconfirmed:
            return "lost: nothing was heard for a while; needs a snapshot of each station"
        missing = self._survey.finding or self._diagnosis.missing(
            heard=np.flatnonzero(self._is_heard).tolist(),
            explained=self._tracker.hypotheses.explained[0],
            way=self._now.distance - self._finder.since.distance,
            has_heading=self._start.yaw is not None or self._decision.has_published,
        )
        return f"lost: {missing}" if self._decision.has_published else f"searching: {missing}"

    def warnings(self) -> list[str]:
        found = [f"poor fit: {fault}" for fault in (self._wiring.fault, self._survey.finding) if fault]
        if self._plan is not None and self._plan.mismatch:
            found.append(
                f"floor plan does not match: {self._plan.mismatch}; it is set aside. "
                "Check that its origin and resolution put it in the stations' frame"
            )
        if self._standstill.holds:
            found.append("odometry disagrees: it reports motion, but the bursts show that the robot stands")
        if self._place is not None and self._publishes:
            found += self._diagnosis.warnings(self._place)
        return found

    def scene(self) -> Scene:
        if self._tracker is None:
            return Scene()
        hypotheses = self._tracker.hypotheses
        weights = np.exp(hypotheses.log_weights - hypotheses.log_weights.max())
        bearings = {
            self._names[station]: bearings_of(association, best, self._site, self._array_height)
            for station, (association, best) in self._associations.items()
            if self._publishes and self._is_heard[station]
        }
        return Scene(hypotheses=hypotheses.means[:, :3].copy(), weights=weights / weights.sum(), bearings=bearings)

    @property
    def _publishes(self) -> bool:
        has_fault = self._wiring.fault or self._survey.finding
        return self._decision.publishes and not self._unconfirmed and not has_fault

    @property
    def _site(self) -> SiteModel:
        return self._unknown_site if self._plan is None or self._plan.mismatch else self._plan.site

    @property
    def _is_heard(self) -> np.ndarray:
        """(stations,) lately, as measured from the latest burst of any."""
        return self._heard > self._heard.max() - _SILENCE

    def _note(self, observation: Observation) -> None:
        travel = observation.travel
        if travel.time < self._now.time:
            return
        self._unconfirmed = max(self._unconfirmed - 1, 0)
        if travel.time > self._now.time + _SILENCE and self._associations:  # the robot may have been carried meanwhile
            self._unconfirmed = min(int(np.count_nonzero(self._is_heard)), _CONFIRMING) - 1
        if travel != self._now:
            self._belief = None
        self._now = travel
        self._array_height = observation.mount[2]
        self._heard[self._names.index(observation.station)] = travel.time

    def _follow(self, look: Look) -> None:
        if self._tracker is None:
            self._finder.add(look, self._log_elsewhere)
            return
        has_published = self._decision.has_published
        association, best = self._tracker.follow(look, self._site, None if has_published else self._area)
        hypotheses = self._tracker.hypotheses
        self._associations[look.station] = (association, best)
        self._diagnosis.add(association, best, hypotheses)
        if self._plan is not None and self._decision.publishes:
            self._plan.add(association, best)

        # However well the set fits, some weight stays elsewhere, for a pose that was pruned to return with.
        log_best = float(hypotheses.log_weights[0])
        log_prior = self._log_elsewhere
        if has_published or not self._finder.has_all_looks:
            log_prior = max(log_prior, log_best + math.log(model.RETURN_CHANCE))
        self._finder.add(look, log_prior)
        self._weigh_elsewhere(look, hypotheses)
        if self._decision.is_trusted and log_best < self._log_elsewhere:
            self._lose(look.travel)

    def _weigh_elsewhere(self, look: Look, hypotheses: Hypotheses) -> None:
        is_heard = self._is_heard
        log_best = float(hypotheses.log_weights[0])
        if self._decision.publishes:
            explained_way = min(look.moved, 1) * float(hypotheses.explained[0, look.station])
            self._log_elsewhere -= model.CONFIRMATION * explained_way / np.count_nonzero(is_heard)
        self._log_elsewhere = max(self._log_elsewhere, log_best + math.log(model.ELSEWHERE_CHANCE))

        # A robot that was carried explains why all stations have stopped fitting at once.
        if self._decision.is_trusted:
            fit = float((hypotheses.log_weights + hypotheses.lately @ is_heard).max()) - log_best
            log_odds = -model.CARRIED_COST - fit
            if log_odds > -1:
                self._log_elsewhere = max(self._log_elsewhere, log_best + min(log_odds, _MOST_CARRIED))

    def _lose(self, now: OdometryState) -> None:
        self._decision.is_trusted = False
        if now.time > self._start.travel.time + _EARLY:
            self._finder.forget(self._log_elsewhere)
        else:
            self._finder.hasten()

    def _search(self) -> None:
        published = None
        if self._tracker is not None and self._decision.publishes:
            published = self._tracker.hypotheses.means[0, :3]
        found = self._finder.search(self._site, self._search_area(), published, self._decision.has_published)
        if found is None:
            return
        if self._tracker is None:
            self._tracker = found.tracker
        else:
            self._tracker.take_over(found.tracker)
        if found.log_rest is not None and not self._decision.is_trusted:
            # The search's coarser scores may not make the rest heavier than the best that was retraced.
            log_rest = min(found.log_rest, max(float(self._tracker.hypotheses.log_weights[0]) - found.log_prior, 0))
            self._log_elsewhere = found.log_prior + float(np.logaddexp(log_rest, math.log(model.NO_POSE_CHANCE)))

    def _decide(self) -> None:
        if self._tracker is None:
            return
        hypotheses = self._tracker.hypotheses
        self._place = Place.of(hypotheses, self._log_elsewhere, self._tracker.travel)
        self._belief = None
        self._decision.consider(
            self._place,
            explained=hypotheses.explained[0, self._is_heard],
            searched_way=self._place.travel.distance - self._finder.since.distance,
            has_plan=self._site is not self._unknown_site,
        )

    def _check_survey(self, travel: OdometryState) -> None:
        if self._tracker is None:
            return
        if self._publishes and len(self._diagnosis.discounted) < 2:
            self._survey.clear()
            return
        order = np.argsort(self._tracker.hypotheses.explained[0], kind="stable")
        self._survey.advance(
            travel.distance,
            looks=lambda: self._finder.looks,
            suspects=order[self._is_heard[order]].tolist(),
            score=lambda looks: self._finder.best_fit(looks, self._site, self._search_area()),
        )

    def _search_area(self) -> Area:
        """A robot that has been followed may have left the configured one."""
        if self._place is None or not self._decision.has_published:
            return self._area
        west, east, south, north = self._area
        x, y = self._place.mean[:2].tolist()
        return (
            min(west, x - _SURROUNDINGS),
            max(east, x + _SURROUNDINGS),
            min(south, y - _SURROUNDINGS),
            max(north, y + _SURROUNDINGS),
        )


def _usual_range(config: Config, area: Area) -> float:
    """Metres from the robot to the stations that it hears, which sets the scale of the site."""
    places = np.array([complex(*station.position[:2]) for station in config.stations.values()])
    if len(places) == 1:
        west, east, south, north = area
        to_middle = abs(places[0] - complex(west + east, south + north) / 2)
        return max(to_middle, (east - west) / 2, _LEAST_RANGE)
    to_neighbours = np.sort(np.abs(places[:, None] - places), axis=1)[:, 1:4]
    return max(0.75 * float(np.median(to_neighbours)), _LEAST_RANGE)

"""One set of hypotheses finds the robot, follows it, and notices when it is lost. docs/method.md has the equations."""

import math

import numpy as np

from ...config.site import Config
from ...inputs.odometry import OdometryState
from ..base import Area, Belief, Start, search_area
from . import model
from .decision import Decision
from .finder import Finder, Published, is_sharp
from .hypotheses import Hypotheses
from .mode import Mode, Twist
from .motion import Motion
from .scan import Scan
from .site_model import SiteModel
from .tracker import Followed, Tracker

_GIVEN_POSE = 0.8  # chance that a given pose is right; people click beside the robot, and files go stale
_SURROUNDINGS = 5.0  # m around the last pose that a search covers, beside the search area
_EARLY = 2.0  # s from the start, within which a loss means that the given pose was wrong
_NEIGHBOURS = 3  # of each station, whose distances set the usual range
_RANGE_SHARE = 0.75  # of their median distance, since the robot drives between the stations
_LEAST_RANGE = 3.0  # m; the stations' heights keep them about this far away
_GOOD_FIT = 0.7  # mean log likelihood ratio of the recent looks; a true pose in the open has twice that


class PoseFilter:
    def __init__(self, config: Config, start: Start) -> None:
        stations = len(config.stations)
        self._start = start
        self._area = search_area(config)
        self.usual_range = _usual_range(config, self._area)  # m
        self._motion = Motion(config.odometry)
        self._beamwidth = 0.0  # rad, in the last scan
        self._richness = 0.0  # likewise
        self._twist = Twist()  # likewise
        self.finder = Finder(start, self._area, self._motion, self.usual_range, stations)
        self.tracker: Tracker | None = None
        self.mode: Mode | None = None
        self.losses = 0

        # The weight of all poses that no hypothesis holds, and of "no pose explains these bursts".
        self._log_elsewhere = 0.0
        if start.belief is not None and is_sharp(start):  # a given pose is a prior, with most of the weight
            covariance = start.belief.covariance + 1e-8 * np.eye(3)
            given = Hypotheses.at(start.belief.pose[None], covariance[None], np.log([_GIVEN_POSE]), stations)
            self.tracker = Tracker(given.pruned(), start.odometry, self._motion, self.usual_range)
            self._log_elsewhere = math.log(1 - _GIVEN_POSE)
            self.mode = Mode.of(given, self._log_elsewhere, start.odometry, self._richness)
        self.decision = Decision(self.usual_range, given=self.mode)

    def update(self, scan: Scan, site: SiteModel) -> Followed | None:
        """Gives the scan as the hypotheses saw it, once there are any."""
        self._beamwidth = float(scan.looks.beamwidths[0])
        self._richness = float(scan.looks.richness[0])
        self._twist = Twist(velocity=scan.velocity, turn_rate=scan.turn_rate)
        self.finder.add(scan, self._log_elsewhere)

        # The scan moves, weighs and prunes the hypotheses.
        followed = None
        if self.tracker is not None:
            followed = self.tracker.follow(scan, site)
            self._weigh_elsewhere(self.tracker)

        # A search adds the poses that the set lacks, each with its true weight.
        if self.finder.is_due:
            self._search(site)

        # A pose is given when nearly all the weight is in one mode.
        self._decide()
        return followed

    def search_again(self, site: SiteModel) -> None:
        """For a site model that has changed, since a robot that stands gives no new scan."""
        self.finder.hasten()
        if self.finder.is_due:
            self._search(site)
            self._decide()

    def lose(self, log_odds: float) -> None:
        """The robot may have been carried off, at these odds. The old mode must prove itself like any other."""
        if self.tracker is None:
            return
        self.tracker.settle()
        self.tracker.hypotheses.cusums[:] = 0
        self._log_elsewhere = float(self.tracker.hypotheses.log_weights[0]) + log_odds
        self.decision.distrust()
        self.finder.forget(self.tracker.odometry)
        self.losses += 1

    def belief_at(self, now: OdometryState) -> Belief | None:
        if self.mode is None or not self.decision.publishes:
            return None
        least_error = model.WALL_ERROR * self._beamwidth
        inflation = self.decision.inflation ** (1 - self._richness)  # among rich echoes no error lasts
        return self.mode.belief_at(now, self._motion, self._twist, inflation, least_error)

    @property
    def fits_well(self) -> bool:
        """Whether a mode is published that explains most of the recent looks."""
        if self.tracker is None or not self.decision.publishes:
            return False
        stations = int(np.count_nonzero(self.tracker.in_range))
        return self.tracker.recent_fit > _GOOD_FIT * model.RECENT_WEIGHT * stations

    @property
    def search_area(self) -> Area:
        """A robot that has been followed may have left the configured one."""
        if self.mode is None or not self.decision.has_published:
            return self._area
        west, east, south, north = self._area
        x, y = self.mode.mean[:2].tolist()
        return (
            min(west, x - _SURROUNDINGS),
            max(east, x + _SURROUNDINGS),
            min(south, y - _SURROUNDINGS),
            max(north, y + _SURROUNDINGS),
        )

    def _weigh_elsewhere(self, tracker: Tracker) -> None:
        hypotheses = tracker.hypotheses
        log_best = float(hypotheses.log_weights[0])
        # However well the set fits, some weight stays elsewhere, for a pose that was pruned to return with.
        settled = log_best - max(tracker.recent_fit, 0)
        self._log_elsewhere = max(self._log_elsewhere, settled + math.log(model.ELSEWHERE_CHANCE))
        if not self.decision.is_trusted:
            return

        # A robot that was carried explains why the stations have stopped fitting at once, for every hypothesis.
        cusum = log_best - float((hypotheses.log_weights - hypotheses.cusums).max())
        if cusum < model.CARRIED_COST and log_best > self._log_elsewhere:
            return
        if tracker.odometry.time < self._start.odometry.time + _EARLY:
            self.decision.distrust()
            self.finder.hasten()
            return
        scan = self.finder.scans[-1]  # is from the new place already
        self.lose(log_odds=0.0)
        self.finder.add(scan, self._log_elsewhere)

    def _search(self, site: SiteModel) -> None:
        published = None
        if self.tracker is not None and self.decision.publishes:
            published = Published(pose=self.tracker.hypotheses.means[0, :3], fits_well=self.fits_well)
        found = self.finder.search(site, self.search_area, published, self.decision.has_published)
        if found is None:
            return
        if self.tracker is None:
            self.tracker = found.tracker
        else:
            self.tracker.take_over(found.tracker, found.repeats)
        if found.log_rest is not None and not self.decision.is_trusted:
            # The search's coarser scores may not make the rest heavier than the best that was retraced.
            log_rest = min(found.log_rest, max(float(self.tracker.hypotheses.log_weights[0]) - found.log_prior, 0))
            self._log_elsewhere = found.log_prior + float(np.logaddexp(log_rest, math.log(model.NO_POSE_CHANCE)))

    def _decide(self) -> None:
        if self.tracker is None:
            return
        hypotheses = self.tracker.hypotheses
        self.mode = Mode.of(hypotheses, self._log_elsewhere, self.tracker.odometry, self._richness)
        los_share = float(np.mean(hypotheses.line_of_sight[0, self.tracker.in_range]))
        self.decision.consider(self.mode, los_share=los_share, recent_fit=self.tracker.recent_fit)


def _usual_range(config: Config, area: Area) -> float:
    """Metres from the robot to the stations that it hears, which sets the scale of the site."""
    places = np.array([complex(*station.position[:2]) for station in config.stations.values()])
    if len(places) == 1:
        west, east, south, north = area
        to_middle = abs(places[0] - complex(west + east, south + north) / 2)
        return max(to_middle, (east - west) / 2, _LEAST_RANGE)
    to_neighbours = np.sort(np.abs(places[:, None] - places), axis=1)[:, 1 : 1 + _NEIGHBOURS]
    return max(_RANGE_SHARE * float(np.median(to_neighbours)), _LEAST_RANGE)

"""Carries a set of hypotheses along the trajectory, one scan at a time."""

import math
from typing import NamedTuple

import numpy as np

from ...core.geometry import Floats
from ...inputs.odometry import OdometryState
from . import measurements, model
from .direct_paths import Association, follow_direct_paths
from .hypotheses import Hypotheses
from .likelihood import lasting_weights
from .motion import LONGEST_SLIP, POOR, SCALE, SLIPPING, STEADY_ERRORS, WHEELS, Motion, diagonals
from .prediction import Prediction, predict_scan
from .scan import Looks, Scan
from .site_model import PlannedSite, SiteModel

_PUSHED_CHANCE = 0.05  # that the robot moves, and not its surroundings, when only the bursts say so
_PUSHED_SCANS = 2  # in a row, before that is believed
_OUT_OF_RANGE = 10.0  # m driven without a look at a station
_RICH = 0.5  # richness from which hypotheses split; below it, pruning would only merge them again
_GRIP_CHANCE = 0.03  # that the wheels have just ceased to slip, which they do after about ten seconds
_ABOUT_AS_HEAVY = 1.0  # nats; a twin that has followed some scans is worth more than a new one


class Followed(NamedTuple):
    """A scan as the hypotheses saw it, before they were pruned."""

    looks: Looks
    prediction: Prediction
    association: Association
    reflections: Floats  # (looks, n, reflections) chance that each of the floor plan's was heard
    best: int  # the hypothesis that it left heaviest


class Tracker:
    def __init__(self, hypotheses: Hypotheses, odometry: OdometryState, motion: Motion, usual_range: float) -> None:
        self.hypotheses = hypotheses
        self.odometry = odometry  # for which the hypotheses hold
        self._motion = motion
        self._range = usual_range  # m
        self._pushed_scans = 0  # in a row
        self._recent_looks = np.zeros(hypotheses.recent.shape[1])  # independent ones, of each station
        self._last_seen = np.full(len(self._recent_looks), -np.inf)  # the odometry's distance at each one's last look

    def follow(self, scan: Scan, site: SiteModel) -> Followed:
        """One step of the filter."""
        looks = scan.looks
        self._pushed_scans = self._pushed_scans + 1 if scan.is_pushed else 0
        self.predict(scan.odometry)
        is_first = ~(self.in_range & np.isfinite(self._last_seen))[looks.stations]
        self._last_seen[looks.stations] = self.odometry.distance
        self.settle(~self.in_range)

        # Among many equal echoes a mean over the associations can lose the direct path, so each hypothesis splits.
        is_rich = bool(looks.richness[0] > _RICH)
        if is_rich:
            self.hypotheses = self.hypotheses[np.tile(np.arange(len(self.hypotheses)), 2)]

        prediction = predict_scan(self.hypotheses, self.odometry, scan, site, self._range)
        predicted_means = self.hypotheses.means.copy()
        association = follow_direct_paths(self.hypotheses, looks, prediction, is_first, is_doubled=is_rich)
        shifts = self.hypotheses.means - predicted_means
        by_peaks = np.log(association.ratios)

        # The elevations and the floor plan's reflections refine what the bearings have given.
        further = []
        heard: Floats = np.zeros(prediction.images.shape)
        if looks.has_elevations:
            further.append(measurements.elevations(prediction, association, shifts))
        if isinstance(site, PlannedSite):
            found = measurements.reflections(self.hypotheses, looks, prediction, association, shifts, is_first)
            further.append(found.measurements)
            by_peaks += found.log_ratios
            heard = found.chances
        if further:
            measurements.update(self.hypotheses, further)

        self._weigh(looks, by_peaks, by_peaks + prediction.log_ratios, association.direct.sum(axis=2), is_first)
        best = int(self.hypotheses.log_weights.argmax())
        self.hypotheses = self.hypotheses.pruned()
        return Followed(looks=looks, prediction=prediction, association=association, reflections=heard, best=best)

    def predict(self, odometry: OdometryState) -> None:
        if odometry.time <= self.odometry.time:
            return
        self._allow_for_other_odometry()
        hypotheses = self.hypotheses
        # Freedom from the odometry also lets a hypothesis follow a reflection, so it has a running cost.
        elapsed = min(odometry.time - self.odometry.time, LONGEST_SLIP)
        hypotheses.log_weights -= (model.SLIPPING_COST * elapsed) * (hypotheses.kinds == SLIPPING)
        self._motion.predict(hypotheses.means, hypotheses.covariances, hypotheses.kinds, self.odometry, odometry)
        self.odometry = odometry

    def take_over(self, other: "Tracker", repeats: int) -> None:
        """Takes on the hypotheses of a tracker that has followed some of the same scans.

        `repeats` earlier searches have drawn from the same prior. Each estimates the same posterior, so the set becomes
        their mean, which also averages out the errors of their linearisations.
        """
        other.predict(self.odometry)
        if repeats:
            self.hypotheses.log_weights += math.log(repeats / (repeats + 1))
            other.hypotheses.log_weights -= math.log(repeats + 1)
        self.hypotheses = self.hypotheses.united(other.hypotheses).pruned()

    def settle(self, stations: np.ndarray | slice = slice(None)) -> None:
        """What these stations' recent looks have added to the weights stays, and their next looks count anew."""
        self.hypotheses.recent[:, stations] = 0
        self._recent_looks[stations] = 0

    @property
    def in_range(self) -> np.ndarray:
        """(stations,) whether each has had a look over the last metres."""
        return self._last_seen >= self._last_seen.max() - _OUT_OF_RANGE

    @property
    def recent_fit(self) -> float:
        """Nats of the best hypothesis's weight that are from the recent looks, and that later ones will replace."""
        return model.RECENT_WEIGHT * float(self.hypotheses.recent[0].sum())

    def _weigh(self, looks: Looks, by_peaks: Floats, log_ratios: Floats, direct: Floats, is_first: np.ndarray) -> None:
        """A reflection points at an image of its station as steadily as the direct path points at the station.

        So a station's recent looks count together as little more than one, and each keeps only a small weight for good.
        Arrays are (looks, n): the log likelihood ratios of the peaks and of the whole look, and a direct path's chance.
        """
        hypotheses = self.hypotheses
        rates = self._averaging_rates(looks)[:, None]
        surplus = log_ratios - hypotheses.recent[:, looks.stations].T
        hypotheses.recent[:, looks.stations] += (rates * surplus).T
        hypotheses.log_weights += model.RECENT_WEIGHT * (rates * surplus).sum(axis=0)
        hypotheses.log_weights += (lasting_weights(looks, self._range) * ~is_first) @ log_ratios

        recent_los = hypotheses.line_of_sight[:, looks.stations].T
        hypotheses.line_of_sight[:, looks.stations] += (rates * (direct - recent_los)).T

        # A CUSUM test for the robot having been carried: the looks fit worse than they did, and worse than no pose.
        drops = -(surplus + by_peaks)[~is_first].sum(axis=0)
        hypotheses.cusums = np.maximum(model.CUSUM_MEMORY * hypotheses.cusums + drops, 0)

    def _averaging_rates(self, looks: Looks) -> Floats:
        """Of a running mean that is a plain one at first."""
        counts = np.minimum(self._recent_looks[looks.stations] + looks.novelties, model.RECENT_LOOKS)
        self._recent_looks[looks.stations] = counts
        return looks.novelties / counts

    def _allow_for_other_odometry(self) -> None:
        """The wheels can begin or cease to slip at any time, and another floor can make the odometry poor."""
        hypotheses = self.hypotheses
        best = int(hypotheses.log_weights.argmax())
        kind = hypotheses.kinds[best]
        if kind == SLIPPING:
            self._keep_twin(best, WHEELS, _GRIP_CHANCE, stand_ins=hypotheses.kinds != SLIPPING)
            return
        slip_chance = _PUSHED_CHANCE if self._pushed_scans >= _PUSHED_SCANS else model.SLIP_CHANCE
        self._keep_twin(best, SLIPPING, slip_chance, stand_ins=hypotheses.kinds == SLIPPING)
        if kind != POOR:
            self._keep_twin(best, POOR, model.POOR_ODOMETRY_CHANCE, stand_ins=self.hypotheses.kinds == POOR)

    def _keep_twin(self, best: int, kind: int, chance: float, stand_ins: np.ndarray) -> None:
        """Adds a copy of the best hypothesis with this kind of odometry, unless a stand-in is about as heavy."""
        log_weight = self.hypotheses.log_weights[best] + math.log(chance)
        if (self.hypotheses.log_weights[stand_ins] > log_weight - _ABOUT_AS_HEAVY).any():
            return
        hypotheses = self.hypotheses[np.append(np.arange(len(self.hypotheses)), best)]
        self.hypotheses = hypotheses
        hypotheses.kinds[-1] = kind
        hypotheses.log_weights[-1] = log_weight
        if kind == POOR:
            diagonals(hypotheses.covariances)[-1, SCALE:] += STEADY_ERRORS[POOR] ** 2

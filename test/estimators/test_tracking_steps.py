"""Single steps of the default estimator, on bursts from free space."""

from dataclasses import replace

import numpy as np
import pytest

from drive_support import LINE, field_drive, only_stations
from pml_localization.core.geometry import LIGHT_SPEED
from pml_localization.estimators.base import Observation
from pml_localization.estimators.tracking.gathering import ScanGatherer
from pml_localization.estimators.tracking.hypotheses import Hypotheses
from pml_localization.estimators.tracking.likelihood import lasting_weights
from pml_localization.estimators.tracking.motion import WHEELS, Motion
from pml_localization.estimators.tracking.prior import Prior
from pml_localization.estimators.tracking.scorer import Scorer
from pml_localization.estimators.tracking.site_model import UnknownSite
from pml_localization.estimators.tracking.tracker import Tracker
from pml_localization.inputs.odometry import OdometryState
from pml_localization.radio.array import AntennaArray
from pml_localization.radio.burst import reduce_burst

CARRIER = 5.9e9  # Hz; the demo's
WAVELENGTH = LIGHT_SPEED / CARRIER
STATION = 0.6 + 10j  # the field's western one
USUAL_RANGE = 20.0  # m
START = 20 + 10j
EASTWARD = np.array([START.real, START.imag, 0.0])


def site(changes=None):
    return field_drive(1, only_stations("west") | {"array.mount": [0.0, 0.0, 4.0, 0.0]} | (changes or {})).config


def scans_of(config, bursts, speed=0.0, turn_rate=0.0):
    """Of a robot that drives east from START or turns there, and hears the station ten times a second."""
    array = AntennaArray.from_settings(config.array)
    gatherer = ScanGatherer(config, array, USUAL_RANGE)
    scans = []
    for time in np.arange(bursts) / 10:
        distance, yaw = speed * time, turn_rate * time
        response = array.steering(WAVELENGTH, np.angle(STATION - START - distance) - yaw)
        burst = reduce_burst(np.outer(response, np.ones(4)), CARRIER, pilots=np.ones(4))
        odometry = OdometryState(time=time, x=distance, yaw=yaw, distance=distance, turned=yaw)
        scans.append(gatherer.add(Observation("west", np.array([0.6, 10, 4]), burst, odometry, config.array.mount)))
    return [scan for scan in scans if scan is not None]


def tracker_at(pose, config, log_weight=0.0):
    made = Hypotheses.at(pose[None], np.diag([1e-4, 1e-4, 0.01])[None], np.array([log_weight]), stations=1)
    return Tracker(made[made.kinds == WHEELS], OdometryState(), Motion(config.odometry), USUAL_RANGE)


def test_at_a_car_s_speed_a_ring_still_pools_its_bursts_and_a_long_line_does_not():
    assert len(scans_of(site({"array.count": 8}), bursts=41, speed=6)) < 15
    assert len(scans_of(site(LINE | {"array.count": 64}), bursts=41, speed=6)) == 40


def test_turning_on_the_spot_adds_to_what_the_looks_count_for_good():
    slow, fast = (scans_of(site(), bursts=20, turn_rate=rate)[-1].looks for rate in (0.1, 0.3))
    assert lasting_weights(fast, USUAL_RANGE) == pytest.approx(3 * lasting_weights(slow, USUAL_RANGE), rel=0.05)
    assert lasting_weights(slow, USUAL_RANGE) > 0.005


def test_a_station_whose_bearings_scatter_counts_for_less_than_a_steady_one():
    def last_independence(error):
        config = site()
        tracker = tracker_at(EASTWARD, config)
        for scan in scans_of(config, bursts=100, speed=0.5):
            arrivals = scan.looks.arrivals
            error = -error
            jittered = replace(arrivals, directions=arrivals.directions + error * arrivals.widths)
            followed = tracker.follow(replace(scan, looks=replace(scan.looks, arrivals=jittered)), UnknownSite())
        return followed.association.independence[0, followed.best]

    assert last_independence(0.5) < last_independence(0.0) / 3


def test_a_proposal_reaches_further_along_the_line_to_a_single_station_than_across_it():
    scorer = Scorer(scans_of(site(), bursts=5), UnknownSite(), USUAL_RANGE, np.random.default_rng(0))
    information = scorer.information(EASTWARD[None])
    prior = Prior((0, 40, 0, 20), UnknownSite(), step=np.zeros(3), heading=(0.0, 0.0))
    _, covariances, _ = prior.gaussians(EASTWARD[None], np.linalg.inv(information))
    along, across, yaw = np.sqrt(covariances[0].diagonal())
    assert along > 2 * across
    assert yaw < 0.002


def test_searches_that_find_the_same_pose_again_do_not_add_to_its_weight():
    config = site()
    tracker = tracker_at(EASTWARD, config, log_weight=2.0)
    before = tracker.hypotheses.log_weights.copy()
    for repeats in (1, 2, 3):
        tracker.take_over(tracker_at(EASTWARD, config, log_weight=2.0), repeats)
    assert tracker.hypotheses.log_weights == pytest.approx(before)

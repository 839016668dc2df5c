"""What the default estimator measures beside a station's bearing."""

import numpy as np
import pytest

from pml_localization.estimators.tracking import likelihood, measurements, model
from pml_localization.estimators.tracking.hypotheses import Hypotheses
from pml_localization.estimators.tracking.link import Heard, Stretch
from pml_localization.estimators.tracking.motion import STATES
from pml_localization.radio.array import AntennaArray
from pml_localization.radio.burst import reduce_burst
from pml_localization.radio.capon import find_arrivals


def test_measurements_taken_together_give_the_kalman_update():
    rng = np.random.default_rng(0)
    hypotheses = Hypotheses.at(np.zeros((1, 3)), np.diag([1.0, 2.0, 0.1])[None], np.zeros(1), stations=2)
    before = hypotheses.covariances.copy()
    slopes = rng.normal(size=(2, len(hypotheses), 3, STATES))
    residuals = rng.normal(size=slopes.shape[:3])
    precisions = rng.uniform(1, 9, size=slopes.shape[:3])
    measurements.update(hypotheses, [measurements.Measurements(slopes, precisions, precisions * residuals)])

    for index, covariance in enumerate(before):
        rows = slopes[:, index].reshape(-1, STATES)
        noise = np.diag(1 / precisions[:, index].ravel())
        gain = covariance @ rows.T @ np.linalg.inv(rows @ covariance @ rows.T + noise)
        assert hypotheses.means[index] == pytest.approx(gain @ residuals[:, index].ravel(), abs=1e-9)
        assert hypotheses.covariances[index] == pytest.approx(covariance - gain @ rows @ covariance, abs=1e-9)


def test_a_floor_plan_weighs_the_echoes_but_not_the_direct_path():
    echo_ratios = np.array([0.2, 10.0, 3.0])
    direct_first = likelihood.plan_ratios(echo_ratios, own_chances=np.array([1.0, 0, 0]))
    all_echoes = likelihood.plan_ratios(echo_ratios, own_chances=np.zeros(3))
    assert direct_first == pytest.approx(1 + model.PLAN_CHANCE * (10 * 3 - 1))
    assert all_echoes == pytest.approx(1 + model.PLAN_CHANCE * (0.2 * 10 * 3 - 1))


def test_a_floor_plan_that_foresees_no_echo_does_not_rule_the_pose_out():
    assert likelihood.plan_ratios(np.full(20, 0.01), own_chances=np.zeros(20)) > 0.1


def test_an_echo_within_the_beam_pulls_a_look_less_than_its_share_of_the_power():
    angles = 2 * np.pi * np.arange(5) / 5
    array = AntennaArray(0.425 * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(5)]))
    direct, echo = array.steering(1.0, np.array([0.0, 0.1]), np.zeros(2)).T
    responses = [direct + 0.6 * np.exp(1j * phase) * echo for phase in np.arange(8) * np.pi / 4]
    bursts = [reduce_burst(np.outer(each, np.ones(4)), 3e8, pilots=np.ones(4)) for each in responses]
    stretch = Stretch.of([Heard(burst, time=0.0, place=0j, facing=0.0) for burst in bursts])
    direction = find_arrivals(array, np.ones(1), stretch.responses[None], most=1).directions[0, 0]
    by_power = 0.1 * 0.6**2 / (1 + 0.6**2)
    assert abs(direction) < by_power / 3

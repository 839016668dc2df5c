"""What the default estimator measures beside a station's bearing."""

import numpy as np
import pytest

from pml_localization.estimators.tracking import likelihood, measurements, model
from pml_localization.estimators.tracking.hypotheses import Hypotheses
from pml_localization.estimators.tracking.link import Heard, PeakLevels, Stretch
from pml_localization.estimators.tracking.mode import Mode
from pml_localization.estimators.tracking.motion import SLIPPING, STATES, WHEELS
from pml_localization.radio.array import AntennaArray
from pml_localization.radio.burst import reduce_burst
from pml_localization.radio.capon import find_arrivals


def test_measurements_taken_together_give_the_kalman_update():
    rng = np.random.default_rng(0)
    hypotheses = Hypotheses.at(np.zeros((1, 3)), np.diag([1.0, 2.0, 0.1])[None], np.zeros(1), stations=2)
    before = hypotheses.covariances.copy()
    jacobians = rng.normal(size=(2, len(hypotheses), 3, STATES))
    residuals = rng.normal(size=jacobians.shape[:3])
    precisions = rng.uniform(1, 9, size=jacobians.shape[:3])
    measurements.update(hypotheses, [measurements.Measurements(jacobians, precisions, precisions * residuals)])

    for index, covariance in enumerate(before):
        rows = jacobians[:, index].reshape(-1, STATES)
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


def test_a_level_that_drops_counts_as_a_fall_until_the_robot_has_driven_on():
    levels = PeakLevels(usual_range=10.0)
    falls = [levels.fall("gate", level, moved=0.4) for level in [-50.0] * 5 + [-65.0] * 60]
    assert falls[4] == 0
    assert falls[10] > 10
    assert falls[-1] == 0


def test_the_level_that_free_space_takes_from_a_robot_that_drives_away_is_no_fall():
    levels = PeakLevels(usual_range=10.0)
    falls = [levels.fall("gate", -20 * np.log10(distance), moved=0.4) for distance in np.arange(10, 40, 0.4)]
    assert max(falls) < 0.1


def mode_with_a_slipping_twin(offset):
    """Of a hypothesis that is good to 0.1 m, and a twin that is good to 0.4 m, at a three-thousandth of its weight."""
    covariances = np.array([np.diag([0.1, 0.1, 0.01]), np.diag([0.4, 0.4, 0.05])]) ** 2
    made = Hypotheses.at(np.array([[0.0, 0, 0], [offset, 0, 0]]), covariances, np.array([0.0, -8.0]), stations=4)
    hypotheses = made[np.flatnonzero(made.kinds == WHEELS)]
    hypotheses.kinds[1] = SLIPPING
    return Mode.of(hypotheses, log_elsewhere=-20.0, odometry=None, richness=0.0)


def test_the_ellipse_takes_in_a_slipping_twin_that_has_parted_before_its_weight_has_grown():
    assert mode_with_a_slipping_twin(0.3).spread < 0.2
    parted = mode_with_a_slipping_twin(1.5)
    assert abs(parted.position) < 0.01
    assert 1.5**2 / parted.covariance[0, 0] < 3

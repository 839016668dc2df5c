import math

import numpy as np
import pytest

from pml_localization import OdometryPose, Velocity
from pml_localization.core.geometry import between, compose
from pml_localization.core.messages import SECOND
from pml_localization.inputs.odometry import OdometryPath
from pml_localization.inputs.time_stamps import StampGate

TICK = SECOND // 10


def path_of(messages):
    path = OdometryPath()
    return path, [path.add(message) for message in messages]


def test_a_step_between_two_poses_leads_from_one_to_the_other():
    start, end = np.random.default_rng(0).uniform(-3, 3, (2, 3))
    np.testing.assert_allclose(compose(start, between(start, end)), end)


def test_poses_are_interpolated_across_the_wrap_and_counted_from_the_first():
    path, _ = path_of([OdometryPose(TICK, 5, 5, math.pi - 0.05), OdometryPose(2 * TICK, 4.8, 5, 0.05 - math.pi)])
    assert path.at(3 * TICK // 2).pose == pytest.approx((0.1, 0.005, 0.05), abs=1e-3)
    assert path.reported_at(3 * TICK // 2).yaw == pytest.approx(math.pi)
    assert path.at(2 * TICK + 1) is None


def test_velocities_are_integrated_along_arcs():
    path, _ = path_of(Velocity(tick * TICK, math.pi, 0, math.pi / 2) for tick in range(21))
    assert path.latest.pose == pytest.approx((0, 4, math.pi), abs=1e-9)


@pytest.mark.parametrize(
    "reported",
    [lambda tick: tick / 10 - 2 * (tick >= 20), lambda tick: 500 if tick == 20 else tick / 10],
    ids=["restart", "outlier"],
)
def test_a_jump_is_coasted_over_and_its_doubt_kept(reported):
    path, jumps = path_of(OdometryPose(tick * TICK, reported(tick), 0, 0) for tick in range(31))
    assert jumps[20]
    assert path.latest.x == pytest.approx(3)
    assert path.latest.guessed_position > 0


@pytest.mark.parametrize(("resumes_at", "guessed"), [(9.0, False), (0.2, True), (2.5, True)])
def test_a_pause_is_not_interpolated_and_is_a_jump_only_after_a_restart(resumes_at, guessed):
    before = [OdometryPose(tick * TICK, tick / 10, 0, 0) for tick in range(41)]
    path, jumps = path_of([*before, OdometryPose(90 * TICK, resumes_at, 0, 0)])
    assert path.at(60 * TICK) is None
    assert jumps[-1] == guessed
    assert path.latest.x > 4


def test_the_doubt_of_a_guessed_step_covers_a_corner_that_was_turned_unseen():
    before = [OdometryPose(tick * TICK, tick / 10, 0, 0) for tick in range(101)]
    path, _ = path_of([*before, OdometryPose(120 * TICK, 0, 0, 0)])
    assert 2 * math.sqrt(path.latest.guessed_yaw) > math.pi / 2


def test_driving_off_in_a_pause_near_the_origin_is_within_the_doubt_though_it_may_be_a_restart():
    before = [OdometryPose(tick * TICK, min(tick, 5) / 10, 0, 0) for tick in range(21)]
    path, _ = path_of([*before, OdometryPose(48 * TICK, 2.5, 0, 0)])
    assert abs(path.latest.x - 2.5) <= 2 * math.sqrt(path.latest.guessed_position)


def test_old_odometry_is_let_go():
    path, _ = path_of(OdometryPose(tick * TICK, 0, 0, 0) for tick in range(1000))
    assert path.at(100 * TICK) is None
    assert path.at(800 * TICK) is not None


@pytest.mark.parametrize(
    ("ticks", "passed"),
    [
        ([100, 102, 101, 102, 103], [100, 102, 103]),
        ([100, 10**6, 101, 0, 102], [100, 101, 102]),
        ([100, 200, 201], [100, 200, 201]),
        ([100, 1, 2, 3, 4, 5, 6], [100, 1, 2, 3, 4, 5, 6]),
    ],
    ids=["swapped", "wild", "pause", "loop"],
)
def test_the_gate_passes_a_leap_of_the_clock_only_when_it_lasts(ticks, passed):
    gate = StampGate()
    admitted = [each for tick in ticks for each in gate.admit(Velocity(tick * TICK, 0, 0, 0))]
    assert [each.stamp_ns // TICK for each in admitted] == passed
    assert gate.refused == len(ticks) - len(passed)

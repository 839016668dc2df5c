from dataclasses import replace

import numpy as np
import pytest

from pml_localization import PoseEstimate, Velocity
from pml_localization.core.messages import SECOND
from pml_localization.ros.fusion import FilterFeed, GapSplitter, is_usable

NOISE = np.diag([0.02, 0.02, 0.005])
SHAPE = np.array([[1, 0.6, 0.02], [0.6, 2, -0.03], [0.02, -0.03, 0.01]])
SPEED = 2.0  # m/s along x


def pose(seconds, x=0.0, variance=0.01):
    return PoseEstimate(round(seconds * SECOND), x, 0.0, 0.0, variance * SHAPE)


def observe(feed, fused):
    feed.observe(fused, Velocity(fused.stamp_ns, SPEED, 0.0, 0.0))


def driving_filter(variance=0.01):
    """One that has driven for 5 s."""
    feed = FilterFeed(NOISE)
    for seconds in np.arange(0, 5.01, 0.05):
        observe(feed, pose(seconds, SPEED * seconds, variance))
    return feed


@pytest.mark.parametrize("rate", [1, 40, 400])
@pytest.mark.parametrize("variance", [0.001, 0.1, 2.0])
def test_a_kalman_filter_ends_up_as_sure_as_the_poses(rate, variance):
    feed = FilterFeed(NOISE)
    covariance = 1e9 * np.eye(3)
    for step in range(1, 400):
        given = pose(step / rate, variance=variance * (1 + 0.9**step))
        weight = np.linalg.inv(feed.weighted(given).covariance)
        covariance = np.linalg.inv(np.linalg.inv(covariance + NOISE / rate) + weight)
    assert np.diag(covariance) == pytest.approx(np.diag(given.covariance), rel=0.3)


@pytest.mark.parametrize("seconds", [3.0, 5.0, 5.15, 7.0])
def test_a_late_or_early_pose_that_agrees_resets_nothing(seconds):
    assert driving_filter().reset_for(pose(seconds, SPEED * seconds), 7 * SECOND) is None


def test_a_relocalization_resets_the_filter_to_a_wide_guess_of_the_present():
    reset = driving_filter().reset_for(pose(4.5, 30.0), 7 * SECOND)
    assert reset.stamp_ns == 7 * SECOND
    assert reset.x == pytest.approx(35.0)
    assert reset.covariance[0, 0] > (2 * SPEED) ** 2  # the robot may have stood still in the 2 s that nobody saw


def test_a_reset_allows_for_a_feeder_and_a_filter_that_are_each_2_s_late():
    reset = driving_filter().reset_for(pose(5, 30.0), 5 * SECOND)
    assert reset.covariance[0, 0] > (4 * SPEED) ** 2


def test_after_a_reset_only_later_poses_go_in_and_the_first_has_its_full_weight():
    feed = driving_filter()
    reset = feed.reset_for(pose(5, 30.0), 7 * SECOND)
    observe(feed, pose(5.1, 10.2))  # still on its way when the reset was sent
    assert feed.reset_for(pose(5.1, 30.2), 7 * SECOND) is None
    assert feed.weighted(pose(7.1, 34.2)) is None

    observe(feed, replace(reset, stamp_ns=round(7.5 * SECOND)))  # the filter took it late
    assert feed.reset_for(pose(7.4, 34.8), 9 * SECOND) is None
    assert feed.weighted(pose(7.4, 34.8)) is None
    assert feed.weighted(pose(7.6, 35.2)).covariance == pytest.approx(0.01 * SHAPE, rel=0.01)


def test_a_reset_that_the_filter_never_took_is_repeated():
    feed = driving_filter()
    assert feed.reset_for(pose(5, 30.0), 5 * SECOND)
    observe(feed, pose(7.1, 14.2))
    observe(feed, pose(7.2, 14.4))
    assert feed.reset_for(pose(7.2, 34.4), 7 * SECOND)


def test_a_relocalization_is_noticed_at_once_when_the_filter_lags_behind_the_poses():
    assert driving_filter().reset_for(pose(6, 10.0), 6 * SECOND) is None  # the robot may just have stopped
    assert driving_filter().reset_for(pose(6, 32.0), 6 * SECOND).x == pytest.approx(32.0)


def test_a_relocalization_is_noticed_in_a_stretch_whose_outputs_were_missed():
    feed = driving_filter()
    observe(feed, pose(7, 14.0))
    assert feed.reset_for(pose(6.2, 12.4), 7 * SECOND) is None
    assert feed.reset_for(pose(6.3, 32.6), 7 * SECOND).x == pytest.approx(34.0)


def test_a_reset_is_not_dated_back_by_a_clock_that_was_read_late():
    assert driving_filter().reset_for(pose(6, 32.0), 4 * SECOND).stamp_ns == 6 * SECOND


def test_a_filter_that_is_far_surer_than_the_pose_is_reset():
    assert driving_filter(0.01).reset_for(pose(5, 10.0, variance=1.0), 5 * SECOND).covariance[0, 0] > 1


def test_a_filter_that_missed_odometry_is_told_that_its_heading_is_unknown():
    feed = driving_filter()
    observe(feed, replace(pose(7, 14.0), covariance=np.diag([8.0, 8.0, 0.01])))
    reset = feed.reset_after_gap(7 * SECOND)
    assert reset.x == pytest.approx(14.0)
    assert reset.covariance[0, 0] > 8
    assert reset.covariance[2, 2] > 1
    assert feed.reset_after_gap(7 * SECOND) is None


def test_outputs_that_only_the_feeder_missed_reset_nothing():
    feed = driving_filter()
    cross_track = np.diag([0, (2 * SPEED) ** 2 * 0.01, 0])  # of a heading that is 0.1 rad off
    observe(feed, replace(pose(7, 14.0), covariance=0.01 * SHAPE + 2 * NOISE + cross_track))
    assert feed.reset_after_gap(7 * SECOND) is None


def test_a_filter_that_missed_the_first_pose_gets_another_whole_one():
    feed = FilterFeed(NOISE)
    whole = []
    for seconds in np.arange(1, 4, 0.1):
        observe(feed, pose(seconds, variance=1e12))
        if feed.weighted(pose(seconds, variance=1.0)).covariance == pytest.approx(SHAPE):
            whole.append(seconds)
    assert whole == pytest.approx([1.0, 3.2])


def test_late_odometry_is_no_gap_and_a_frozen_filter_gets_steps_all_through_one():
    splitter = GapSplitter()
    for stamp in range(0, 5 * SECOND + 1, SECOND // 5):
        splitter.observe(stamp)
        assert splitter.next_step(stamp + 2 * SECOND) is None
    steps = [splitter.next_step(seconds * SECOND) / SECOND for seconds in (8, 9, 10)]
    assert steps == pytest.approx([5.1, 7, 8])


def test_a_filter_that_runs_gets_one_step_for_each_gap():
    splitter = GapSplitter()
    for start in (0, 10 * SECOND):
        splitter.observe(start)
        assert splitter.next_step(start) is None
        step = splitter.next_step(start + SECOND)
        assert step == start + SECOND // 10
        splitter.observe(step)
        assert [splitter.next_step(start + seconds * SECOND) for seconds in (2, 3)] == [None, None]


def test_a_pose_that_would_spoil_the_filter_is_unusable():
    assert is_usable(pose(1))
    for bad in (pose(1, x=np.nan), pose(1, x=1e200), pose(1, variance=0), pose(1, variance=np.inf)):
        assert not is_usable(bad)

import numpy as np
import pytest

from pml_localization import PoseEstimate, Velocity
from pml_localization.core.messages import SECOND
from pml_localization.ros.fusion import FilterFeed, is_usable

NOISE = np.diag([0.02, 0.02, 0.005])
SHAPE = np.array([[1, 0.6, 0.02], [0.6, 2, -0.03], [0.02, -0.03, 0.01]])


def pose(seconds, x=0.0, variance=0.01):
    return PoseEstimate(round(seconds * SECOND), x, 0.0, 0.0, variance * SHAPE)


def driving_filter(variance=0.01):
    """One that has gone along x at 2 m/s for 5 s."""
    feed = FilterFeed(NOISE)
    for seconds in np.arange(0, 5.01, 0.05):
        feed.observe(pose(seconds, 2 * seconds, variance), Velocity(round(seconds * SECOND), 2.0, 0.0, 0.0))
    return feed


@pytest.mark.parametrize("rate", [1, 40, 400])
@pytest.mark.parametrize("variance", [0.001, 0.1, 2.0])
def test_a_kalman_filter_ends_up_as_sure_as_the_poses(rate, variance):
    feed, covariance = FilterFeed(NOISE), 1e9 * np.eye(3)
    for step in range(400):
        given = pose(step / rate, variance=variance * (1 + 0.9**step))
        weight = np.linalg.inv(feed.weighted(given).covariance)
        covariance = np.linalg.inv(np.linalg.inv(covariance + NOISE / rate) + weight)
    assert np.diag(covariance) == pytest.approx(np.diag(given.covariance), rel=0.3)


@pytest.mark.parametrize("seconds", [4.0, 5.0, 5.3])
def test_a_late_or_early_pose_that_agrees_restarts_nothing(seconds):
    assert driving_filter().restart(pose(seconds, 2 * seconds)) is None


def test_a_relocalization_restarts_the_filter_once_at_its_own_time():
    feed = driving_filter()
    restart = feed.restart(pose(4.5, 30.0))
    assert (restart.stamp_ns, restart.x) == (5 * SECOND, pytest.approx(31.0))
    assert feed.restart(pose(4.6, 30.2)) is None


@pytest.mark.parametrize("variance", [0.01, 1e12])
def test_a_filter_that_is_far_more_or_less_sure_than_the_pose_is_restarted(variance):
    restart = driving_filter(variance).restart(pose(5, 10.0, variance=1.0))
    assert restart.covariance == pytest.approx(SHAPE)


def test_a_clock_that_jumped_back_is_noticed():
    assert driving_filter().is_ahead_of(SECOND)
    assert not driving_filter().is_ahead_of(5 * SECOND)


def test_a_pose_that_would_spoil_the_filter_is_unusable():
    assert is_usable(pose(1))
    for bad in (pose(1, x=np.nan), pose(1, x=1e200), pose(1, variance=0), pose(1, variance=np.inf)):
        assert not is_usable(bad)

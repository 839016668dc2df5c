"""The check gets true poses and clean bursts, so that it alone is tested, and no estimator."""

import numpy as np
import pytest

from pml_localization.config.site import ArraySettings
from pml_localization.core.geometry import LIGHT_SPEED, between, compose
from pml_localization.inputs.motion_check import MotionCheck
from pml_localization.inputs.odometry import OdometryState
from pml_localization.radio.array import AntennaArray
from pml_localization.radio.burst import reduce_burst

CARRIER = 2.4e9  # Hz
ARRAY = AntennaArray.from_settings(ArraySettings(shape="circular", count=8, spacing=0.06))
STATIONS = np.array([[0.0, 0.0, 2.0], [14.0, 0.0, 2.0], [14.0, 10.0, 2.0], [0.0, 10.0, 2.0]])
START = np.array([4.0, 3.0, 0.2])
STRAIGHT = [(0.1, 0, 0)] * 40
TURN = [(0.03, 0, 0.05)] * 30


def verdict(steps, reported, stations=STATIONS, pose_error=(0, 0, 0)):
    """`steps` are true, and `reported` the odometry's."""
    check = MotionCheck(ARRAY, mount=(0, 0, 0, 0))
    pose = START
    odometry = OdometryState()
    for step, told in zip(steps, reported, strict=True):
        pose = compose(pose, step)
        x, y, yaw = compose(odometry.pose, told)
        distance = odometry.distance + np.hypot(*told[:2])
        turned = odometry.turned + abs(told[2])
        odometry = OdometryState(time=odometry.time + 0.1, x=x, y=y, yaw=yaw, distance=distance, turned=turned)
        for index, place in enumerate(stations):
            ahead, left, _ = between(pose, [*place[:2], 0])
            elevation = np.arctan2(place[2], np.hypot(ahead, left))
            response = ARRAY.steering(LIGHT_SPEED / CARRIER, np.arctan2(left, ahead), elevation)
            check.add_burst(str(index), place, reduce_burst(response[:, None], CARRIER), odometry)
        check.add_pose(pose + pose_error, odometry)
    return check.fault


ROUTE = np.array(STRAIGHT + TURN + STRAIGHT)


@pytest.mark.parametrize(
    ("reported", "cause"),
    [
        (ROUTE * [1, -1, -1], "turn the other way"),
        (ROUTE * [-1, -1, 1], "moving backwards"),
        (ROUTE[:, [1, 0, 2]] * [1, -1, 1], "moving left"),
        (ROUTE[:, [1, 0, 2]] * [-1, 1, 1], "moving right"),
    ],
)
def test_wrong_axes_are_named(reported, cause):
    assert cause in verdict(ROUTE, reported)


@pytest.mark.parametrize("scale", [(1, 1, 1), (1.1, 1.1, 1.3)], ids=["sound", "skidding"])
def test_odometry_with_the_right_axes_passes(scale):
    assert verdict(ROUTE, ROUTE * scale) is None


def test_nothing_is_concluded_from_a_wrong_pose_or_from_two_stations():
    mirrored = ROUTE * [1, -1, -1]
    assert verdict(ROUTE, mirrored, pose_error=(0, 0, 0.5)) is None
    assert verdict(ROUTE, mirrored, stations=STATIONS[:2]) is None


def test_a_verdict_stands_while_the_robot_is_parked_and_falls_when_the_bearings_refute_it():
    slipping = ROUTE[:40] * [-1, -1, 1]
    parked = np.zeros((300, 3))
    assert "moving backwards" in verdict(np.r_[ROUTE[:40], parked], np.r_[slipping, parked])
    assert verdict(ROUTE, np.r_[slipping, ROUTE[40:]]) is None


def test_slip_that_mimics_a_mirror_is_outweighed_by_the_turns_before_it():
    steps = np.array(TURN * 4)
    assert verdict(steps, np.r_[steps[:100], steps[100:] * [1, -1, -1]]) is None

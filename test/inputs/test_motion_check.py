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


def verdict(steps, reported, stations=STATIONS, unit=1.0, pose_error=(0, 0, 0)):
    """`steps` are true, and `reported` the odometry's. The map has `unit` of its lengths in a metre."""
    check = MotionCheck(ARRAY)
    pose = START
    travel = OdometryState()
    for step, told in zip(steps, reported, strict=True):
        pose = compose(pose, step)
        x, y, yaw = compose(travel.pose, told)
        distance = travel.distance + np.hypot(*told[:2])
        travel = OdometryState(travel.time + 0.1, x, y, yaw, distance=distance, turned=travel.turned + abs(told[2]))
        for index, place in enumerate(stations):
            ahead, left, _ = between(pose, [*place[:2], 0])
            elevation = np.arctan2(place[2], np.hypot(ahead, left))
            response = ARRAY.steering(LIGHT_SPEED / CARRIER, np.arctan2(left, ahead), elevation)
            check.add_burst(str(index), unit * place, reduce_burst(response[:, None], CARRIER), travel, (0, 0, 0, 0))
        check.add_pose(pose * [unit, unit, 1] + pose_error, travel)
    return check.fault(travel)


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


def test_a_site_in_feet_is_named():
    steps = np.array(STRAIGHT * 2)
    assert "not feet" in verdict(steps, steps, unit=3.2808)


@pytest.mark.parametrize("scale", [(1, 1, 1), (1.1, 1.1, 1.3)], ids=["sound", "skidding"])
def test_odometry_with_the_right_axes_passes(scale):
    assert verdict(ROUTE, ROUTE * scale) is None


def test_nothing_is_concluded_from_a_wrong_pose_or_from_two_stations():
    mirrored = ROUTE * [1, -1, -1]
    assert verdict(ROUTE, mirrored, pose_error=(0, 0, 0.5)) is None
    assert verdict(ROUTE, mirrored, stations=STATIONS[:2]) is None


def test_slip_that_mimics_a_mirror_is_outweighed_by_the_turns_before_it():
    steps = np.array(TURN * 4)
    assert verdict(steps, np.r_[steps[:100], steps[100:] * [1, -1, -1]]) is None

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


def verdict(steps, reported, stations=STATIONS, array=ARRAY, pose_in_map=np.array, station_in_map=np.array):
    """`steps` are true, and `reported` the odometry's. The two functions give what a wrong site file makes of them."""
    check = MotionCheck(array, mount=(0, 0, 0, 0))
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
            response = array.steering(LIGHT_SPEED / CARRIER, np.arctan2(left, ahead), elevation)
            check.add_burst(str(index), station_in_map(place), reduce_burst(response[:, None], CARRIER), travel)
        check.add_pose(pose_in_map(pose), travel)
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


def test_a_site_in_feet_is_named():
    steps = np.array(STRAIGHT * 2)
    feet = 3.2808
    said = verdict(steps, steps, pose_in_map=lambda pose: pose * [feet, feet, 1], station_in_map=lambda at: at * feet)
    assert "not feet" in said


def test_a_line_names_a_map_whose_x_and_y_are_swapped():
    angle = 1.0  # rad of the line from the robot's front
    line = AntennaArray(np.outer(np.arange(8) * 0.06, [np.cos(angle), np.sin(angle), 0]))

    def mirrored(pose):
        x, y, yaw = pose
        return np.array([y, x, np.pi / 2 - yaw - 2 * angle])  # the line points along its own mirror image

    said = verdict(ROUTE, ROUTE, array=line, pose_in_map=mirrored, station_in_map=lambda at: at[[1, 0, 2]])
    assert said.startswith("mirrored map")
    assert verdict(ROUTE, ROUTE, array=line) is None


@pytest.mark.parametrize("scale", [(1, 1, 1), (1.1, 1.1, 1.3)], ids=["sound", "skidding"])
def test_odometry_with_the_right_axes_passes(scale):
    assert verdict(ROUTE, ROUTE * scale) is None


def test_nothing_is_concluded_from_a_wrong_pose_or_from_two_stations():
    mirrored = ROUTE * [1, -1, -1]
    assert verdict(ROUTE, mirrored, pose_in_map=lambda pose: np.add(pose, (0, 0, 0.5))) is None
    assert verdict(ROUTE, mirrored, stations=STATIONS[:2]) is None


def test_a_verdict_stands_while_the_robot_is_parked_and_falls_when_the_bearings_refute_it():
    slipping = ROUTE[:40] * [-1, -1, 1]
    parked = np.zeros((300, 3))
    assert "moving backwards" in verdict(np.r_[ROUTE[:40], parked], np.r_[slipping, parked])
    assert verdict(ROUTE, np.r_[slipping, ROUTE[40:]]) is None


def test_a_push_before_the_first_metre_is_not_taken_for_a_site_in_feet():
    steps = np.array(STRAIGHT + [(0, 0, 0)] * 15 + STRAIGHT[:22])
    assert verdict(steps, np.r_[np.zeros((55, 3)), steps[55:]]) is None


def test_slip_that_mimics_a_mirror_is_outweighed_by_the_turns_before_it():
    steps = np.array(TURN * 4)
    assert verdict(steps, np.r_[steps[:100], steps[100:] * [1, -1, -1]]) is None

"""The default estimator, on drives with walls, a ground bounce, element errors and drifting wheels."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from drive_support import (
    ELLIPSE_95,
    LINE,
    assert_ends_on_the_truth,
    between_seconds,
    changed,
    errors_of,
    feed,
    field_drive,
    localize,
    only_stations,
    racks_drive,
    site_drive,
)
from pml_localization import Localizer, OdometryPose, Snapshot
from pml_localization.core.geometry import between, wrap
from pml_localization.simulation.scenarios import paper_drive


@cache
def lap():
    drive = racks_drive(60, seed=1)
    return drive, list(drive)


def test_it_finds_the_robot_among_racks_and_keeps_it_with_an_honest_ellipse():
    drive, messages = lap()
    poses = feed(Localizer(drive.config), messages)
    assert_ends_on_the_truth(poses, drive)
    distance, squared = errors_of(poses, drive.truth)
    times = np.array([drive.seconds(pose.stamp_ns) for pose in poses])
    assert np.diff([0, *times]).max() < 10
    assert np.sqrt(np.mean(distance[times > 10] ** 2)) < 0.4
    assert np.mean(squared <= ELLIPSE_95) > 0.88
    assert np.median(squared) > 0.1


@pytest.mark.parametrize("seed", [0, 1])
def test_three_bearings_with_an_image_among_them_give_no_false_start(seed):
    drive = racks_drive(18, seed)
    late = (message for message in drive if drive.seconds(message.stamp_ns) > 2)
    assert_ends_on_the_truth(feed(Localizer(drive.config), late), drive, within=1)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.samples / np.linalg.norm(m.samples),
        lambda m: m.samples * {"east": 0.1, "north": 3}.get(m.station, 1),
    ],
    ids=["gain control", "unequal transmitters"],
)
def test_it_needs_no_level_to_be_known_or_even_kept(change):
    drive, messages = lap()
    drive = replace(drive, duration=30)
    messages = [message for message in messages if drive.seconds(message.stamp_ns) <= drive.duration]
    poses = feed(Localizer(drive.config), changed(messages, Snapshot, lambda m: replace(m, samples=change(m))))
    assert_ends_on_the_truth(poses, drive, within=0.8)


@pytest.mark.parametrize("heading_known", [True, False])
def test_it_beats_the_published_metre_tenfold_on_the_papers_channel(heading_known):
    drive = paper_drive(0, heading_known=heading_known)
    distance, _ = errors_of(between_seconds(localize(drive), drive, 5), drive.truth)
    assert len(distance) > 55
    assert np.sqrt(np.mean(distance**2)) < 0.1


def test_a_line_along_the_way_needs_a_turn_to_tell_left_from_right():
    site = LINE | only_stations("west", "east") | {"array.mount": [0.0, 0.0, 0.8, np.pi / 2]}
    site |= {"stations.east.position": [35.4, 10.0, 4.0], "simulation.route": [6.0, 5.0, 22.0, 5.0, 22.0, 20.0]}
    drive = field_drive(32, site)
    poses = localize(drive)
    # The mirror image lies 10 m to the north, so an ellipse that holds both is all that may be given.
    assert all(pose.covariance[1, 1] > 3**2 for pose in between_seconds(poses, drive, 0, 16))
    assert_ends_on_the_truth(poses, drive)


def test_it_rides_out_two_lasting_reflections():
    drive = (
        field_drive(30).reflected("north", at=8, seconds=20, angle=0.7).reflected("west", at=12, seconds=15, angle=-0.3)
    )
    poses = localize(drive)
    assert_ends_on_the_truth(poses, drive)
    assert np.diff([drive.seconds(pose.stamp_ns) for pose in poses]).max() < 0.5


def test_a_parked_robot_keeps_its_pose_and_learns_nothing():
    drive = field_drive(40).parked(at=8, seconds=30)
    parked = between_seconds(localize(drive), drive, 9, 38)
    assert len(parked) > 500
    assert np.trace(parked[-1].covariance) > 0.9 * np.trace(parked[0].covariance)


@pytest.mark.parametrize("array", [{}, LINE], ids=["ring", "line"])
def test_a_kidnap_is_noticed_within_a_second_and_the_robot_is_found_again(array):
    drive = field_drive(18, array).kidnapped(at=8, skip=40)
    poses = localize(drive)
    assert between_seconds(poses, drive, 7, 8)
    assert_ends_on_the_truth(between_seconds(poses, drive, 9), drive)


def test_being_carried_off_while_parked_is_noticed_before_driving_on():
    drive = field_drive(10).parked(at=4.03, seconds=9).kidnapped(at=7, skip=40)
    poses = localize(drive)
    assert between_seconds(poses, drive, 6, 7)
    assert_ends_on_the_truth(between_seconds(poses, drive, 8), drive, within=1)


@pytest.mark.parametrize("skip", [0, 30])
def test_after_a_silence_the_bearings_must_confirm_the_pose(skip):
    drive = field_drive(18).kidnapped(at=8, skip=skip)
    poses = localize(drive, (m for m in drive if not 6 < drive.seconds(m.stamp_ns) < 12))
    assert_ends_on_the_truth(poses, drive)
    assert between_seconds(poses, drive, 12, 13 if skip == 0 else 16)


def test_a_driver_that_restarts_while_the_robot_turns_a_corner_gives_no_false_pose():
    drive = field_drive(19)
    before = [message for message in drive if drive.seconds(message.stamp_ns) < 11.5]
    after = [message for message in drive if drive.seconds(message.stamp_ns) > 14.2]
    origin = next((each.x, each.y, each.yaw) for each in after if isinstance(each, OdometryPose))

    def from_zero(odometry):
        return OdometryPose(odometry.stamp_ns, *between(origin, (odometry.x, odometry.y, odometry.yaw)).tolist())

    poses = localize(drive, before + changed(after, OdometryPose, from_zero))
    assert_ends_on_the_truth(poses, drive)
    assert max(abs(wrap(pose.yaw - drive.truth(pose.stamp_ns)[2])) for pose in poses) < 0.3


def test_it_learns_wheels_that_are_far_worse_than_configured():
    errors = {
        "scale": 0.06,
        "turn_scale": -0.05,
        "turn_bias": 0.006,
        "translation_noise": 0.08,
        "rotation_noise": 0.015,
    }
    drive = field_drive(50, {f"simulation.odometry.{name}": value for name, value in errors.items()})
    assert_ends_on_the_truth(localize(drive), drive)


def test_it_follows_the_robot_out_of_the_search_area_in_constant_memory():
    drive = field_drive(
        50, {"search_area": [15.0, 21.0, 6.0, 12.0], "simulation.speed": 2.0, "simulation.burst_rate": 4.0}
    )
    localizer = Localizer(drive.config)
    messages = list(drive)
    half = len(messages) // 2  # by then the search's window of looks is full
    sizes = []
    poses = []
    for part in (messages[:half], messages[half:]):
        poses += feed(localizer, part)
        sizes.append(len(pickle.dumps(localizer._estimator)))
    assert_ends_on_the_truth(poses, drive)
    assert sizes[1] < 1.1 * sizes[0]


@pytest.mark.parametrize(
    ("drive", "missing"),
    [
        (field_drive(3, only_stations("east", "north")).parked(at=0, seconds=9), "motion"),
        (field_drive(8, only_stations("east")), "second station"),
    ],
)
def test_without_a_pose_it_says_what_is_missing(drive, missing):
    localizer = Localizer(drive.config)
    assert not feed(localizer, drive)
    assert missing in localizer.status().summary


@pytest.mark.parametrize("hops", [None, [5.86e9, 5.88e9, 5.9e9, 5.92e9, 5.94e9]])
def test_a_parked_robot_among_walls_takes_new_looks_only_when_the_carriers_hop(hops):
    drive = site_drive(4, changes={"floor_plan": None, "simulation.hop_frequencies": hops}).parked(at=0, seconds=9)
    localizer = Localizer(drive.config)
    weights = []
    for half in np.array_split(np.array(list(drive), object), 2):
        feed(localizer, half)
        weights.append(localizer.scene().weights)
    assert len(weights[0])
    assert np.array_equal(*weights) == (hops is None)

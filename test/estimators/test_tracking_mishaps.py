"""The default estimator, when the start, the odometry, the clocks or the installation are not as configured."""

from dataclasses import replace

import numpy as np
import pytest

from drive_support import (
    ELLIPSE_95,
    ELLIPSE_999,
    LINE,
    STATIONS,
    assert_ends_on_the_truth,
    between_seconds,
    changed,
    drive_of,
    errors_of,
    feed,
    field_drive,
    localize,
    racks_drive,
    run,
    started_at_the_truth,
)
from pml_localization import Localizer, OdometryPose, PoseEstimate, Snapshot
from pml_localization.core.geometry import between, compose, wrap
from pml_localization.core.messages import SECOND


def misread(drive, change):
    """The drive's messages, with `change(step, seconds)` applied to each step of the odometry."""
    last = None
    for message in drive:
        if isinstance(message, OdometryPose):
            reported = (message.x, message.y, message.yaw)
            if last is None:
                pose = reported
            else:
                step = between(last, reported)
                step[2] = wrap(step[2])
                pose = compose(pose, change(step, drive.seconds(message.stamp_ns)))
            last = reported
            yield OdometryPose(message.stamp_ns, *map(float, pose))
        else:
            yield message


def seconds_wrong(poses, drive):
    """Over 1 m off and outside the 99.9 % ellipse, or over 5° and four deviations off in heading."""
    distance, squared = errors_of(poses, drive.truth)
    turned = np.array([abs(wrap(pose.yaw - drive.truth(pose.stamp_ns)[2])) for pose in poses])
    deviations = np.sqrt([pose.covariance[2, 2] for pose in poses])
    wrong = ((distance > 1) & (squared > ELLIPSE_999)) | (turned > np.maximum(np.radians(5), 4 * deviations))
    times = np.array([drive.seconds(pose.stamp_ns) for pose in poses])
    return np.minimum(np.diff(times, append=times[-1]), 0.25)[wrong].sum()


def assert_follows(poses, drive, wrong=0.5):
    assert seconds_wrong(poses, drive) <= wrong
    assert_ends_on_the_truth(between_seconds(poses, drive, drive.duration - 2), drive)


def localize_and_listen(config, messages):
    """The poses, and everything that the status said on the way."""
    finished = run(config, messages)
    return finished.poses, finished.said


def test_the_true_start_gives_poses_at_once_and_never_a_false_one_among_racks():
    drive = racks_drive(20, seed=2, changes=LINE)
    poses = feed(Localizer(started_at_the_truth(drive)), drive)
    assert drive.seconds(poses[0].stamp_ns) < 0.3
    assert_ends_on_the_truth(poses, drive)


@pytest.mark.parametrize("shift", [(6, 4, 0), (-3, 0, 0), (0, 0, 1)])
def test_a_stale_start_is_doubted_within_a_second_even_while_parked(shift):
    drive = field_drive(8).parked(at=0, seconds=4)
    assert_follows(feed(Localizer(started_at_the_truth(drive, shift)), drive), drive, wrong=1)


def test_a_wrong_pose_that_is_given_on_the_way_is_given_up():
    drive, messages = drive_of(16)
    localizer = run(drive.config, messages[:200]).localizer
    x, y, yaw = drive.truth(messages[200].stamp_ns)
    localizer.set_pose(PoseEstimate(0, x - 9, y + 4, yaw + 2, np.diag([0.25, 0.25, 0.07])))
    assert_follows(feed(localizer, messages[200:]), drive, wrong=1)


def test_a_parked_robot_in_sight_of_four_stations_gets_its_pose_within_a_second():
    drive = field_drive(3).parked(at=0, seconds=9)
    poses = feed(Localizer(drive.config), drive)
    assert drive.seconds(poses[0].stamp_ns) < 1
    assert_ends_on_the_truth(poses, drive, within=1)


@pytest.mark.parametrize("reported", [(0.05, 0, 0), (0.01, 0, 0), (0, 0, 0.04), (0, 0, 0.001)], ids=str)
def test_stuck_wheels_and_a_creeping_heading_do_not_move_a_robot_that_stands(reported):
    drive = field_drive(22).parked(at=5, seconds=14)
    messages = misread(drive, lambda step, time: step + reported if 5 < time <= 19 else step)
    poses, said = localize_and_listen(drive.config, messages)
    assert_follows(poses, drive)
    assert errors_of(between_seconds(poses, drive, 17, 19), drive.truth)[0].max() < 0.5
    assert "odometry disagrees" in said


def test_stuck_wheels_are_noticed_while_the_carriers_hop():
    hopping = {"simulation.hop_frequencies": np.linspace(5.86e9, 5.94e9, 20).tolist()}
    drive = field_drive(16, hopping).parked(at=5, seconds=9)
    messages = misread(drive, lambda step, time: step + np.array([0.03, 0, 0]) * (5 < time <= 14))
    poses, said = localize_and_listen(drive.config, messages)
    assert_follows(poses, drive)
    assert errors_of(between_seconds(poses, drive, 12, 14), drive.truth)[0].max() < 0.5
    assert "the bursts show that the robot stands" in said


def test_an_old_burst_that_comes_again_after_others_have_changed_shows_no_standstill():
    drive = field_drive(8, {"simulation.hop_frequencies": [5.88e9, 5.9e9]})
    first_bursts = {}

    def repeated_on_one_carrier(snapshot):
        if snapshot.carrier_frequency != 5.9e9:
            return snapshot
        first = first_bursts.setdefault(snapshot.station, snapshot)
        is_due = snapshot is first or 6 < drive.seconds(snapshot.stamp_ns) < 6.5
        return replace(first, stamp_ns=snapshot.stamp_ns) if is_due else None

    messages = [message for message in changed(drive, Snapshot, repeated_on_one_carrier) if message is not None]
    poses, said = localize_and_listen(drive.config, messages)
    assert_follows(poses, drive)
    assert "the robot stands" not in said


def test_it_recovers_from_a_slip():
    drive = field_drive(20)
    messages = misread(drive, lambda step, time: step * (1.6 if 4 < time < 10 else 1))
    assert_follows(localize(drive, messages), drive)


@pytest.mark.parametrize("scales", [(1, 1, 1.25), (1, 1, 0.7), (1.2, 1, 1)], ids=str)
def test_it_learns_a_skid_steered_robot_s_scales(scales):
    drive = field_drive(24, LINE)
    assert_follows(feed(Localizer(drive.config), misread(drive, lambda step, _: step * scales)), drive)


def test_it_follows_a_robot_that_is_pushed():
    drive = field_drive(16)
    messages = misread(drive, lambda step, time: step * (not 5 < time < 9))
    assert_follows(localize(drive, messages), drive, wrong=1)


def test_a_steady_clock_offset_is_allowed_for_and_named():
    drive = field_drive(20, LINE)
    late = changed(drive, Snapshot, lambda message: replace(message, stamp_ns=message.stamp_ns + 3 * SECOND // 10))
    poses, said = localize_and_listen(drive.config, sorted(late, key=lambda message: message.stamp_ns))
    assert_follows(poses, drive)
    assert "clock offset: the radio's clock seems 0." in said
    assert "ahead" in said


def test_velocity_commands_that_run_ahead_of_the_robot_leave_the_pose_honest():
    drive = field_drive(20, LINE)
    commands = misread(drive, lambda step, _: step * 1.1)
    ahead = changed(commands, OdometryPose, lambda pose: replace(pose, stamp_ns=pose.stamp_ns - 4 * SECOND // 10))
    poses = localize(drive, sorted(ahead, key=lambda message: message.stamp_ns))
    assert seconds_wrong(poses, drive) <= 0.5
    assert_ends_on_the_truth(between_seconds(poses, drive, 18), drive, within=0.8)


@pytest.mark.parametrize("pair", [(0, 1), (2, 7)], ids=str)
def test_swapped_cables_are_named_and_give_no_pose(pair):
    drive, messages = drive_of(6)
    order = np.arange(12)
    order[list(pair)] = pair[::-1]
    swapped = changed(messages, Snapshot, lambda message: replace(message, samples=message.samples[order]))
    poses, said = localize_and_listen(drive.config, swapped)
    assert not between_seconds(poses, drive, 1.5)
    assert f"poor fit: channels {pair[0]} and {pair[1]} seem to be swapped" in said


def test_swapped_names_of_stations_are_named():
    drive, messages = drive_of(16)
    site = {"stations.west.position": STATIONS["north"], "stations.north.position": STATIONS["west"]}
    poses, said = localize_and_listen(field_drive(16, site).config, messages)
    assert "the names of the stations west and north seem to be swapped" in said
    assert not between_seconds(poses, drive, 6)  # before that, a mirror image of the pose fits all four


@pytest.mark.parametrize(("degrees", "site"), [(40, {}), (0, {"stations.north.position": [10.0, 23.4, 4.0]})])
def test_a_reflected_or_misplaced_station_is_discounted_and_named(degrees, site):
    # Three of the four stations fit two places until after the first turn.
    drive = field_drive(26).reflected("north", at=6, seconds=20, angle=np.radians(degrees))
    poses, said = localize_and_listen(field_drive(26, site).config, drive)
    assert_ends_on_the_truth(poses, drive)
    assert np.mean(errors_of(poses, drive.truth)[1] <= ELLIPSE_95) > 0.85
    assert "station discounted: north" in said


def test_parking_for_five_minutes_in_a_bias_does_not_collapse_the_covariance():
    drive = replace(field_drive(308, {"simulation.burst_rate": 2.0}), odometry_rate=2).parked(at=8, seconds=300)
    poses = feed(Localizer(drive.config), drive.reflected("north", at=8, seconds=300, angle=np.radians(10)))
    assert_ends_on_the_truth(poses, drive)
    parked = between_seconds(poses, drive, 9, 307)
    assert np.trace(parked[-1].covariance) > 0.8 * np.trace(parked[0].covariance)


def test_a_sound_installation_raises_no_warning():
    drive, messages = drive_of(16)
    poses, said = localize_and_listen(drive.config, messages)
    assert_ends_on_the_truth(poses, drive)
    assert not any(phrase in said for phrase in ("poor fit", "disagrees", "discounted", "clock offset"))

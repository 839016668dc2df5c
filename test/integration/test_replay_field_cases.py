"""Faults that users of ROS localizers and direction finders report, against `replay` with the default estimator.

Spoilt messages, bags and configurations need no long drive, and are in test/cli, test/recordings and test/config.
Reflections and misplaced stations concern the estimator alone, and are in test/estimators.
"""

from dataclasses import replace

import numpy as np
import pytest
import yaml

from drive_support import (
    OPEN_FIELD,
    assert_ends_on_the_truth,
    between_seconds,
    changed,
    drive_of,
    field_drive,
    only_stations,
)
from pml_localization import OdometryPose, PoseEstimate, Snapshot
from pml_localization.cli.main import main
from pml_localization.core.geometry import between
from pml_localization.core.messages import SECOND
from pml_localization.recordings.bag_writer import BagMessage, odometry_message, snapshot_message, write_bag
from pml_localization.simulation.scenarios import WAREHOUSE, read_site_file


def recorded(message, received_ns):
    if isinstance(message, Snapshot):
        return BagMessage("/snapshots", received_ns, snapshot_message(message, "array"))
    return BagMessage("/odom", received_ns, odometry_message(message))


@pytest.fixture
def replay(tmp_path, capsys):
    def run(messages, changes=None):
        """Records the messages in the order given. Returns the poses, and what the command said."""
        bag = tmp_path / "bag"
        site = tmp_path / "site.yaml"
        output = tmp_path / "poses.csv"
        write_bag(bag, [recorded(message, SECOND + index) for index, message in enumerate(messages)])
        parameters = read_site_file(WAREHOUSE) | OPEN_FIELD | (changes or {})
        given = {key: value for key, value in parameters.items() if value is not None}
        site.write_text(yaml.safe_dump({"/**": {"ros__parameters": given}}))
        assert main(["replay", str(bag), "--config", str(site), "--output", str(output)]) == 0
        table = np.array([line.split(",") for line in output.read_text().splitlines()[1:]], float)
        covariance = [[4, 5, 6], [5, 7, 8], [6, 8, 9]]
        poses = [PoseEstimate(round(row[0] * SECOND), *row[1:4], row[covariance]) for row in table]
        return poses, capsys.readouterr().err

    return run


@pytest.mark.parametrize("delay", [0.5, -0.5])
def test_late_and_early_snapshots_are_used_at_their_capture_time(replay, delay):
    drive, messages = drive_of(8)
    poses, _ = replay(sorted(messages, key=lambda m: m.stamp_ns + isinstance(m, Snapshot) * delay * SECOND))
    assert_ends_on_the_truth(poses, drive, within=0.3)


def test_swapped_snapshots_and_shared_stamps_repeat_no_stamp(replay):
    drive, messages = drive_of(8)
    shared = changed(messages, Snapshot, lambda m: replace(m, stamp_ns=m.stamp_ns // 10**8 * 10**8))
    late = sorted(shared, key=lambda m: m.stamp_ns + 0.25 * SECOND * (getattr(m, "station", "") == "east"))
    poses, said = replay(late)
    assert_ends_on_the_truth(poses, drive)
    assert "warning" not in said


def test_a_clock_that_jumps_back_resets_and_says_so(replay):
    drive, messages = drive_of(8)
    poses, said = replay([replace(m, stamp_ns=m.stamp_ns + 32 * SECOND) for m in messages] + list(messages))
    assert "clock jumped back: by 40.0 s" in said
    assert_ends_on_the_truth(between_seconds(poses, drive, 0, 9), drive)


@pytest.mark.parametrize("stamp", [0, 1_700_000_000])
def test_both_clocks_are_given_when_they_differ(replay, stamp):
    poses, said = replay(changed(drive_of(1)[1], Snapshot, lambda m: replace(m, stamp_ns=stamp * SECOND)))
    assert not poses
    assert f"stamped {stamp}.000 s and the latest odometry 1001.000 s" in said


@pytest.mark.parametrize("restarts", [False, True])
def test_odometry_may_start_late_pause_and_restart_at_zero(replay, restarts):
    drive, messages = drive_of(36)
    resumed = next(m for m in messages if isinstance(m, OdometryPose) and drive.seconds(m.stamp_ns) >= 21)

    def restarted(odometry):
        pose = between([resumed.x, resumed.y, resumed.yaw], [odometry.x, odometry.y, odometry.yaw])
        return (
            OdometryPose(odometry.stamp_ns, *pose) if restarts and odometry.stamp_ns >= resumed.stamp_ns else odometry
        )

    def is_sent(message):
        return (
            isinstance(message, Snapshot)
            or 10 <= drive.seconds(message.stamp_ns) < 18
            or message.stamp_ns >= resumed.stamp_ns
        )

    poses, said = replay(changed(filter(is_sent, messages), OdometryPose, restarted))
    assert_ends_on_the_truth(poses, drive)
    assert ("odometry jump" in said) == restarts


def test_a_dead_antenna_is_named_and_the_others_carry_on(replay):
    drive, messages = drive_of(16)
    gains = np.arange(12) != 3
    poses, said = replay(changed(messages, Snapshot, lambda m: replace(m, samples=m.samples * gains[:, None])))
    assert_ends_on_the_truth(poses, drive)
    assert "poor fit: channel 3 looks dead" in said


@pytest.mark.parametrize(
    "order",
    [[0, 7, 2, 3, 4, 5, 6, 1, 8, 9, 10, 11], -np.arange(12)],
    ids=["swapped cables", "ring numbered the other way"],
)
def test_a_miswired_array_is_a_poor_fit_and_gives_no_pose(replay, order):
    _, messages = drive_of(16)
    poses, said = replay(changed(messages, Snapshot, lambda m: replace(m, samples=m.samples[order])))
    assert not poses
    assert "poor fit" in said


def test_driving_straight_at_a_single_station_gives_no_pose_even_with_a_heading(replay):
    site = only_stations("east") | {
        "simulation.route": [5.0, 14.0, 30.0, 14.0],
        "stations.east.position": [35.4, 14.0, 0.8],
    }
    poses, said = replay(field_drive(12, site), site | {"initial_pose.yaw": 0.0})
    assert not poses
    assert "needs motion across the line to the station" in said


def test_huge_snapshots_are_used(replay):
    drive, messages = drive_of(1)
    snapshot = next(message for message in messages if isinstance(message, Snapshot))
    huge = replace(snapshot, samples=np.tile(snapshot.samples, 4096), pilots=None)
    x, y, yaw = drive.truth(drive.start_ns).tolist()
    odometry = [message for message in messages if isinstance(message, OdometryPose)]
    poses, _ = replay([huge, *odometry], {"initial_pose.position": [x, y], "initial_pose.yaw": yaw})
    assert [pose.stamp_ns for pose in poses] == [huge.stamp_ns]

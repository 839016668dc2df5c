"""Faults that users of ROS localizers and direction finders report, against the live node.

Those of the configuration, of threads and of signals need a process, and are in test_node_processes.py.
"""

import math
from dataclasses import replace

import numpy as np
import pytest

from localizer_rig import as_ros  # skips without ROS

# isort: split
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import serialize_message

from drive_support import (
    ELLIPSE_95,
    MISWIRINGS,
    assert_ends_on_the_truth,
    assert_never_confidently_wrong,
    changed,
    drive_of,
    errors_of,
    field_drive,
    only_stations,
)
from pml_localization.core.geometry import between
from pml_localization.core.messages import SECOND, OdometryPose, Snapshot
from pml_localization.msg import ArraySnapshot
from pml_localization.ros import wiring


def first(kind, messages):
    return next(message for message in messages if isinstance(message, kind))


@pytest.mark.parametrize("delay", [0.5, -0.5])
def test_late_and_early_snapshots_are_used_at_their_capture_time(rig, delay):
    drive, messages = drive_of(8)
    poses = rig().play(sorted(messages, key=lambda m: m.stamp_ns + isinstance(m, Snapshot) * delay * SECOND))
    assert_ends_on_the_truth(poses, drive, within=0.25)  # a lag would be 0.5 m
    assert {pose.stamp_ns for pose in poses} <= {m.stamp_ns for m in messages if isinstance(m, Snapshot)}


def test_swapped_snapshots_and_shared_stamps_repeat_no_stamp(rig):
    drive, messages = drive_of(8)
    shared = changed(messages, Snapshot, lambda m: replace(m, stamp_ns=m.stamp_ns // 10**8 * 10**8))
    swapped = [message for pair in zip(shared[1::2], shared[::2], strict=False) for message in pair]
    poses = rig().play(swapped)
    assert_ends_on_the_truth(poses, drive)
    assert np.diff([pose.stamp_ns for pose in poses]).max() < SECOND


def test_a_clock_that_jumps_back_resets_and_says_so(rig):
    drive, messages = drive_of(8)
    node = rig()
    assert node.play(replace(message, stamp_ns=message.stamp_ns + 32 * SECOND) for message in messages)
    assert_ends_on_the_truth(node.play(messages), drive)
    assert "clock jumped back" in node.diagnosis().message


@pytest.mark.parametrize("stamp", [1_700_000_000, 0])
def test_a_diagnostic_gives_both_clocks(rig, stamp):
    node = rig()
    assert not node.play(changed(drive_of(1)[1], Snapshot, lambda m: replace(m, stamp_ns=stamp * SECOND)))
    message = node.diagnosis().message
    assert message.startswith("clocks differ")
    assert f" {stamp}.000 s" in message
    assert " 1001.000 s" in message


def test_odometry_may_start_late_pause_and_restart_at_zero(rig):
    drive, messages = drive_of(28)
    origin = first(OdometryPose, (message for message in messages if drive.seconds(message.stamp_ns) >= 22))

    def faulty(odometry):
        time = drive.seconds(odometry.stamp_ns)
        if time < 10 or 17 < time < 20:
            return None
        pose = between((origin.x, origin.y, origin.yaw), (odometry.x, odometry.y, odometry.yaw))
        return odometry if time < 22 else OdometryPose(odometry.stamp_ns, *pose)

    poses = rig().play(filter(None, changed(messages, OdometryPose, faulty)))
    assert_ends_on_the_truth(poses, drive)
    assert errors_of(poses, drive.truth)[0].max() < 1


def test_spoilt_messages_are_dropped_and_counted_by_cause(rig, caplog):
    drive, messages = drive_of(8)
    half = len(messages) // 2
    odometry, snapshot = first(OdometryPose, messages[half:]), first(Snapshot, messages[half:])
    no_rotation, short = as_ros(odometry), as_ros(snapshot)
    no_rotation.pose.pose.orientation.z = no_rotation.pose.pose.orientation.w = 0.0
    short.num_samples += 1
    rail = np.abs(snapshot.samples).mean() / 2
    clipped = np.clip(snapshot.samples.real, -rail, rail) + 1j * np.clip(snapshot.samples.imag, -rail, rail)
    spoilt = [replace(odometry, x=math.nan), replace(odometry, y=1e256), no_rotation, short]
    spoilt += [replace(snapshot, samples=bad) for bad in (snapshot.samples * np.nan, snapshot.samples * 0, clipped)]
    spoilt += [replace(snapshot, samples=snapshot.samples[1:]), replace(snapshot, station="nobody")]

    node = rig()
    poses = node.play([*messages[:half], *spoilt * 10])
    node.publisher(ArraySnapshot).publish(serialize_message(short)[:40])
    node.publisher(Odometry).publish(serialize_message(no_rotation)[:40])
    assert node.dropped() == {
        "odometry with an impossible value": 30,
        "odometry that could not be decoded": 1,
        "snapshot of the wrong size": 20,
        "snapshot with an impossible value": 10,
        "snapshot of zeros": 10,
        "snapshot with clipped samples": 10,
        "snapshot from an unknown station": 10,
        "snapshot that could not be decoded": 1,
    }
    assert 1 <= caplog.text.count("dropped lately") < 10
    assert_ends_on_the_truth(poses + node.play(messages[half:]), drive)


def test_prefixed_frames_zero_covariances_and_best_effort_publishers_work(rig):
    def prefixed(odometry):
        message = as_ros(odometry)
        message.header.frame_id, message.child_frame_id = "robot/odom", "robot/chassis"
        assert not message.pose.covariance.any()
        return message

    drive, messages = drive_of(8)
    assert_ends_on_the_truth(rig(qos=qos_profile_sensor_data).play(changed(messages, OdometryPose, prefixed)), drive)


@pytest.mark.parametrize("miswire", MISWIRINGS)
def test_a_miswired_array_is_a_poor_fit(rig, miswire):
    drive, messages = drive_of(28)
    node = rig()
    poses = node.play(changed(messages, Snapshot, lambda m: replace(m, samples=miswire(m.samples))))
    assert_never_confidently_wrong(poses, drive)
    assert "poor fit" in node.diagnosis().message


def test_a_reflected_station_is_discounted_and_named(rig):
    drive = drive_of(16)[0].reflected("north", at=6, seconds=10, angle=math.radians(40))
    node = rig()
    poses = node.play(drive)
    assert_ends_on_the_truth(poses, drive)
    assert np.mean(errors_of(poses, drive.truth)[1] <= ELLIPSE_95) > 0.8
    assert "north" in node.diagnosis().message


def test_a_misplaced_station_is_discounted_and_named(rig):
    drive, messages = drive_of(16)
    node = rig({"stations.north.position": [10.0, 23.4, 4.0]})
    poses = node.play(messages)
    assert_ends_on_the_truth(poses, drive)
    assert np.mean(errors_of(poses, drive.truth)[1] <= ELLIPSE_95) > 0.8
    assert "north" in node.diagnosis().message


def test_parking_in_a_bias_does_not_collapse_the_covariance(rig):
    drive = replace(drive_of(8)[0], duration=308).parked(at=8, seconds=300)
    drive = drive.reflected("north", at=8, seconds=300, angle=math.radians(10))
    node, parked_ns = rig(), drive.start_ns + 8 * SECOND
    arriving = node.play(drive_of(8)[1])[-1]
    seldom = replace(drive, settings=replace(drive.settings, burst_rate=0.5), odometry_rate=1)
    at_rest = first(OdometryPose, reversed(drive_of(8)[1]))
    parked = changed(seldom, OdometryPose, lambda odometry: replace(at_rest, stamp_ns=odometry.stamp_ns))
    poses = node.play(message for message in parked if message.stamp_ns > parked_ns)
    assert_ends_on_the_truth(poses, drive)
    assert np.trace(poses[-1].covariance[:2, :2]) > np.trace(arriving.covariance[:2, :2]) / 4


def test_driving_straight_at_a_single_station_gives_no_pose(rig):
    site = only_stations("east") | {"simulation.route": [5.0, 14.0, 30.0, 14.0]}
    node = rig(site)
    assert not node.play(field_drive(12, site))
    assert "station" in node.diagnosis().message


def test_utm_coordinates_cost_no_accuracy(rig):
    (drive, messages), east, north = drive_of(8), 691_000.0, 5_334_000.0
    stations = {name: np.add(each.position, (east, north, 0)).tolist() for name, each in drive.config.stations.items()}
    site = {f"stations.{name}.position": position for name, position in stations.items()}
    poses = rig(site | {"search_area": [east, east + 36, north, north + 24]}).play(messages)
    assert_ends_on_the_truth([replace(pose, x=pose.x - east, y=pose.y - north) for pose in poses], drive, within=0.25)


def test_a_calibration_for_another_carrier_is_warned_of(rig):
    node = rig({"calibration.carrier_frequency": 868e6, "calibration.phase": [0.0] * 12})
    node.play(drive_of(1)[1])
    assert "calibration is for another carrier" in node.diagnosis().message


def test_a_flood_is_bounded_by_the_queue_and_the_loss_is_counted(rig):
    messages = drive_of(28)[1]
    snapshots, node = [message for message in messages if isinstance(message, Snapshot)], rig()
    node.play(snapshots[:1])
    for snapshot in snapshots[1:]:  # while the node does not spin
        node.publisher(ArraySnapshot).publish(as_ros(snapshot))
    node.probe.until(lambda: node.node.status().counts["snapshots"] == 1 + wiring._SNAPSHOT_QUEUE)
    assert node.dropped() == {
        "snapshot lost in transport or from a full queue": len(snapshots) - 1 - wiring._SNAPSHOT_QUEUE
    }


def test_huge_snapshots_are_used_but_those_that_waited_too_long_are_shed(rig, monkeypatch):
    noise = np.random.default_rng(0).normal(size=(5, 2 * 65_536)).view(complex)
    huge = as_ros(Snapshot(1000 * SECOND, "west", 5.9e9, noise))
    node = rig({"array.count": 5})
    node.play([OdometryPose(1000 * SECOND, 0, 0, 0), huge])
    assert node.node.status().counts["snapshots used"] == 1

    node.node.trigger_deactivate()
    monkeypatch.setattr(wiring, "_SNAPSHOT_PATIENCE", 0)
    node.node.trigger_activate()
    node.play([huge] * 5)
    assert node.dropped() == {"snapshot shed under overload": 5}


def test_the_queue_is_short_for_huge_snapshots_and_grows_back(rig):
    def depth():
        return next(each.qos_profile.depth for each in node.node.subscriptions if each.topic_name == "/snapshots")

    node = rig()
    node.play([Snapshot(SECOND, "west", 5.9e9, np.zeros((5, 65_536), complex))])
    assert depth() < 10
    node.play(drive_of(8)[1][:80])
    assert depth() == wiring._SNAPSHOT_QUEUE

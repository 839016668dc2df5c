"""Faults that users of ROS localizers report, as far as they concern the transport and so only the live node.

The others are in test_replay_field_cases.py, since the node and `replay` give the same poses. Those of the
configuration, of threads and of signals need a process, and are in test_node_processes.py.
"""

import time

import numpy as np
import pytest

from localizer_rig import as_ros, in_prefixed_frames  # skips without ROS

# isort: split
from geometry_msgs.msg import Quaternion
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import serialize_message

from drive_support import assert_ends_on_the_truth, drive_of
from pml_localization import Localizer
from pml_localization.core.messages import SECOND, OdometryPose, Snapshot
from pml_localization.msg import ArraySnapshot
from pml_localization.ros import interface, subscriptions


def first(kind, messages):
    return next(message for message in messages if isinstance(message, kind))


def test_messages_that_only_ros_can_spoil_are_dropped_and_counted_by_cause(rig, caplog):
    drive, messages = drive_of(8)
    half = len(messages) // 2
    no_rotation = as_ros(first(OdometryPose, messages[half:]))
    no_rotation.pose.pose.orientation = Quaternion(w=0.0)
    short = as_ros(first(Snapshot, messages[half:]))
    short.num_samples += 1

    node = rig()
    poses = node.play([*messages[:half], *[no_rotation, short] * 10])
    node.publisher(ArraySnapshot).publish(serialize_message(short)[:40])
    node.publisher(Odometry).publish(serialize_message(no_rotation)[:40])
    node.probe.until(lambda: sum(node.node.status().dropped.values()) == 22)
    assert node.dropped() == {
        "odometry with an impossible value": 10,
        "odometry that could not be decoded": 1,
        "snapshot of the wrong size": 10,
        "snapshot that could not be decoded": 1,
    }
    assert 1 <= caplog.text.count("dropped lately") < 10
    assert_ends_on_the_truth(poses + node.play(messages[half:]), drive)


def test_prefixed_frames_zero_covariances_and_best_effort_publishers_work(rig):
    messages = [in_prefixed_frames(message) for message in drive_of(1)[1]]
    assert not first(Odometry, messages).pose.covariance.any()
    node = rig(qos=qos_profile_sensor_data)
    node.play(messages)
    status = node.node.status()
    assert status.counts["snapshots used"] == status.counts["snapshots"] == 20
    assert not status.dropped


@pytest.mark.skipif(not subscriptions._HAS_MESSAGE_INFO, reason="this rclpy tells no sequence numbers")
def test_a_flood_is_bounded_by_the_queue_and_the_loss_is_counted(rig):
    snapshots = [message for message in drive_of(8)[1] if isinstance(message, Snapshot)]
    node = rig()
    node.play(snapshots[:1])
    for snapshot in snapshots[1:]:  # while the node does not spin
        node.publisher(ArraySnapshot).publish(as_ros(snapshot))
    node.probe.until(lambda: node.node.status().counts["snapshots"] == 1 + interface._SNAPSHOT_QUEUE)
    assert node.dropped() == {
        "snapshot lost in transport or from a full queue": len(snapshots) - 1 - interface._SNAPSHOT_QUEUE
    }


def test_slow_snapshots_do_not_hold_the_odometry_to_their_pace(rig, monkeypatch):
    add = Localizer.add_snapshot_message
    monkeypatch.setattr(Localizer, "add_snapshot_message", lambda *call: time.sleep(0.05) or add(*call))
    messages = drive_of(8)[1]
    odometry = [message for message in messages if isinstance(message, OdometryPose)]
    snapshots = [message for message in messages if isinstance(message, Snapshot)][: len(odometry)]
    node = rig()
    node.play([odometry[0], snapshots[0]])
    for message in map(as_ros, odometry[1:] + snapshots[1:]):  # while the node does not spin
        node.publisher(type(message)).publish(message)
    node.probe.until(lambda: node.node.status().counts["odometry"] == len(odometry))
    assert node.node.status().counts["snapshots"] < len(snapshots) / 2


def test_huge_snapshots_are_used_but_those_that_waited_too_long_are_shed(rig, monkeypatch):
    noise = np.random.default_rng(0).normal(size=(5, 2 * 65_536)).view(complex)
    huge = as_ros(Snapshot(1000 * SECOND, "west", 5.9e9, noise))
    node = rig({"array.count": 5})
    node.play([OdometryPose(1000 * SECOND, 0, 0, 0), huge])
    assert node.node.status().counts["snapshots used"] == 1

    node.node.trigger_deactivate()
    monkeypatch.setattr(interface, "_SNAPSHOT_MAX_AGE", 0)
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
    assert depth() == interface._SNAPSHOT_QUEUE

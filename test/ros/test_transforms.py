"""The mount from TF, and map -> odom."""

import math
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

from localizer_rig import as_ros, in_prefixed_frames  # skips without ROS

# isort: split
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Empty

from drive_support import assert_ends_on_the_truth, field_drive
from pml_localization.core.geometry import compose, wrap
from pml_localization.core.messages import SECOND, OdometryPose
from pml_localization.inputs.conversion import stamp_ns
from pml_localization.ros import transforms
from pml_localization.ros.outgoing import header, transform_message

needs_tf2 = pytest.mark.skipif(not find_spec("tf2_ros"), reason="tf2_ros is not installed")

MOUNT = [0.6, -0.3, 1.0, 1.2]
DRIVE = field_drive(2.5, changes={"array.mount": MOUNT})


def listen_to_tf(probe):
    import tf2_ros

    listener = tf2_ros.TransformListener(tf2_ros.Buffer(), probe.node)
    probe.until(lambda: probe.node.count_publishers("/tf"))
    return listener.buffer


def base_in_map(probe, buffer, odometry, stamp, frame="odom"):
    time = Time(nanoseconds=stamp)
    probe.until(lambda: buffer.can_transform("map", frame, time))
    found = buffer.lookup_transform("map", frame, time).transform
    correction = found.translation.x, found.translation.y, 2 * math.atan2(found.rotation.z, found.rotation.w)
    return compose(correction, (odometry.x, odometry.y, odometry.yaw))


def only_odometry(drive, start, end):
    return [each for each in drive if isinstance(each, OdometryPose) and start <= drive.seconds(each.stamp_ns) < end]


def until(drive, end):
    return [message for message in drive if drive.seconds(message.stamp_ns) < end]


@needs_tf2
def test_the_mount_comes_from_tf_and_the_correction_goes_to_it(rig, probe):
    import tf2_ros

    node = rig({"array.mount": None, "publish_tf": True})
    messages = list(DRIVE)
    buffer = listen_to_tf(probe)
    assert not node.play(map(in_prefixed_frames, messages[:20]))
    assert "does not connect 'robot/chassis' to 'array'" in node.diagnosis().message

    mast = transform_message(0, "robot/chassis", "mast", (0.6, 0.0, math.pi / 2), z=1.0)
    array = transform_message(0, "mast", "array", (-0.3, 0.0, 1.2 - math.pi / 2))
    tf2_ros.StaticTransformBroadcaster(probe.node).sendTransform([mast, array])
    poses = node.play(map(in_prefixed_frames, messages[20:]))
    assert_ends_on_the_truth(poses, DRIVE, within=0.3)
    probe.until(lambda: all(each.topic_name != "/tf" for each in node.node.subscriptions))

    # It holds for a while after the odometry, so that a planner can look up the present.
    odometry = only_odometry(DRIVE, 0, math.inf)[-1]
    base = base_in_map(probe, buffer, odometry, odometry.stamp_ns + SECOND, "robot/odom")
    np.testing.assert_allclose(base[:2], (poses[-1].x, poses[-1].y), atol=0.15)
    assert abs(wrap(base[2] - poses[-1].yaw)) < 0.05


@needs_tf2
def test_a_mount_that_comes_15_s_late_leaves_no_backlog_to_work_through(rig, probe):
    import tf2_ros

    drive = field_drive(16, changes={"array.mount": MOUNT})
    node = rig({"array.mount": None})
    messages = list(drive)
    early = len(until(drive, 15))
    node.play(messages[:early])
    mount = transform_message(0, "base_link", "array", (MOUNT[0], MOUNT[1], MOUNT[3]), z=MOUNT[2])
    tf2_ros.StaticTransformBroadcaster(probe.node).sendTransform(mount)
    node.diagnosis()
    node.play(messages[early:])
    counts = node.node.status().counts
    assert 0 < counts["snapshots used"] < counts["snapshots"] / 4


@needs_tf2
def test_the_correction_bridges_a_radio_gap_and_an_odometry_restart_up_to_the_drift_bound(rig, probe):
    from tf2_msgs.msg import TFMessage

    drive = field_drive(40, changes={"simulation.route": [4.0, 6.0, 34.0, 6.0, 34.0, 20.0]})
    node = rig({"publish_tf": True})
    sent = probe.collect(TFMessage, "/tf")
    buffer = listen_to_tf(probe)
    assert node.play(until(drive, 8))

    jumped = [replace(each, x=each.x - 50) for each in only_odometry(drive, 10, 40)]
    node.play([*only_odometry(drive, 8, 10), *jumped[:10]])
    last = jumped[9]
    base = base_in_map(probe, buffer, last, last.stamp_ns + SECOND)
    assert math.dist(base[:2], drive.truth(last.stamp_ns)[:2]) < 1

    node.play(jumped[10:])
    assert "max_drift" in node.diagnosis().message
    final_ns = stamp_ns(sent[-1].transforms[-1].header.stamp)
    assert 11 < drive.seconds(final_ns) < 25
    [final] = [each for each in jumped if each.stamp_ns == final_ns - SECOND]
    assert math.dist(base_in_map(probe, buffer, final, final_ns)[:2], drive.truth(final.stamp_ns)[:2]) < 1


@needs_tf2
def test_the_correction_holds_at_the_present_with_late_odometry_and_stops_when_the_robot_is_lost(rig, probe):
    from tf2_msgs.msg import TFMessage

    drive = field_drive(8)
    node = rig({"publish_tf": True, "use_sim_time": True})
    sent = probe.collect(TFMessage, "/tf")
    buffer = listen_to_tf(probe)
    assert node.play(until(drive, 6))
    now = drive.start_ns + 8 * SECOND
    probe.publisher(Clock, "/clock").publish(Clock(clock=header(now, "").stamp))
    probe.until(lambda: buffer.can_transform("map", "odom", Time(nanoseconds=now)))

    probe.call(Empty, "reinitialize_global_localization")
    node.diagnosis()
    sent.clear()
    probe.publisher(Clock, "/clock").publish(Clock(clock=header(now + SECOND, "").stamp))
    node.play(only_odometry(drive, 6, 8))
    node.diagnosis()
    assert not sent


def test_without_tf2_a_missing_mount_is_named(rig, monkeypatch):
    monkeypatch.setattr(transforms, "TFMessage", None)
    node = rig({"array.mount": None})
    assert not node.play(field_drive(1))
    assert node.diagnosis().message == "no mount: set array.mount, since tf2_ros is not installed"


def test_without_tf2_the_poses_still_come(rig, monkeypatch):
    monkeypatch.setattr(transforms, "TFMessage", None)
    node = rig({"array.mount": MOUNT, "publish_tf": True})
    assert_ends_on_the_truth(node.play(DRIVE), DRIVE)
    assert "no tf2" in node.diagnosis().message


def test_an_array_in_the_base_frame_needs_no_tf2(rig, monkeypatch):
    def on_the_array(message):
        prepared = as_ros(message)
        if isinstance(message, OdometryPose):
            prepared.child_frame_id = "array"
        return prepared

    monkeypatch.setattr(transforms, "TFMessage", None)
    drive = field_drive(2.5, {"array.mount": [0.0, 0.0, 0.0, 0.0]})
    assert_ends_on_the_truth(rig({"array.mount": None}).play(map(on_the_array, drive)), drive)

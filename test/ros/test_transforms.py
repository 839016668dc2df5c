"""The mount from TF, and map -> odom."""

import math
from importlib.util import find_spec

import numpy as np
import pytest

from localizer_rig import as_ros  # skips without ROS

# isort: split
from rclpy.time import Time

from drive_support import (
    assert_ends_on_the_truth,
    field_drive,
)
from pml_localization.core.geometry import compose
from pml_localization.core.messages import SECOND, OdometryPose
from pml_localization.ros import transforms
from pml_localization.ros.outgoing import transform_message

needs_tf2 = pytest.mark.skipif(not find_spec("tf2_ros"), reason="tf2_ros is not installed")

DRIVE = field_drive(6, changes={"array.mount": [0.6, -0.3, 1.0, 1.2]})


def in_prefixed_frames(message):
    prepared = as_ros(message)
    if isinstance(message, OdometryPose):
        prepared.header.frame_id, prepared.child_frame_id = "robot/odom", "robot/chassis"
    return prepared


@needs_tf2
def test_the_mount_comes_from_tf_and_the_correction_goes_to_it(rig, probe):
    import tf2_ros

    node, messages = rig({"array.mount": None, "publish_tf": True}), list(DRIVE)
    listener = tf2_ros.TransformListener(tf2_ros.Buffer(), probe.node)
    assert not node.play(map(in_prefixed_frames, messages[:20]))
    assert "does not connect 'robot/chassis' to 'array'" in node.diagnosis().message

    mast = transform_message(0, "robot/chassis", "mast", (0.6, 0.0, math.pi / 2), z=1.0)
    array = transform_message(0, "mast", "array", (-0.3, 0.0, 1.2 - math.pi / 2))
    tf2_ros.StaticTransformBroadcaster(probe.node).sendTransform([mast, array])
    poses = node.play(map(in_prefixed_frames, messages[20:]))
    assert_ends_on_the_truth(poses, DRIVE, within=0.3)

    # It holds for a while after the pose, so that a planner can look up the present.
    odometry = next(message for message in reversed(messages) if isinstance(message, OdometryPose))
    until = Time(nanoseconds=poses[-1].stamp_ns + SECOND)
    probe.until(lambda: listener.buffer.can_transform("map", "robot/odom", until))
    found = listener.buffer.lookup_transform("map", "robot/odom", until).transform
    correction = found.translation.x, found.translation.y, 2 * math.atan2(found.rotation.z, found.rotation.w)
    base = compose(correction, (odometry.x, odometry.y, odometry.yaw))
    np.testing.assert_allclose(base[:2], (poses[-1].x, poses[-1].y), atol=0.05)
    assert math.cos(base[2] - poses[-1].yaw) > 0.999


def test_without_tf2_a_missing_mount_is_named(rig, monkeypatch):
    monkeypatch.setattr(transforms, "tf2_ros", None)
    node = rig({"array.mount": None})
    assert not node.play(field_drive(1))
    assert node.diagnosis().message == "no mount: set array.mount, since tf2_ros is not installed"


def test_without_tf2_the_poses_still_come(rig, monkeypatch):
    monkeypatch.setattr(transforms, "tf2_ros", None)
    node = rig({"array.mount": list(DRIVE.config.array.mount), "publish_tf": True})
    assert_ends_on_the_truth(node.play(DRIVE), DRIVE)
    assert "no tf2" in node.diagnosis().message


def test_an_array_in_the_base_frame_needs_no_tf2(rig, monkeypatch):
    def on_the_array(message):
        prepared = as_ros(message)
        if isinstance(message, OdometryPose):
            prepared.child_frame_id = "array"
        return prepared

    monkeypatch.setattr(transforms, "tf2_ros", None)
    drive = field_drive(6, {"array.mount": [0.0, 0.0, 0.0, 0.0]})
    assert_ends_on_the_truth(rig({"array.mount": None}).play(map(on_the_array, drive)), drive)

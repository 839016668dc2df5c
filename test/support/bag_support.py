"""ROS messages as rosbags makes them, for tests that need no ROS."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from pml_localization import OdometryPose, Snapshot
from pml_localization.core.geometry import between
from pml_localization.core.messages import SECOND
from pml_localization.recordings.bag_writer import odometry_message, snapshot_message
from pml_localization.recordings.message_types import typestore


def make(kind, *members):
    return typestore().types[kind.replace("/", "/msg/")](*members)


def time(stamp_ns):
    return make("builtin_interfaces/Time", *divmod(stamp_ns, SECOND))


def header(stamp_ns, frame):
    return make("std_msgs/Header", time(stamp_ns), frame)


def link(parent, child, place, quaternion):
    shift = make("geometry_msgs/Vector3", *place)
    turn = make("geometry_msgs/Quaternion", *quaternion)
    transform = make("geometry_msgs/Transform", shift, turn)
    return make("geometry_msgs/TransformStamped", header(0, parent), child, transform)


def transforms(*links):
    return make("tf2_msgs/TFMessage", list(links))


def twist(linear, angular):
    return make("geometry_msgs/Twist", make("geometry_msgs/Vector3", *linear), make("geometry_msgs/Vector3", *angular))


def rigid(place=(0, 0, 0), roll_pitch_yaw=(0, 0, 0)):
    """A (4, 4) transform."""
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("xyz", roll_pitch_yaw).as_matrix()
    matrix[:3, 3] = place
    return matrix


def with_pose(message, place=None, quaternion=None):
    """A copy of an `Odometry`, with these parts of its pose replaced."""
    pose = message.pose.pose
    if place is not None:
        pose = replace(pose, position=make("geometry_msgs/Point", *place))
    if quaternion is not None:
        pose = replace(pose, orientation=make("geometry_msgs/Quaternion", *quaternion))
    return replace(message, pose=replace(message.pose, pose=pose))


def with_twist(message, linear, angular):
    return replace(message, twist=replace(message.twist, twist=twist(linear, angular)))


def with_frames(message, parent, child):
    return replace(message, header=replace(message.header, frame_id=parent), child_frame_id=child)


def ros_messages(messages):
    """`Snapshot` and `OdometryPose` as ROS messages. Each `Odometry` has the twist of the step that led to it."""
    last = None
    for each in messages:
        if isinstance(each, Snapshot):
            yield snapshot_message(each, "array")
        elif isinstance(each, OdometryPose):
            message = odometry_message(each)
            if last is not None and each.stamp_ns > last.stamp_ns:
                forward, left, turn = between([last.x, last.y, last.yaw], [each.x, each.y, each.yaw])
                turn = np.angle(np.exp(1j * turn))
                rate = SECOND / (each.stamp_ns - last.stamp_ns)
                chord = complex(forward, left) * np.exp(-0.5j * turn) * rate
                message = with_twist(message, (chord.real, chord.imag, 0), (0, 0, turn * rate))
            last = each
            yield message
        else:
            yield each

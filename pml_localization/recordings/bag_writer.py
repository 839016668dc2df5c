"""Writes snapshots and odometry as a ROS 2 bag in the MCAP format."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from ..core.messages import SECOND, OdometryPose, Snapshot
from ..errors import InputError
from ..inputs.conversion import iq_pairs
from .message_types import ODOMETRY, SNAPSHOT, typestore
from .output import replacing

_TOPICS = {SNAPSHOT: "/snapshots", ODOMETRY: "/odom"}


def write_bag(path: Path, messages: Iterable[Snapshot | OdometryPose], array_frame: str = "array") -> int:
    """Makes the folder `path`, whole or not at all, and returns the number of messages."""
    if path.exists():
        raise InputError(f"cannot write the bag {path}: it exists already")
    store, connections, count = typestore(), {}, 0
    with replacing(path) as folder, Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP) as bag:
        for each in messages:
            message = snapshot_message(each, array_frame) if isinstance(each, Snapshot) else odometry_message(each)
            kind = message.__msgtype__
            if kind not in connections:
                connections[kind] = bag.add_connection(_TOPICS[kind], kind, typestore=store)
            bag.write(connections[kind], each.stamp_ns, store.serialize_cdr(message, kind))
            count += 1
    return count


def snapshot_message(snapshot: Snapshot, frame: str) -> Any:
    return typestore().types[SNAPSHOT](
        _header(snapshot.stamp_ns, frame),
        snapshot.station,
        snapshot.carrier_frequency,
        *snapshot.samples.shape,
        iq_pairs(snapshot.samples),
        iq_pairs(snapshot.pilots),
    )


def odometry_message(pose: OdometryPose) -> Any:
    """With no twist and no covariance, since the localizer reads neither."""
    facing = _geometry("Quaternion", 0.0, 0.0, math.sin(pose.yaw / 2), math.cos(pose.yaw / 2))
    still = _geometry("Vector3", 0.0, 0.0, 0.0)
    return typestore().types[ODOMETRY](
        _header(pose.stamp_ns, "odom"),
        "base_link",
        _geometry("PoseWithCovariance", _geometry("Pose", _geometry("Point", pose.x, pose.y, 0), facing), np.zeros(36)),
        _geometry("TwistWithCovariance", _geometry("Twist", still, still), np.zeros(36)),
    )


def _geometry(name: str, *members: Any) -> Any:
    return typestore().types[f"geometry_msgs/msg/{name}"](*members)


def _header(stamp_ns: int, frame: str) -> Any:
    types = typestore().types
    return types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](*divmod(stamp_ns, SECOND)), frame)

"""Writes snapshots and odometry as a ROS 2 bag in the MCAP format."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Final, NamedTuple

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from ..core.messages import SECOND, OdometryPose, Snapshot
from ..errors import InputError
from ..inputs.conversion import iq_pairs, quaternion_of
from .message_types import ODOMETRY, SNAPSHOT, typestore
from .output import replacing

_BAG_VERSION: Final = 8  # of metadata.yaml; the oldest that rosbags writes


class BagMessage(NamedTuple):
    topic: str
    stamp_ns: int  # the time of recording
    message: Any  # of rosbags


def write_bag(path: Path, messages: Iterable[Snapshot | OdometryPose | BagMessage], array_frame: str = "array") -> int:
    """Makes the folder `path`, whole or not at all, and returns the number of messages."""
    if path.exists():
        raise InputError(f"cannot write the bag {path}: it exists already")
    store = typestore()
    connections = {}
    count = 0
    with replacing(path) as folder, Writer(folder, version=_BAG_VERSION, storage_plugin=StoragePlugin.MCAP) as bag:
        for each in messages:
            topic, stamp_ns, message = _as_bag_message(each, array_frame)
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, kind, typestore=store)
            bag.write(connections[topic], stamp_ns, store.serialize_cdr(message, kind))
            count += 1
    return count


def _as_bag_message(item: Snapshot | OdometryPose | BagMessage, array_frame: str) -> BagMessage:
    if isinstance(item, Snapshot):
        return BagMessage("/snapshots", item.stamp_ns, snapshot_message(item, array_frame))
    if isinstance(item, OdometryPose):
        return BagMessage("/odom", item.stamp_ns, odometry_message(item))
    return item


def snapshot_message(snapshot: Snapshot, frame: str) -> Any:
    return typestore().types[SNAPSHOT](
        header=_header(snapshot.stamp_ns, frame),
        station_id=snapshot.station,
        carrier_frequency=snapshot.carrier_frequency,
        num_elements=snapshot.samples.shape[0],
        num_samples=snapshot.samples.shape[1],
        samples=iq_pairs(snapshot.samples),
        pilots=iq_pairs(snapshot.pilots),
    )


def odometry_message(pose: OdometryPose) -> Any:
    """With no twist and no covariance."""
    facing = _geometry("Quaternion", *quaternion_of(pose.yaw))
    place = _geometry("Point", pose.x, pose.y, 0.0)
    still = _geometry("Vector3", 0.0, 0.0, 0.0)
    return typestore().types[ODOMETRY](
        header=_header(pose.stamp_ns, "odom"),
        child_frame_id="base_link",
        pose=_geometry("PoseWithCovariance", _geometry("Pose", place, facing), np.zeros(36)),
        twist=_geometry("TwistWithCovariance", _geometry("Twist", still, still), np.zeros(36)),
    )


def _geometry(name: str, *members: Any) -> Any:
    return typestore().types[f"geometry_msgs/msg/{name}"](*members)


def _header(stamp_ns: int, frame: str) -> Any:
    types = typestore().types
    stamp = types["builtin_interfaces/msg/Time"](sec=stamp_ns // SECOND, nanosec=stamp_ns % SECOND)
    return types["std_msgs/msg/Header"](stamp=stamp, frame_id=frame)

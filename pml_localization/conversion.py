"""ROS messages to and from the package's own types. Messages of rclpy and of rosbags have the same fields."""

from typing import Any

import numpy as np

from .errors import InputError
from .geometry import Complexes, Floats, yaw_of
from .messages import SECOND, OdometryPose, PoseEstimate, Snapshot, Velocity

_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and yaw in a ROS covariance


def stamp_ns(stamp: Any) -> int:
    """From a `builtin_interfaces/Time`."""
    return int(stamp.sec) * SECOND + int(stamp.nanosec)


def snapshot_from(message: Any) -> Snapshot:
    """From an `ArraySnapshot`, without copying its samples. Raises `InputError` when its sizes disagree."""
    elements, length = int(message.num_elements), int(message.num_samples)
    if len(message.samples) != 2 * elements * length or len(message.pilots) not in (0, 2 * length):
        raise InputError(
            f"a snapshot of {elements} elements and {length} samples holds {len(message.samples)} values "
            f"and {len(message.pilots)} of pilots"
        )
    return Snapshot(
        stamp_ns(message.header.stamp),
        message.station_id,
        float(message.carrier_frequency),
        _complex(message.samples).reshape(elements, length),
        _complex(message.pilots) if len(message.pilots) else None,
    )


def iq_pairs(values: Complexes | None) -> Floats:
    """The flat float32 layout of an `ArraySnapshot`'s samples or pilots."""
    return np.ascontiguousarray([] if values is None else values, np.complex64).ravel().view(np.float32)


def planar_pose(pose: Any) -> tuple[float, float, float]:
    """x, y, yaw from a `geometry_msgs/Pose`. Yaw is NaN when the quaternion is no rotation."""
    return pose.position.x, pose.position.y, _yaw(pose.orientation)


def odometry_from(message: Any) -> OdometryPose:
    """From a `nav_msgs/Odometry`."""
    return OdometryPose(stamp_ns(message.header.stamp), *planar_pose(message.pose.pose))


def velocity_from(message: Any, received_ns: int) -> Velocity:
    """From a `TwistStamped`, a `TwistWithCovarianceStamped`, or a `Twist`, which counts from when it was received."""
    stamp = stamp_ns(message.header.stamp) if hasattr(message, "header") else received_ns
    while hasattr(message, "twist"):
        message = message.twist
    return Velocity(stamp, message.linear.x, message.linear.y, message.angular.z)


def pose_from(message: Any) -> PoseEstimate:
    """From a `PoseWithCovarianceStamped`."""
    covariance = np.reshape(np.array(message.pose.covariance, float), (6, 6))[_PLANAR]
    return PoseEstimate(stamp_ns(message.header.stamp), *planar_pose(message.pose.pose), covariance)


def ros_covariance(covariance: Floats, unmeasured: float) -> Floats:
    """The 36 values of a ROS covariance from that of x, y and yaw, with the variance `unmeasured` on the other axes."""
    full = unmeasured * np.eye(6)
    full[_PLANAR] = covariance
    return full.ravel()


def _complex(pairs: Any) -> Complexes:
    return np.ascontiguousarray(pairs, np.float32).view(np.complex64)


def _yaw(quaternion: Any) -> float:
    return yaw_of(quaternion.x, quaternion.y, quaternion.z, quaternion.w)

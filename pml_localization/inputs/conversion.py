"""ROS messages to and from the package's own types. Messages of rclpy and of rosbags have the same fields."""

import math
from typing import Any

import numpy as np

from ..core.geometry import Complexes, Floats, yaw_of
from ..core.messages import SECOND, OdometryPose, PoseEstimate, Snapshot, Velocity
from ..errors import InputError

_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and yaw in a ROS covariance
_LEVEL = 0.1  # rad; a smaller tilt changes a bearing by a fraction of a degree


def stamp_ns(stamp: Any) -> int:
    """From a `builtin_interfaces/Time`."""
    return int(stamp.sec) * SECOND + int(stamp.nanosec)


def snapshot_from(message: Any) -> Snapshot:
    """From an `ArraySnapshot`, without copying its samples. Raises `InputError` when its sizes disagree."""
    elements = int(message.num_elements)
    length = int(message.num_samples)
    if len(message.samples) != 2 * elements * length or len(message.pilots) not in (0, 2 * length):
        raise InputError(
            f"a snapshot of {elements} elements and {length} samples holds {len(message.samples)} values "
            f"and {len(message.pilots)} of pilots"
        )
    return Snapshot(
        stamp_ns=stamp_ns(message.header.stamp),
        station=message.station_id,
        carrier_frequency=float(message.carrier_frequency),
        samples=_complex(message.samples).reshape(elements, length),
        pilots=_complex(message.pilots) if len(message.pilots) else None,
    )


def iq_pairs(values: Complexes | None) -> Floats:
    """The flat float32 layout of an `ArraySnapshot`'s samples or pilots."""
    return np.ascontiguousarray([] if values is None else values, np.complex64).ravel().view(np.float32)


def planar_pose(pose: Any) -> tuple[float, float, float]:
    """x, y, yaw from a `geometry_msgs/Pose`. Yaw is NaN when the quaternion is no rotation."""
    return pose.position.x, pose.position.y, _yaw(pose.orientation)


def quaternion_of(yaw: float) -> list[float]:
    """x, y, z, w of a heading. They are NaN when it is not finite."""
    from scipy.spatial.transform import Rotation  # slow to import, and most replays do without

    return list(Rotation.from_rotvec([0.0, 0.0, yaw]).as_quat().tolist()) if math.isfinite(yaw) else [math.nan] * 4


def odometry_from(message: Any) -> OdometryPose:
    """From a `nav_msgs/Odometry`."""
    x, y, yaw = planar_pose(message.pose.pose)
    return OdometryPose(stamp_ns=stamp_ns(message.header.stamp), x=x, y=y, yaw=yaw)


def velocity_from(message: Any, received_ns: int) -> Velocity:
    """From a `TwistStamped`, a `TwistWithCovarianceStamped`, or a `Twist`, which counts from when it was received."""
    stamp = stamp_ns(message.header.stamp) if hasattr(message, "header") else received_ns
    while hasattr(message, "twist"):
        message = message.twist
    return Velocity(stamp_ns=stamp, forward=message.linear.x, left=message.linear.y, turn=message.angular.z)


def pose_from(message: Any) -> PoseEstimate:
    """From a `PoseWithCovarianceStamped`."""
    covariance = np.reshape(np.array(message.pose.covariance, float), (6, 6))[_PLANAR]
    x, y, yaw = planar_pose(message.pose.pose)
    return PoseEstimate(stamp_ns=stamp_ns(message.header.stamp), x=x, y=y, yaw=yaw, covariance=covariance)


def initial_pose_from(message: Any, map_frame: str) -> PoseEstimate:
    """From what comes on `initialpose`. Raises `InputError` when it is in another frame."""
    frame = message.header.frame_id.lstrip("/")
    if frame not in ("", map_frame.lstrip("/")):
        raise InputError(f"it is in the frame '{frame}', not in '{map_frame}'")
    return pose_from(message)


def ros_covariance(covariance: Floats, unmeasured: float) -> Floats:
    """The 36 values of a ROS covariance from that of x, y and yaw, with the variance `unmeasured` on the other axes."""
    full = unmeasured * np.eye(6)
    full[_PLANAR] = covariance
    return full.ravel()


def transform_matrix(transform: Any) -> Floats:
    """The (4, 4) matrix of a `geometry_msgs/Transform`, which holds NaN when the quaternion is no rotation."""
    return _rigid_matrix(transform.translation, transform.rotation)


def pose_matrix(pose: Any) -> Floats:
    """The same of a `geometry_msgs/Pose`."""
    return _rigid_matrix(pose.position, pose.orientation)


def mount_from(matrix: Floats) -> tuple[float, float, float, float]:
    """x, y, z, yaw from the (4, 4) pose of the array in the base frame. Raises `InputError` unless it is level."""
    if not np.isfinite(matrix).all():
        raise InputError("the transform to the array's frame is not finite")
    tilt = np.arccos(np.clip(matrix[2, 2], -1, 1))
    if tilt > _LEVEL:
        raise InputError(
            f"the array's frame is tilted by {np.degrees(tilt):.0f} degrees: "
            "set array.mount, and give array.positions in a level frame"
        )
    x, y, z = matrix[:3, 3].tolist()
    return x, y, z, heading_of(matrix)


def heading_of(matrix: Floats) -> float:
    """The yaw of a (4, 4) pose: the direction of its x axis, seen from above."""
    return float(np.arctan2(matrix[1, 0], matrix[0, 0]))


def _rigid_matrix(shift: Any, turn: Any) -> Floats:
    from scipy.spatial.transform import Rotation  # slow to import, and most replays do without

    matrix = np.eye(4)
    is_rotation = math.isfinite(_yaw(turn))
    matrix[:3, :3] = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix() if is_rotation else math.nan
    matrix[:3, 3] = [shift.x, shift.y, shift.z]
    return matrix


def _complex(pairs: Any) -> Complexes:
    return np.ascontiguousarray(pairs, np.float32).view(np.complex64)


def _yaw(quaternion: Any) -> float:
    return yaw_of(quaternion.x, quaternion.y, quaternion.z, quaternion.w)

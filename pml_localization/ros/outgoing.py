"""ROS messages from the package's own types."""

from array import array
from collections.abc import Sequence

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseWithCovarianceStamped, Quaternion, TransformStamped, Vector3
from nav_msgs.msg import OccupancyGrid, Odometry
from std_msgs.msg import Header

from ..core.messages import SECOND, OdometryPose, PoseEstimate, Snapshot
from ..inputs.conversion import iq_pairs, quaternion_of, ros_covariance
from ..msg import ArraySnapshot
from ..world.floor_plan import FloorPlan

# The base is taken to move level at z = 0. A variance of zero would make the covariance singular.
_LEVEL_VARIANCE = 1e-6  # m² for z, rad² for roll and pitch


def header(stamp_ns: int, frame: str) -> Header:
    seconds, nanoseconds = divmod(stamp_ns, SECOND)
    return Header(stamp=Time(sec=seconds, nanosec=nanoseconds), frame_id=frame)


def planar_pose_message(x: float, y: float, yaw: float) -> Pose:
    qx, qy, qz, qw = quaternion_of(yaw)
    return Pose(position=Point(x=float(x), y=float(y)), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw))


def snapshot_message(snapshot: Snapshot, frame: str) -> ArraySnapshot:
    elements, samples = snapshot.samples.shape
    return ArraySnapshot(
        header=header(snapshot.stamp_ns, frame),
        station_id=snapshot.station,
        carrier_frequency=float(snapshot.carrier_frequency),
        num_elements=elements,
        num_samples=samples,
        # The message takes an `array` whole, and anything else value by value.
        samples=array("f", iq_pairs(snapshot.samples).tobytes()),
        pilots=array("f", iq_pairs(snapshot.pilots).tobytes()),
    )


def odometry_message(odometry: OdometryPose, frame: str, child_frame: str) -> Odometry:
    """With no twist and no covariance."""
    message = Odometry(header=header(odometry.stamp_ns, frame), child_frame_id=child_frame)
    message.pose.pose = planar_pose_message(odometry.x, odometry.y, odometry.yaw)
    return message


def pose_message(pose: PoseEstimate, frame: str) -> PoseWithCovarianceStamped:
    message = PoseWithCovarianceStamped(header=header(pose.stamp_ns, frame))
    message.pose.pose = planar_pose_message(pose.x, pose.y, pose.yaw)
    message.pose.covariance = ros_covariance(pose.covariance, _LEVEL_VARIANCE)
    return message


def floor_plan_message(plan: FloorPlan, frame: str) -> OccupancyGrid:
    values = np.full(plan.occupied.shape, -1, np.int8)  # unknown; the others are percentages
    values[plan.free] = 0
    values[plan.occupied] = 100
    message = OccupancyGrid(header=header(0, frame), data=array("b", values.tobytes()))
    message.info.height = plan.occupied.shape[0]
    message.info.width = plan.occupied.shape[1]
    message.info.resolution = plan.resolution
    message.info.origin = planar_pose_message(*plan.origin)
    return message


def transform_message(
    stamp_ns: int, frame: str, child_frame: str, pose: Sequence[float], z: float = 0
) -> TransformStamped:
    """`pose` is x, y, yaw of `child_frame` in `frame`."""
    message = TransformStamped(header=header(stamp_ns, frame), child_frame_id=child_frame)
    message.transform.translation = Vector3(x=float(pose[0]), y=float(pose[1]), z=float(z))
    message.transform.rotation = planar_pose_message(*pose).orientation
    return message

"""Holds an `Odometry` message's frames and axes against REP 103 and REP 105."""

import re
from typing import Any

import numpy as np

from ..core.geometry import Floats
from ..core.messages import OdometryPose, Velocity
from .conversion import heading_of, odometry_from, pose_matrix, stamp_ns, velocity_from
from .findings import Findings
from .frames import RobotFrames, frame_name

_Z_DOWN_NAME = re.compile(r".*(^|[_/])(ned|frd)", re.IGNORECASE)  # the suffixes of REP 103 and of MAVROS
_WORLD_NAME = re.compile(r"(.*/)?(odom|map|world)")
_BASE_NAME = re.compile(r"(.*/)?(base_link|base_footprint|base|chassis)")
_SENSOR_NAME = re.compile(r".*(camera|optical|laser|lidar|scan|imu|gps|sensor).*", re.IGNORECASE)
_LEAST_UPRIGHT = 0.5  # cosine of a tilt of 60 degrees, which no ramp reaches


def frame_names(message: Any, frames: RobotFrames) -> tuple[str, str]:
    """The odometry's fixed frame, and the frame that it moves."""
    return frame_name(message.header.frame_id), frame_name(message.child_frame_id) or frames.configured_base


class OdometryFrames:
    """Reads the messages of one pair of frames as motion of the base frame."""

    def __init__(self, names: tuple[str, str], frames: RobotFrames, findings: Findings) -> None:
        self.names = names
        self._frames = frames
        self._findings = findings
        self._base_in_child: Floats | None = None  # (4, 4), when the odometry moves a sensor's frame

    def find_base(self) -> bool:
        """Sets the robot's base frame. True when TF has just told that the odometry moves a sensor instead."""
        child = self.names[1]
        base = self._frames.configured_base
        if self._base_in_child is not None:
            return False
        if child != base and not _BASE_NAME.fullmatch(child) and not _WORLD_NAME.fullmatch(child):
            self._base_in_child = self._frames.transform(child, base)
        self._frames.base_frame = child if self._base_in_child is None else base
        return self._base_in_child is not None

    def read(self, message: Any) -> tuple[OdometryPose, Velocity, float]:
        """The base frame's planar pose, its velocity and its height."""
        self._warn_of_names()
        if self._base_in_child is None:
            return odometry_from(message), velocity_from(message, received_ns=0), message.pose.pose.position.z
        stamp = stamp_ns(message.header.stamp)
        matrix = pose_matrix(message.pose.pose) @ self._base_in_child
        x, y, height = matrix[:3, 3].tolist()
        pose = OdometryPose(stamp_ns=stamp, x=x, y=y, yaw=heading_of(matrix))
        return pose, _base_velocity(stamp, message.twist.twist, self._base_in_child), height

    def fault(self, message: Any) -> str | None:
        """Why this message cannot be read as planar motion with z up."""
        parent, child = self.names
        if _WORLD_NAME.fullmatch(child) and not _WORLD_NAME.fullmatch(parent):
            return (
                f"odometry frames: frame_id is '{parent}' and child_frame_id is '{child}', "
                "which REP 105 has the other way round"
            )
        if _Z_DOWN_NAME.fullmatch(parent) or (_Z_DOWN_NAME.fullmatch(child) and self._base_in_child is None):
            return f"odometry axes: '{parent}' to '{child}' has z down (NED); REP 103 wants x forward, y left, z up"
        upright = self._upright(message.pose.pose)
        if upright < _LEAST_UPRIGHT:
            tilt = np.degrees(np.arccos(max(upright, -1)))
            return (
                f"odometry axes: '{self._frames.base_frame}' is tilted by {tilt:.0f} degrees in '{parent}', as with "
                "NED or a camera's optical frame; REP 103 wants x forward, y left, z up"
            )
        return None

    def _upright(self, pose: Any) -> float:
        """The cosine of the base frame's tilt; NaN when the quaternion is no rotation."""
        if self._base_in_child is not None:
            return float(pose_matrix(pose)[2] @ self._base_in_child[:, 2])
        if pose.orientation.x == pose.orientation.y == 0:  # planar odometry, which is spared SciPy's import
            return 1.0
        return float(pose_matrix(pose)[2, 2])

    def _warn_of_names(self) -> None:
        parent, child = self.names
        base = self._frames.configured_base
        if self._base_in_child is None and child != base and _SENSOR_NAME.fullmatch(child):
            self._findings.warn(
                f"odometry frames: it moves '{child}', which TF does not connect to '{base}'; "
                f"so the poses are those of '{child}', and array.mount must be given in that frame"
            )
        elif parent == self._frames.map_frame:
            self._findings.warn(
                f"odometry frames: it is in '{parent}', where REP 105 allows jumps; "
                "if it is a filter's output that holds these poses, give the wheels' odometry instead"
            )


def _base_velocity(stamp: int, twist: Any, base_in_child: Floats) -> Velocity:
    """The velocity of the base frame, from that of another frame on the same rigid body."""
    linear = np.array([twist.linear.x, twist.linear.y, twist.linear.z], float)
    angular = np.array([twist.angular.x, twist.angular.y, twist.angular.z], float)
    to_base = base_in_child[:3, :3].T
    forward, left, _ = to_base @ (linear + np.cross(angular, base_in_child[:3, 3]))
    turn = (to_base @ angular)[2]
    return Velocity(stamp_ns=stamp, forward=float(forward), left=float(left), turn=float(turn))

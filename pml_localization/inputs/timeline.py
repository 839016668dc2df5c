"""Keeps the poses in the order of their stamps, and carries the last one across a step of the clock."""

from dataclasses import replace

import numpy as np

from ..core.geometry import between, compose
from ..core.messages import SECOND, PoseEstimate
from .odometry import HISTORY, OdometryState
from .odometry_intake import ClockJump

_SHORT_STEP = 2 * SECOND  # after a step back of less than this, the poses wait until their stamps increase again
_CARRY_TIME = 2.0  # s for which the last pose may be carried across a step of the clock
_CARRY_COVARIANCE = np.diag([0.5, 0.5, 0.1]) ** 2  # m, m, rad: for the motion that the step hid


class Timeline:
    def __init__(self) -> None:
        self.last_pose: PoseEstimate | None = None  # on the present clock
        self._odometry_at_last_pose = OdometryState()
        self._newest_burst_ns = 0
        self._newest_pose_ns = 0

    def is_too_old(self, stamp_ns: int) -> bool:
        """Whether a burst lags the others by more than the odometry is kept."""
        return stamp_ns < self._newest_burst_ns - HISTORY

    def is_due_a_pose(self, stamp_ns: int) -> bool:
        """A late burst still informs the estimator, but a pose at its stamp would come out of order."""
        return stamp_ns >= self._newest_burst_ns and stamp_ns > self._newest_pose_ns

    def add_burst(self, stamp_ns: int) -> None:
        self._newest_burst_ns = max(stamp_ns, self._newest_burst_ns)

    def add_pose(self, pose: PoseEstimate, odometry: OdometryState) -> None:
        self.last_pose = pose
        self._odometry_at_last_pose = odometry
        self._newest_pose_ns = pose.stamp_ns

    def carried_across(self, jump: ClockJump) -> PoseEstimate | None:
        """The last pose, moved on by the odometry up to the jump. None unless it is recent and the robot drove on."""
        pose = self.last_pose
        start = self._odometry_at_last_pose
        end = jump.continues_from
        if pose is None or end is None or end.time - start.time > _CARRY_TIME:
            return None
        motion = between(start.pose, end.pose)
        x, y, yaw = compose((pose.x, pose.y, pose.yaw), motion).tolist()
        return replace(pose, stamp_ns=jump.to_ns, x=x, y=y, yaw=yaw, covariance=pose.covariance + _CARRY_COVARIANCE)

    def follow(self, jump: ClockJump) -> None:
        """Forgets what belongs to the clock as it was."""
        self.last_pose = None
        self._newest_burst_ns = 0
        if jump.from_ns - jump.to_ns > _SHORT_STEP:
            self._newest_pose_ns = 0

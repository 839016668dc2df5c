"""Propagates the last radio pose by the odometry, and bounds its drift. Free of ROS."""

import math
from dataclasses import replace

import numpy as np

from ..config.site import OdometrySettings
from ..core.geometry import between, compose, wrap
from ..core.messages import SECOND, PoseEstimate
from ..inputs.odometry import OdometryState
from ..localizer import Localizer

_RADIUS_95 = 2.0  # standard deviations of the distance; holds at least 95 % of a normal error of any shape


class DeadReckoning:
    def __init__(self, localizer: Localizer, noise: OdometrySettings, max_drift: float) -> None:
        self._localizer = localizer
        self._noise = noise
        self._max_drift = max_drift
        self._start_ns: int | None = None  # the radio pose's stamp
        self._start: OdometryState | None = None  # the odometry then, which the localizer forgets in a long gap

    def pose(self) -> PoseEstimate | None:
        """The pose at the newest odometry. None without a radio pose, and once the drift may exceed the bound."""
        pose = self._localizer.held_pose()
        if pose is None:
            self._start_ns = None
            return None
        if pose.stamp_ns != self._start_ns:
            self._start_ns = pose.stamp_ns
            self._start = self._localizer.odometry_state_at(pose.stamp_ns)
        end = self._localizer.odometry_state_at()
        if self._start is None or end is None:
            return None
        position_variance, yaw_variance = self._drift(self._start, end, pose.covariance[2, 2])
        if _RADIUS_95 * math.sqrt(position_variance) > self._max_drift:
            return None
        motion = between(self._start.pose, end.pose)
        x, y, yaw = compose((pose.x, pose.y, pose.yaw), motion).tolist()
        return replace(
            pose,
            stamp_ns=pose.stamp_ns + round((end.time - self._start.time) * SECOND),
            x=x,
            y=y,
            yaw=wrap(yaw),
            covariance=pose.covariance + np.diag([position_variance, position_variance, yaw_variance]),
        )

    def _drift(self, start: OdometryState, end: OdometryState, start_yaw_variance: float) -> tuple[float, float]:
        """Variances that the motion from `start` to `end` adds to the position (m²) and to the heading (rad²).

        The errors grow with the distance itself, not with its root: a wrong wheel radius does not average out.
        """
        distance = end.distance - start.distance
        turned = end.turned - start.turned
        # Motion that had to be guessed, in gaps and jumps of the odometry, comes with its own variance.
        guessed_position_variance = end.guessed_position - start.guessed_position
        guessed_yaw_variance = end.guessed_yaw - start.guessed_yaw

        yaw_variance = (self._noise.rotation_noise * (distance + turned)) ** 2 + guessed_yaw_variance
        along_track_variance = (self._noise.translation_noise * distance) ** 2
        cross_track_variance = distance**2 * (start_yaw_variance + yaw_variance)
        return along_track_variance + cross_track_variance + guessed_position_variance, yaw_variance

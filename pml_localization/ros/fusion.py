"""Hands the localizer's poses to a Kalman filter that takes every measurement for an independent one."""

from collections import deque
from dataclasses import replace

import numpy as np

from ..core import limits
from ..core.geometry import Floats, compose, wrap
from ..core.messages import SECOND, PoseEstimate, Velocity

# A pose that tells the filter nothing new still goes in, with this share of its weight.
_LEAST_NEWS = 1e-3
# The filter is restarted when it is further from a pose than chance puts it 1 time in 100 (chi-squared, 3 degrees),
_GATE = 11.3
# or when, in some direction, it claims less than this share of the pose's variance,
_OVERCONFIDENT = 0.7
# or this many times what the pose's age explains, as when it has missed the first pose.
_UNDERCONFIDENT = 1.5
_SETTLING_NS = SECOND // 2  # for a restart to show in the filter's output
_REMEMBERED_OUTPUTS = 300  # 10 s of latency at 30 Hz


class FilterFeed:
    """Each pose already holds all earlier bursts and the odometry, so the filter must end up as sure as the pose."""

    def __init__(self, process_noise: Floats) -> None:
        """`process_noise` is the (3, 3) covariance over x, y, yaw that the filter gains in a second."""
        self._process_noise = process_noise
        self._expected: PoseEstimate | None = None  # what the filter holds after the last pose
        self._fused: PoseEstimate | None = None
        self._velocities: deque[Velocity] = deque(maxlen=_REMEMBERED_OUTPUTS)
        self._settled_ns = 0

    def observe(self, fused: PoseEstimate, velocity: Velocity) -> None:
        """Takes the filter's output."""
        self._fused = fused
        self._velocities.append(velocity)

    def is_ahead_of(self, now_ns: int) -> bool:
        """Whether the clock has jumped back, after which the filter ignores all input until it is reset."""
        return self._fused is not None and self._fused.stamp_ns > now_ns + _SETTLING_NS

    def weighted(self, pose: PoseEstimate) -> PoseEstimate:
        """The pose with only the information that the filter lacks: inv(covariance) - inv(the filter's prior)."""
        if self._expected is None or pose.stamp_ns <= self._expected.stamp_ns:
            self._expected = pose
            return pose
        seconds = (pose.stamp_ns - self._expected.stamp_ns) / SECOND
        axes, prior = _in_units_of(pose.covariance, self._expected.covariance + seconds * self._process_noise)
        news = np.maximum(1 - 1 / prior, _LEAST_NEWS)
        self._expected = replace(pose, covariance=axes / (1 / prior + news) @ axes.T)
        return replace(pose, covariance=axes / news @ axes.T)

    def restart(self, pose: PoseEstimate) -> PoseEstimate | None:
        """What to set the filter to when it cannot be blended toward this pose, as after a relocalization."""
        fused = self._fused
        if fused is None or fused.stamp_ns < self._settled_ns:
            return None
        x, y, yaw = self._carried(pose).tolist()
        error = np.array([x - fused.x, y - fused.y, wrap(yaw - fused.yaw)])
        age = (abs(fused.stamp_ns - pose.stamp_ns) + _SETTLING_NS) / SECOND
        if (
            error @ np.linalg.solve(pose.covariance + fused.covariance, error) <= _GATE
            and _in_units_of(pose.covariance, fused.covariance)[1].min() >= _OVERCONFIDENT
            and _in_units_of(pose.covariance + age * self._process_noise, fused.covariance)[1].max() <= _UNDERCONFIDENT
        ):
            return None
        self._expected, self._settled_ns = pose, fused.stamp_ns + _SETTLING_NS
        return PoseEstimate(fused.stamp_ns, x, y, wrap(yaw), pose.covariance)

    def _carried(self, pose: PoseEstimate) -> Floats:
        """The pose at the time of the filter's latest output, by the filter's velocities."""
        carried, stamp = np.array([pose.x, pose.y, pose.yaw]), pose.stamp_ns
        for velocity in [each for each in self._velocities if each.stamp_ns > stamp] or [self._velocities[-1]]:
            step = np.array([velocity.forward, velocity.left, velocity.turn]) * (velocity.stamp_ns - stamp) / SECOND
            carried, stamp = compose(carried, step), velocity.stamp_ns
        return carried


def is_usable(pose: PoseEstimate) -> bool:
    """A filter never recovers from a number that is not finite."""
    if not (np.abs([pose.x, pose.y, pose.yaw]).max() <= limits.COORDINATE and np.isfinite(pose.covariance).all()):
        return False
    return bool(np.linalg.eigvalsh(pose.covariance).min() > 0)


def _in_units_of(unit: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Axes and variances with `unit == axes @ axes.T` and `covariance == axes * variances @ axes.T`."""
    root = np.linalg.cholesky(unit)
    variances, turn = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, covariance).T))
    return root @ turn, variances

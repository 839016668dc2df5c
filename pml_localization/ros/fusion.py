"""Weights the localizer's poses for a Kalman filter, which assumes that its measurements are independent.

Nothing here assumes that a message is on time: a pose is compared with the filter's output of the same stamp.
"""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core import limits
from ..core.geometry import Floats, compose, wrap
from ..core.messages import SECOND, PoseEstimate, Velocity

_LEAST_WEIGHT = 1e-3  # share of its information with which a pose goes in when it tells the filter nothing new
_GATE = 11.3  # chi-squared with 3 degrees of freedom at 99 %
_OVERCONFIDENT = 0.7  # share of the pose's variance; a filter that claims less is reset
_UNDERCONFIDENT = 1.5  # times the variance that the pose's age explains; a filter that claims more has missed a pose
_GROWTH_TIME = 0.5  # s that the process noise is given to widen the filter's covariance, in place of a reset
_SAME_TIME_NS = SECOND // 5  # the furthest that an output is extrapolated to meet a pose
_RESPONSE_TIME_NS = 2 * SECOND  # of the filter's output, after which a message to the filter counts as lost
_HISTORY = 500  # poses and outputs; 10 s of latency at 50 Hz

# A reset takes effect at a time that is known only roughly, so it has to allow for unseen motion.
_RESET_DELAY = 1.0  # s, on a starved machine
_UNSEEN_SPEED = 1.0  # m/s, beyond the filter's own
_UNSEEN_TURN_RATE = 0.5  # rad/s, likewise
_RESET_INFLATION = 4  # of the pose's own covariance, so that the next pose outweighs the reset
_RESET_SEEN = 0.5  # share of the reset's variance; an output that has more shows that the filter took the reset


class _Output(NamedTuple):
    pose: PoseEstimate
    velocity: Velocity


class FilterFeed:
    """Each pose already holds all earlier bursts and the odometry, so the filter must end up with its covariance."""

    def __init__(self, process_noise: Floats) -> None:
        """`process_noise` is the (3, 3) covariance over x, y, yaw that the filter gains in a second."""
        self._process_noise = process_noise
        self._outputs: deque[_Output] = deque(maxlen=_HISTORY)  # since the last reset
        self._sent: deque[PoseEstimate] = deque(maxlen=_HISTORY)  # likewise
        self._expected: PoseEstimate | None = None  # what the filter holds after the last pose
        self._pending_reset: PoseEstimate | None = None  # sent, and not yet seen in the output
        self._reset_ns = 0  # the filter can use only poses that are stamped later
        self._underconfident_since_ns: int | None = None

    def observe(self, fused: PoseEstimate, velocity: Velocity) -> None:
        """Takes the filter's output."""
        if reset := self._pending_reset:
            has_widened = _variance_ratios(fused, reset.covariance).min() > _RESET_SEEN
            is_done = fused.stamp_ns >= reset.stamp_ns and has_widened
            is_overdue = fused.stamp_ns >= reset.stamp_ns + _RESPONSE_TIME_NS
            if not is_done and not is_overdue:
                return
            self._pending_reset = None
            self._reset_ns = fused.stamp_ns
            self._expected = fused
        self._outputs.append(_Output(fused, velocity))

    def reset_for(self, pose: PoseEstimate, now_ns: int) -> PoseEstimate | None:
        """What to set the filter to when it cannot be blended toward the poses, as after a relocalization.

        The filter dates a reset by its own clock. So the reset is only a rough guess with a wide covariance, and
        the next pose that is stamped after it puts the filter right.
        """
        if not self._outputs or pose.stamp_ns <= self._reset_ns or self._agrees_with_filter(pose):
            return None
        self._pending_reset = self._rough_guess(pose, max(now_ns, self._outputs[-1].pose.stamp_ns))
        self._outputs.clear()
        self._sent.clear()
        self._underconfident_since_ns = None
        return self._pending_reset

    def weighted(self, pose: PoseEstimate) -> PoseEstimate | None:
        """The pose with only the information that the filter lacks: inv(covariance) - inv(the filter's prior).

        None for a pose from before a reset, which the filter would apply at the wrong time.
        """
        if self._pending_reset or pose.stamp_ns <= self._reset_ns:
            return None
        self._sent.append(pose)
        if self._expected is None or pose.stamp_ns <= self._expected.stamp_ns or self._has_missed_a_pose(pose):
            self._expected = pose
            self._underconfident_since_ns = None
            return pose
        seconds = (pose.stamp_ns - self._expected.stamp_ns) / SECOND
        prior = self._expected.covariance + seconds * self._process_noise
        # Along these axes the pose's covariance is the identity, so the information that it adds is 1 - 1 / prior.
        axes, prior_variances = _diagonalize(prior, unit=pose.covariance)
        information_gain = np.maximum(1 - 1 / prior_variances, _LEAST_WEIGHT)
        posterior_variances = 1 / (1 / prior_variances + information_gain)
        self._expected = replace(pose, covariance=axes @ np.diag(posterior_variances) @ axes.T)
        return replace(pose, covariance=axes @ np.diag(1 / information_gain) @ axes.T)

    def _agrees_with_filter(self, newest: PoseEstimate) -> bool:
        """Judges by the newest pose whose time the filter's output has reached."""
        reached_ns = self._outputs[-1].pose.stamp_ns + _SAME_TIME_NS
        pose = next((each for each in [newest, *reversed(self._sent)] if each.stamp_ns <= reached_ns), None)
        if pose is None:
            return True
        output = self._output_nearest(pose.stamp_ns)
        if abs(output.pose.stamp_ns - pose.stamp_ns) > _SAME_TIME_NS:
            return True
        fused = output.pose
        predicted = _advanced(_xy_yaw(fused), output.velocity, pose.stamp_ns - fused.stamp_ns)
        innovation = _xy_yaw(pose) - predicted
        innovation[2] = wrap(innovation[2])
        squared_mahalanobis = innovation @ np.linalg.solve(pose.covariance + fused.covariance, innovation)
        if squared_mahalanobis > _GATE:
            return False
        _, variances = _diagonalize(fused.covariance + _GROWTH_TIME * self._process_noise, unit=pose.covariance)
        return bool(variances.min() >= _OVERCONFIDENT)

    def _output_nearest(self, stamp_ns: int) -> _Output:
        nearest = self._outputs[-1]
        for output in reversed(self._outputs):
            if abs(output.pose.stamp_ns - stamp_ns) > abs(nearest.pose.stamp_ns - stamp_ns):
                break
            nearest = output
        return nearest

    def _has_missed_a_pose(self, pose: PoseEstimate) -> bool:
        """Whether the filter has stayed far less certain than the poses, as when the first one got lost."""
        if not self._outputs:
            return False
        fused = self._outputs[-1].pose
        age = (abs(fused.stamp_ns - pose.stamp_ns) + _RESPONSE_TIME_NS) / SECOND
        if _variance_ratios(fused, pose.covariance + age * self._process_noise).max() <= _UNDERCONFIDENT:
            self._underconfident_since_ns = None
            return False
        if self._underconfident_since_ns is None:
            self._underconfident_since_ns = fused.stamp_ns
        return fused.stamp_ns > self._underconfident_since_ns + _RESPONSE_TIME_NS

    def _rough_guess(self, pose: PoseEstimate, stamp_ns: int) -> PoseEstimate:
        """The pose carried forward by the filter's velocities, and past the last of them by that one."""
        carried = _xy_yaw(pose)
        carried_ns = pose.stamp_ns
        for output in self._outputs:
            if output.pose.stamp_ns > carried_ns:
                carried = _advanced(carried, output.velocity, output.pose.stamp_ns - carried_ns)
                carried_ns = output.pose.stamp_ns
        velocity = self._outputs[-1].velocity
        x, y, yaw = _advanced(carried, velocity, stamp_ns - carried_ns).tolist()

        unseen_time = abs(stamp_ns - carried_ns) / SECOND + _RESET_DELAY
        position_stddev = unseen_time * (math.hypot(velocity.forward, velocity.left) + _UNSEEN_SPEED)
        yaw_stddev = min(unseen_time * (abs(velocity.turn) + _UNSEEN_TURN_RATE), math.pi)
        unseen_covariance = np.diag([position_stddev, position_stddev, yaw_stddev]) ** 2
        covariance = _RESET_INFLATION * pose.covariance + unseen_covariance
        return PoseEstimate(stamp_ns=stamp_ns, x=x, y=y, yaw=wrap(yaw), covariance=covariance)


def is_usable(pose: PoseEstimate) -> bool:
    """A filter never recovers from a number that is not finite."""
    if not (np.abs(_xy_yaw(pose)).max() <= limits.COORDINATE and np.isfinite(pose.covariance).all()):
        return False
    return bool(np.linalg.eigvalsh(pose.covariance).min() > 0)


def _xy_yaw(pose: PoseEstimate) -> Floats:
    return np.array([pose.x, pose.y, pose.yaw])


def _advanced(pose: Floats, velocity: Velocity, duration_ns: int) -> Floats:
    motion = np.array([velocity.forward, velocity.left, velocity.turn]) * duration_ns / SECOND
    return compose(pose, motion)


def _variance_ratios(pose: PoseEstimate, covariance: Floats) -> Floats:
    """(3,) the pose's variances of x, y and yaw, as multiples of those of `covariance`."""
    return pose.covariance.diagonal() / covariance.diagonal()


def _diagonalize(covariance: Floats, unit: Floats) -> tuple[Floats, Floats]:
    """Axes and variances with `unit == axes @ axes.T` and `covariance == axes @ diag(variances) @ axes.T`."""
    root = np.linalg.cholesky(unit)
    whitened = np.linalg.solve(root, np.linalg.solve(root, covariance).T)
    variances, rotation = np.linalg.eigh(whitened)
    return root @ rotation, variances

"""Weights the localizer's poses for a Kalman filter, which assumes that its measurements are independent.

Nothing here assumes that a message is on time, or that every message is seen: a pose is compared with the filter's
output of the nearest stamp, with an allowance for the motion between the two.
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
_RESPONSE_TIME_NS = 2 * SECOND  # of the filter's output, after which a message to the filter counts as lost
_HISTORY = 300  # outputs; 10 s of latency at 30 Hz

_SHORTEST_GAP = 0.5  # s between two outputs; a shorter gap in the odometry widens the position too little to be noticed
_UNEXPLAINED_GROWTH = 1.5  # times the position variance that a gap between outputs explains, if the odometry went on

_SILENCE_NS = SECOND // 4  # without an output, after which the odometry has a gap; longer than its period at 5 Hz
_FIRST_STEP_NS = SECOND // 10  # into such a gap; config/ekf.yaml's noise of vyaw is chosen for it

_UNSEEN_SPEED = 1.0  # m/s beyond the filter's own, for a time that its output does not cover
_UNSEEN_TURN_RATE = 0.5  # rad/s, likewise

_RESET_DELAY = 4.0  # s until a reset takes effect: a starved feeder may date it 2 s early, and the filter be 2 s late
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

    def reset_after_gap(self, now_ns: int) -> PoseEstimate | None:
        """What to set the filter to when its newest output shows that it has missed some odometry.

        The filter widens its position over such a gap, but not its heading, for which it has no acceleration.
        """
        if len(self._outputs) < 2 or not self._has_missed_odometry(self._outputs[-2], self._outputs[-1]):
            return None
        return self._begin_reset(self._outputs[-1].pose, now_ns)

    def reset_for(self, pose: PoseEstimate, now_ns: int) -> PoseEstimate | None:
        """What to set the filter to when it cannot be blended toward the poses, as after a relocalization.

        The filter dates a reset by its own clock. So the reset is only a rough guess with a wide covariance, and
        the next pose that is stamped after it puts the filter right.
        """
        if not self._outputs or pose.stamp_ns <= self._reset_ns or self._agrees_with_filter(pose):
            return None
        return self._begin_reset(pose, now_ns)

    def weighted(self, pose: PoseEstimate) -> PoseEstimate | None:
        """The pose with only the information that the filter lacks: inv(covariance) - inv(the filter's prior).

        None for a pose from before a reset, which the filter would apply at the wrong time.
        """
        if self._pending_reset or pose.stamp_ns <= self._reset_ns:
            return None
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

    def _begin_reset(self, pose: PoseEstimate, now_ns: int) -> PoseEstimate:
        present_ns = max(now_ns, pose.stamp_ns, self._outputs[-1].pose.stamp_ns)  # a starved node reads /clock late
        self._pending_reset = self._rough_guess(pose, present_ns)
        self._outputs.clear()
        self._underconfident_since_ns = None
        return self._pending_reset

    def _has_missed_odometry(self, before: _Output, after: _Output) -> bool:
        """A gap between outputs alone does not tell, since the feeder may have missed those in between."""
        seconds = (after.pose.stamp_ns - before.pose.stamp_ns) / SECOND
        if seconds < _SHORTEST_GAP:
            return False
        distance = math.hypot(after.pose.x - before.pose.x, after.pose.y - before.pose.y)
        cross_track_stddev = distance * math.sqrt(after.pose.covariance[2, 2])
        carried_stddev = math.sqrt(_position_variance(before.pose.covariance)) + cross_track_stddev
        explained_variance = carried_stddev**2 + seconds * _position_variance(self._process_noise)
        return _position_variance(after.pose.covariance) > _UNEXPLAINED_GROWTH * explained_variance

    def _agrees_with_filter(self, pose: PoseEstimate) -> bool:
        """Whether the filter is near the pose, and no surer of itself than the pose allows."""
        output = self._output_nearest(pose.stamp_ns)
        gap_ns = pose.stamp_ns - output.pose.stamp_ns
        predicted = _advanced(_xy_yaw(output.pose), output.velocity, gap_ns)
        predicted_covariance = output.pose.covariance + _unseen_motion(output.velocity, abs(gap_ns) / SECOND)

        innovation = _xy_yaw(pose) - predicted
        innovation[2] = wrap(innovation[2])
        squared_mahalanobis = innovation @ np.linalg.solve(pose.covariance + predicted_covariance, innovation)
        if squared_mahalanobis > _GATE:
            return False
        _, variances = _diagonalize(predicted_covariance + _GROWTH_TIME * self._process_noise, unit=pose.covariance)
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

        unseen_time = (stamp_ns - pose.stamp_ns) / SECOND + _RESET_DELAY
        covariance = _RESET_INFLATION * pose.covariance + _unseen_motion(velocity, unseen_time)
        return PoseEstimate(stamp_ns=stamp_ns, x=x, y=y, yaw=wrap(yaw), covariance=covariance)


class GapSplitter:
    """Makes the filter cross a gap in its odometry in several prediction steps, by measurements that tell it nothing.

    In a single step the noise of the turn rate never reaches the heading, which would stay as certain as before the
    gap. With more, the first makes the turn rate uncertain, and the others integrate it.
    """

    def __init__(self) -> None:
        self._output_ns: int | None = None  # stamp of the filter's newest output, unless that answered a step
        self._waiting_since_ns: int | None = None  # by the node's clock, since the odometry may be late
        self._step_ns: int | None = None  # stamp of the last step

    def observe(self, output_ns: int) -> None:
        """A filter that answers a step is running, and further ones would make it guess ahead of its odometry."""
        self._output_ns = None if output_ns == self._step_ns else output_ns
        self._waiting_since_ns = None

    def next_step(self, now_ns: int) -> int | None:
        """The stamp for such a measurement, if one is due. Call it periodically.

        A frozen filter gets one on each call, since it may hold odometry from after its newest output.
        """
        if self._output_ns is None:
            return None
        if self._waiting_since_ns is None:
            self._waiting_since_ns = now_ns
        waited_ns = now_ns - self._waiting_since_ns
        if waited_ns < _SILENCE_NS:
            return None
        is_first = self._step_ns is None or self._step_ns <= self._output_ns
        self._step_ns = self._output_ns + (_FIRST_STEP_NS if is_first else waited_ns)
        return self._step_ns


def is_usable(pose: PoseEstimate) -> bool:
    """Whether the pose is in range and its covariance positive definite. A filter never recovers from a NaN."""
    if not (np.abs(_xy_yaw(pose)).max() <= limits.COORDINATE and np.isfinite(pose.covariance).all()):
        return False
    return bool(np.linalg.eigvalsh(pose.covariance).min() > 0)


def _xy_yaw(pose: PoseEstimate) -> Floats:
    return np.array([pose.x, pose.y, pose.yaw])


def _advanced(pose: Floats, velocity: Velocity, duration_ns: int) -> Floats:
    motion = np.array([velocity.forward, velocity.left, velocity.turn]) * duration_ns / SECOND
    return compose(pose, motion)


def _unseen_motion(velocity: Velocity, seconds: float) -> Floats:
    """The (3, 3) covariance of a pose that is extrapolated for so long, while the robot may stop, speed up or turn."""
    position_stddev = seconds * (math.hypot(velocity.forward, velocity.left) + _UNSEEN_SPEED)
    yaw_stddev = min(seconds * (abs(velocity.turn) + _UNSEEN_TURN_RATE), math.pi)
    return np.diag([position_stddev, position_stddev, yaw_stddev]) ** 2


def _position_variance(covariance: Floats) -> float:
    return float(covariance[0, 0] + covariance[1, 1])


def _variance_ratios(pose: PoseEstimate, covariance: Floats) -> Floats:
    """(3,) the pose's variances of x, y and yaw, as multiples of those of `covariance`."""
    return pose.covariance.diagonal() / covariance.diagonal()


def _diagonalize(covariance: Floats, unit: Floats) -> tuple[Floats, Floats]:
    """Axes and variances with `unit == axes @ axes.T` and `covariance == axes @ diag(variances) @ axes.T`."""
    root = np.linalg.cholesky(unit)
    whitened = np.linalg.solve(root, np.linalg.solve(root, covariance).T)
    variances, rotation = np.linalg.eigh(whitened)
    return root @ rotation, variances

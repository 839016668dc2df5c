"""An `Odometry` message tells the motion twice, as a pose and as a twist. Finds which of the two to believe."""

import cmath
import math
from dataclasses import dataclass, replace

from ..core.geometry import wrap
from ..core.messages import SECOND, OdometryPose, Velocity
from .findings import Findings

_LEAST_SPEED = 0.02  # m/s; less may be the noise of a parked robot
_LEAST_TURN_RATE = 0.03  # rad/s; less may be a gyro's bias
_SURE_DISTANCE = 0.3  # m; by then even a pose that is updated rarely has changed
_SURE_TURN = 0.2  # rad; likewise
_STRAY_CHANGES = 2  # of a pose that is not filled: to one stray value, and back
_LONGEST_FREEZE = 1.0  # m that the twist may drive while a pose that was filled stands still
_COMPARED_DISTANCE = 0.2  # m over which pose and twist are compared
_COMPARED_TURN = 0.2  # rad, likewise
_LONGEST_STEP = 1.0  # s between messages that can be compared
_MOST_ANGLE = 0.5  # rad between two directions of travel that agree
_STRAIGHT = 0.05  # rad of turning, or off the x axis, that still count as driving straight
_MOST_RATIO = 2.0  # between two distances that agree


class PoseOrTwist:
    """The pose is believed, unless it stands still, or moves sideways, while the twist drives."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._last: OdometryPose | None = None
        self._position_filled = False
        self._yaw_filled = False
        self._twist_distance = 0.0  # m that the twist has driven
        self._twist_turned = 0.0  # rad that it has turned, in either direction
        self._pose_changes = 0
        self._frozen_distance = 0.0  # m that the twist has driven since the pose last changed
        self._comparison = _Comparison()
        self._pose_is_sideways = False

    def choose(self, pose: OdometryPose, twist: Velocity) -> OdometryPose | Velocity:
        last = self._last
        self._last = pose
        if last is None:
            return pose
        self._position_filled |= _changed(last.x, pose.x) or _changed(last.y, pose.y)
        self._yaw_filled |= _changed(last.yaw, pose.yaw)
        if not math.isfinite(twist.forward + twist.left + twist.turn):
            return pose
        elapsed = (pose.stamp_ns - last.stamp_ns) / SECOND
        if 0 < elapsed <= _LONGEST_STEP:
            self._add_twist(twist, elapsed)
            self._compare(last, pose, twist, elapsed)
            self._watch_for_freeze(last, pose, twist, elapsed)

        position_is_blank = not self._position_filled and self._twist_distance > 0
        yaw_is_blank = not self._yaw_filled and self._twist_turned > 0
        pose_is_blank = not self._position_filled and not self._yaw_filled and math.isnan(pose.x + pose.y + pose.yaw)
        if not (position_is_blank or yaw_is_blank or pose_is_blank or self._pose_is_sideways):
            return pose
        is_sure_of_position = position_is_blank and self._twist_distance > _SURE_DISTANCE
        is_sure_of_yaw = yaw_is_blank and self._twist_turned > _SURE_TURN
        if is_sure_of_position or is_sure_of_yaw:
            self._findings.warn("odometry without a pose: its twist moves and its pose does not, so the twist is used")
        if self._yaw_filled and not self._twist_turned and elapsed > 0:
            # A compass may fill the orientation, and the wheels only the speed.
            return replace(twist, turn=wrap(pose.yaw - last.yaw) / elapsed)
        return twist

    def _add_twist(self, twist: Velocity, elapsed: float) -> None:
        speed = math.hypot(twist.forward, twist.left)
        if speed > _LEAST_SPEED:
            self._twist_distance += speed * elapsed
        if abs(twist.turn) > _LEAST_TURN_RATE:
            self._twist_turned += abs(twist.turn) * elapsed

    def _watch_for_freeze(self, last: OdometryPose, pose: OdometryPose, twist: Velocity, elapsed: float) -> None:
        if _changed(last.x, pose.x) or _changed(last.y, pose.y) or _changed(last.yaw, pose.yaw):
            self._pose_changes += 1
            self._frozen_distance = 0.0
            return
        speed = math.hypot(twist.forward, twist.left)
        if speed > _LEAST_SPEED:
            self._frozen_distance += speed * elapsed
        if self._frozen_distance <= _SURE_DISTANCE:
            return
        if self._pose_changes <= _STRAY_CHANGES:
            self._position_filled = False
            self._yaw_filled = False
        elif self._frozen_distance > _LONGEST_FREEZE:
            # The twist may be the command to wheels that are blocked, so the pose is still believed.
            self._findings.warn("odometry contradicts itself: its pose has stopped while its twist drives on")

    def _compare(self, last: OdometryPose, pose: OdometryPose, twist: Velocity, elapsed: float) -> None:
        step = complex(pose.x - last.x, pose.y - last.y)
        turn = wrap(pose.yaw - last.yaw)
        if not (cmath.isfinite(step) and math.isfinite(turn)):
            return
        sums = self._comparison
        sums.fixed_step += step
        sums.body_step += step * cmath.exp(-1j * (last.yaw + turn / 2))
        sums.turn += turn
        sums.twist_step += complex(twist.forward, twist.left) * elapsed
        sums.twist_turn += twist.turn * elapsed
        if abs(sums.twist_step) < _COMPARED_DISTANCE and abs(sums.twist_turn) < _COMPARED_TURN:
            return
        self._comparison = _Comparison()
        if sums.turn * sums.twist_turn < 0 and min(abs(sums.turn), abs(sums.twist_turn)) > _COMPARED_TURN / 2:
            self._findings.warn(
                "odometry contradicts itself: its pose and its twist turn opposite ways; "
                "REP 103 counts yaw counter-clockwise"
            )
        if abs(sums.twist_step) >= _COMPARED_DISTANCE:
            self._pose_is_sideways |= sums.pose_is_sideways()
        if self._pose_is_sideways:
            self._findings.warn(
                "odometry contradicts itself: its pose moves across its own heading while its twist drives straight, "
                "so the twist is used; REP 103 counts yaw from the x axis"
            )


@dataclass
class _Comparison:
    """Sums over a short stretch. Steps are x + jy, in metres."""

    fixed_step: complex = 0j  # of the pose, along the axes of the odometry's frame
    body_step: complex = 0j  # of the pose, along the robot's own axes
    turn: float = 0.0
    twist_step: complex = 0j
    twist_turn: float = 0.0

    def pose_is_sideways(self) -> bool:
        """Whether the pose's yaw is off, as with a compass heading, and not the twist."""
        if abs(self.turn) > _STRAIGHT:
            return False  # a frame that is ahead of the axle does move sideways in a turn
        if not 1 / _MOST_RATIO < abs(self.body_step) / abs(self.twist_step) < _MOST_RATIO:
            return False
        twist_is_straight = _off_axis(self.twist_step) < _STRAIGHT
        # Many drivers give the twist in the odometry's frame. Their pose is right.
        twist_is_in_fixed_frame = abs(cmath.phase(self.fixed_step / self.twist_step)) < _MOST_ANGLE
        return twist_is_straight and not twist_is_in_fixed_frame and _off_axis(self.body_step) > _MOST_ANGLE


def _off_axis(step: complex) -> float:
    """The angle from the x axis, forwards or backwards."""
    return math.atan2(abs(step.imag), abs(step.real))


def _changed(before: float, after: float) -> bool:
    """False when either is NaN."""
    return abs(after - before) > 0

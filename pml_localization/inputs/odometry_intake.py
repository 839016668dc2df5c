"""The one way in for odometry: in the node, in `replay`, and in the commands that study a bag."""

import math
from dataclasses import dataclass
from typing import Any

from ..core.geometry import wrap
from ..core.messages import SECOND, OdometryPose, Velocity
from .conversion import stamp_ns
from .findings import Findings
from .frames import RobotFrames
from .odometry import OdometryPath, OdometryState
from .odometry_frames import OdometryFrames, frame_names
from .odometry_sources import ContinuityCheck, SourceChooser, VelocityCheck
from .pose_or_twist import PoseOrTwist
from .time_stamps import Message, StampGate
from .travel_direction import DirectionCheck
from .validation import odometry_fault

_SAME_DISTANCE = 0.05  # m between two reports of one pose
_SAME_YAW = 0.05  # rad, likewise
_NEXT_DISTANCE = 0.5  # m between the poses of two messages in a row
_NEXT_YAW = 0.3  # rad, likewise
_LATEST_DELIVERY = SECOND  # a message that repeats an older pose is late, and beyond this is a bag that loops
_NEAR_START = SECOND  # from the first stamp; a looping bag may lose its first messages
_UNUSUAL_TURN_RATE = 7.0  # rad/s, over a whole turn a second; more is likely in degrees
_MOST_DEGREES = 720.0  # a second; more is no robot's turn rate in degrees either
_REFUSED_MEMORY = 50  # messages over which the share of refused stamps is averaged
_MOST_REFUSED = 0.15  # share of the messages; one publisher's stamps are almost never out of order


@dataclass(frozen=True, eq=False)
class ClockJump:
    """The odometry's clock went back, so its path has begun anew."""

    from_ns: int
    to_ns: int
    to_the_start: bool  # a bag looped or a simulator was reset, so the robot is where it was at first
    continues_from: OdometryState | None  # the end of the old path, when the robot drove on and only the clock stepped


class OdometryIntake:
    """Screens odometry and joins it into `path`. What cannot be used is counted in `findings`.

    The `take` methods return the jump, when this message confirms that the clock went back.
    """

    def __init__(self, frames: RobotFrames, findings: Findings) -> None:
        self.path = OdometryPath()
        self._frames = frames
        self._findings = findings
        self._gate = StampGate()
        self._sources = SourceChooser(frames.configured_base, findings)
        self._continuity = ContinuityCheck()
        self._velocity_check = VelocityCheck(findings)
        self._direction = DirectionCheck(findings)
        self._pose_or_twist = PoseOrTwist(findings)
        self._reader: OdometryFrames | None = None
        self._frame_fault: str | None = None
        self._frame_changed = False
        self._first: Message | None = None
        self._last: Message | None = None
        self._refused_share = 0.0

    @property
    def frame(self) -> str:
        """The `frame_id` of the source in use."""
        return self._reader.names[0] if self._reader else ""

    @property
    def fault(self) -> str | None:
        """Why the path cannot be believed at present."""
        return self._sources.fault or self._continuity.fault or self._direction.fault

    @property
    def blocking_reason(self) -> str | None:
        """The same, or why the latest message could not be read at all."""
        return self.fault or self._frame_fault

    @property
    def clock_in_doubt(self) -> bool:
        """While this holds, a stamp may belong to either side of a jump."""
        return self._gate.may_have_gone_back

    def take_message(self, message: Any) -> ClockJump | None:
        """Takes a `nav_msgs/Odometry`, of rclpy or of rosbags."""
        names = frame_names(message, self._frames)
        if not self._sources.accepts(names, stamp_ns(message.header.stamp)):
            self._findings.drop("odometry from a second source")
            return None
        reader = self._reader_of(names)
        self._frame_fault = reader.fault(message)
        if self._frame_fault:
            self._findings.drop("odometry in the wrong frames or axes")
            self._findings.warn(self._frame_fault)
            return None
        pose, twist, height = reader.read(message)
        self._direction.add_height(pose, height)
        return self.take(self._pose_or_twist.choose(pose, twist))

    def take(self, message: Message) -> ClockJump | None:
        if isinstance(message, Velocity) and _UNUSUAL_TURN_RATE < abs(message.turn) < _MOST_DEGREES:
            self._findings.warn(
                f"wrong unit: the odometry turns at {message.turn:.0f} rad/s; REP 103 wants radians, not degrees"
            )
        if fault := odometry_fault(message):
            self._findings.drop(fault)
            return None
        if self._is_late(message):
            self._count_refused(1)
            return None
        refused_before = self._gate.refused
        admitted = self._gate.admit(message)
        self._count_refused(self._gate.refused - refused_before)
        jump = self._begin_anew(admitted[0]) if admitted else None
        for each in admitted:
            self._extend_path(each)
        if fault := self.fault:
            self._findings.warn(fault)
        return jump

    def _reader_of(self, names: tuple[str, str]) -> OdometryFrames:
        is_new = self._reader is None or self._reader.names != names
        if self._reader is None or is_new:
            self._reader = OdometryFrames(names, self._frames, self._findings)
        if self._reader.find_base() or is_new:
            self._frame_changed = self._last is not None
            self._pose_or_twist = PoseOrTwist(self._findings)
        return self._reader

    def _is_late(self, message: Message) -> bool:
        """A delayed or repeated message agrees with the path so far. One from a clock that stepped back does not."""
        newest = self.path.newest
        if newest is None or not 0 <= newest - message.stamp_ns <= _LATEST_DELIVERY:
            return False
        return _are_close(self.path.reported_at(message.stamp_ns), message, _SAME_DISTANCE, _SAME_YAW)

    def _count_refused(self, count: int) -> None:
        for _ in range(count):
            self._findings.drop("odometry out of order")
        self._refused_share += (min(count, 1) - self._refused_share) / _REFUSED_MEMORY
        if count and self._refused_share > _MOST_REFUSED:
            self._findings.warn(
                "odometry stamps repeat: many are not after the one before; "
                "several sources may publish on its topic, or one does not stamp each message"
            )

    def _begin_anew(self, message: Message) -> ClockJump | None:
        """Starts a new path if this message is stamped before the last one."""
        if self._first is None or self._last is None or message.stamp_ns >= self._last.stamp_ns:
            return None
        since_first_ns = message.stamp_ns - self._first.stamp_ns
        back_ns = self._last.stamp_ns - message.stamp_ns
        if isinstance(message, Velocity):
            drove_on = back_ns <= 2 * _NEAR_START  # with no pose to compare, only a short step is taken for the clock's
            to_the_start = abs(since_first_ns) < _NEAR_START and not drove_on
        else:
            to_the_start = since_first_ns < _NEAR_START and _are_close(self._first, message, _NEXT_DISTANCE, _NEXT_YAW)
            drove_on = _are_close(self._last, message, _NEXT_DISTANCE, _NEXT_YAW)
        jump = ClockJump(
            from_ns=self._last.stamp_ns,
            to_ns=message.stamp_ns,
            to_the_start=to_the_start,
            continues_from=self.path.latest if drove_on and not to_the_start else None,
        )
        self._findings.warn(f"clock jumped back: by {back_ns / SECOND:.1f} s, so localization started again")
        self.path = OdometryPath()
        self._continuity = ContinuityCheck()
        self._last = None
        return jump

    def _extend_path(self, message: Message) -> None:
        before = self.path.latest
        jumped = self.path.add(message, new_frame=self._frame_changed)
        self._frame_changed = False
        if jumped:
            self._findings.drop("odometry jump")
        if isinstance(message, OdometryPose):
            self._continuity.add(message, jumped)
        else:
            self._velocity_check.add(message)
        if self._last is not None:
            self._findings.advance(message.stamp_ns - self._last.stamp_ns)
        self._direction.add_step(before, self.path.latest)
        self._first = self._first or message
        self._last = message


def _are_close(first: Message | None, second: Message, distance: float, yaw: float) -> bool:
    if not (isinstance(first, OdometryPose) and isinstance(second, OdometryPose)):
        return False
    apart = math.hypot(second.x - first.x, second.y - first.y)
    return apart <= distance and bool(abs(wrap(second.yaw - first.yaw)) <= yaw)

"""Notices odometry that does not come from one source."""

import math
from collections import deque

from ..core.geometry import wrap
from ..core.messages import SECOND, OdometryPose, Velocity
from .findings import Findings

_SILENCE = SECOND  # after which a source has stopped, and another may take over
_RIVAL_MESSAGES = 3  # that make a second source; fewer are strays
_WINDOW = 3 * SECOND  # over which faults are counted
_LEAST_FAULTS = 5  # in that window; an outlier makes three, and a restart one
_ZIGZAG_STEP = 0.15  # m; noise and uneven stamps stay below it
_ZIGZAG_TURN = 0.1  # rad; likewise
_REVERSAL_SPEED = 1.0  # m/s and rad/s at which a real robot might reverse between two messages
_VELOCITY_SPIKE = 0.3  # m/s and rad/s between a velocity and both of its neighbours
_SPIKE_RATIO = 10  # between that and the difference of those neighbours, which noise makes as large
_LEAST_SPIKES = 10  # in the window

Names = tuple[str, str]  # frame_id and child_frame_id


class SourceChooser:
    """Keeps to one pair of frames, when messages of several share the topic."""

    def __init__(self, base_frame: str, findings: Findings) -> None:
        self._base_frame = base_frame
        self._findings = findings
        self._chosen: Names | None = None
        self._chosen_ns = 0  # stamp of its latest message
        self._rival_since_ns: int | None = None  # stamp of the first other message after that one
        self._rival: Names | None = None
        self._rival_ns = 0  # `_chosen_ns` when the rival was last heard
        self._alternations = 0
        self.fault: str | None = None  # when it cannot be told which of them is this robot's

    def accepts(self, names: Names, stamp_ns: int) -> bool:
        if self._chosen is None or names == self._chosen:
            self._hear_chosen(names, stamp_ns)
            return True
        if self._rival_since_ns is None:
            self._rival_since_ns = stamp_ns
        chosen_has_stopped = abs(stamp_ns - self._rival_since_ns) > _SILENCE
        is_better = names[1] == self._base_frame and self._chosen[1] != self._base_frame
        if chosen_has_stopped or is_better:
            self._rival_since_ns = None
            self._alternations = 0
            self._hear_chosen(names, stamp_ns)
            return True
        self._rival = names
        self._rival_ns = self._chosen_ns
        return False

    def _hear_chosen(self, names: Names, stamp_ns: int) -> None:
        if self._rival_since_ns is not None:
            self._alternations += 1
        elif abs(stamp_ns - self._rival_ns) > _WINDOW:
            self._alternations = 0
        self._chosen = names
        self._chosen_ns = stamp_ns
        self._rival_since_ns = None
        self.fault = None
        if self._rival is None or self._alternations < _RIVAL_MESSAGES:
            return
        text = "several odometry sources: '{}' to '{}' and '{}' to '{}' share the topic".format(*names, *self._rival)
        if names[1] in (self._base_frame, self._rival[1]):
            self._findings.warn(f"{text}; only the first is used")
        else:
            self.fault = f"{text}; give each its own, or set base_frame to this robot's"


class ContinuityCheck:
    """Two sources in the same frames show as a pose that keeps jumping to and fro."""

    def __init__(self) -> None:
        self._poses: deque[OdometryPose] = deque(maxlen=3)
        self._fault_stamps: deque[int] = deque(maxlen=_LEAST_FAULTS)
        self.fault: str | None = None

    def add(self, pose: OdometryPose, jumped: bool) -> None:
        self._poses.append(pose)
        if jumped or (len(self._poses) == 3 and _is_zigzag(*self._poses)):
            self._fault_stamps.append(pose.stamp_ns)
        if len(self._fault_stamps) < _LEAST_FAULTS or pose.stamp_ns - self._fault_stamps[-1] > _WINDOW:
            self.fault = None
        elif pose.stamp_ns - self._fault_stamps[0] <= _WINDOW:
            self.fault = (
                "odometry keeps jumping: several sources publish on its topic, or it is not in metres and radians"
            )


class VelocityCheck:
    """Velocities of two sources alternate. It only warns, since a coarse encoder can look the same."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._velocities: deque[tuple[float, float, float]] = deque(maxlen=3)
        self._spike_stamps: deque[int] = deque(maxlen=_LEAST_SPIKES)

    def add(self, velocity: Velocity) -> None:
        self._velocities.append((velocity.forward, velocity.left, velocity.turn))
        if len(self._velocities) < 3:
            return
        first, middle, last = self._velocities
        if math.dist(first, middle) <= max(_VELOCITY_SPIKE, _SPIKE_RATIO * math.dist(first, last)):
            return
        self._spike_stamps.append(velocity.stamp_ns)
        if len(self._spike_stamps) == _LEAST_SPIKES and 0 < velocity.stamp_ns - self._spike_stamps[0] <= _WINDOW:
            self._findings.warn("several odometry sources: the velocity keeps alternating between two values")


def _is_zigzag(first: OdometryPose, middle: OdometryPose, last: OdometryPose) -> bool:
    """Whether the middle pose lies far off the way from the first to the last."""
    leeway = _REVERSAL_SPEED * (last.stamp_ns - first.stamp_ns) / SECOND
    out = math.hypot(middle.x - first.x, middle.y - first.y)
    back = math.hypot(last.x - middle.x, last.y - middle.y)
    direct = math.hypot(last.x - first.x, last.y - first.y)
    turn_out = wrap(middle.yaw - first.yaw)
    turn_back = wrap(last.yaw - middle.yaw)
    extra_turn = abs(turn_out) + abs(turn_back) - abs(turn_out + turn_back)
    return out + back - direct > 2 * _ZIGZAG_STEP + leeway or bool(extra_turn > 2 * _ZIGZAG_TURN + leeway)

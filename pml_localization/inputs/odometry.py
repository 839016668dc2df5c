"""Turns odometry messages into one continuous path that can be read at any recent time."""

import math
from bisect import bisect_left
from typing import NamedTuple

from ..core.geometry import wrap
from ..core.messages import SECOND, OdometryPose, Velocity

HISTORY = 30 * SECOND  # how late a snapshot may come
_MOST_KEPT = 20_000  # messages, for odometry that is faster than any wheel needs
_LONGEST_GAP = 2.0  # s between messages that interpolation may bridge

# A step that no ground robot could have made is a jump of the odometry's frame.
TOP_SPEED = 100.0  # m/s; a racing car's
TOP_TURN_RATE = 20.0  # rad/s; three turns a second
_ACCELERATION = 10.0  # m/s²; tyres grip with about 1 g
_TURN_ACCELERATION = 20.0  # rad/s²; that rate within a second
_JITTER = 0.3  # m; noise and uneven stamps stay below this
_TURN_JITTER = 0.3  # rad; likewise

# How an odometry that has restarted at zero is told from one that has only paused.
_PAUSE = 1.0  # s; odometry comes several times in this
_AT_ORIGIN = 0.02  # m and rad: where a restarted odometry reports its first pose
_SPEED_FACTOR = 1.5  # during a pause, the robot may drive this many times its top speed so far
_SPEED_MARGIN = 1.0  # m/s, and this much more
_SHORTEST_PERIOD = 0.02  # s; stamps that are closer say little about the speed

# How a robot that drives may turn while nothing is measured.
_UNSEEN_TURN_RATE = 1.0  # rad/s; half of the limit in Nav2's default parameters, as a mean over the gap
_UNSEEN_TURN_ACCELERATION = 3.2  # rad/s²; the limit in those parameters
_UNSEEN_RADIUS = 0.5  # m; a slower robot is taken to turn no tighter

_DELETE_BATCH = 100  # messages, since deleting from the front moves the whole list
_STILL = Velocity(stamp_ns=0, forward=0, left=0, turn=0)


class OdometryState(NamedTuple):
    """The base frame relative to where it was at the first odometry message, and running totals since then."""

    time: float = 0.0  # s
    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0  # not wrapped
    distance: float = 0.0  # m driven
    turned: float = 0.0  # rad, in either direction
    guessed_position: float = 0.0  # m², the variance of motion that had to be guessed
    guessed_yaw: float = 0.0  # rad²

    @property
    def pose(self) -> tuple[float, float, float]:
        return self.x, self.y, self.yaw


_ORIGIN = OdometryState()


class _Step(NamedTuple):
    forward: float
    left: float
    turn: float


class _Interval(NamedTuple):
    """Where a time lies among the messages."""

    before: int
    after: int
    share: float  # of the way from the one to the other


class OdometryPath:
    """Takes messages of one kind, finite and with increasing stamps."""

    def __init__(self) -> None:
        self._top_speed = 0.0
        self._stamps: list[int] = []
        self._states: list[OdometryState] = []
        self._messages: list[OdometryPose | Velocity] = []
        self._velocity: Velocity | None = None  # over the last step that was believed
        self._doubted: Velocity | None = None  # over the last step, if it was not
        self._last_lookup: tuple[int, OdometryState] | None = None  # the snapshots of several stations share a stamp

    @property
    def newest(self) -> int | None:
        return self._stamps[-1] if self._stamps else None

    @property
    def latest(self) -> OdometryState:
        return self._states[-1] if self._states else _ORIGIN

    def add(self, message: OdometryPose | Velocity, new_frame: bool = False) -> bool:
        """True when the message was a jump, and its step had to be guessed.

        `new_frame` says that its pose is in another frame than the last one.
        """
        state = _ORIGIN
        jumped = False
        if self._stamps:
            elapsed = (message.stamp_ns - self._stamps[-1]) / SECOND
            last = self._messages[-1]
            if isinstance(message, Velocity):
                state = self._integrate(last if isinstance(last, Velocity) else message, message, elapsed)
            elif isinstance(last, Velocity):
                state = self._advance(_arc(last, elapsed), elapsed)
            elif new_frame:
                state = self._coast(self._velocity or _STILL, elapsed)
            else:
                state = self._follow(last, message, elapsed)
                jumped = self._doubted is not None
        self._stamps.append(message.stamp_ns)
        self._states.append(state)
        self._messages.append(message)
        self._forget_before(message.stamp_ns - HISTORY)
        return jumped

    def at(self, stamp_ns: int) -> OdometryState | None:
        """None where the odometry does not cover the time."""
        if self._last_lookup is not None and self._last_lookup[0] == stamp_ns:
            return self._last_lookup[1]
        if (interval := self._locate(stamp_ns)) is None:
            return None
        first = self._states[interval.before]
        second = self._states[interval.after]
        moved = second.distance - first.distance + second.turned - first.turned
        if second.time - first.time > _LONGEST_GAP and moved > _AT_ORIGIN:
            return None
        share = interval.share
        state = OdometryState._make([start + share * (end - start) for start, end in zip(first, second, strict=True)])
        self._last_lookup = (stamp_ns, state)
        return state

    def reported_at(self, stamp_ns: int) -> OdometryPose | None:
        """The pose in the odometry's own frame, jumps included. None for velocities, which have no such frame."""
        if (interval := self._locate(stamp_ns)) is None:
            return None
        first = self._messages[interval.before]
        second = self._messages[interval.after]
        if not (isinstance(first, OdometryPose) and isinstance(second, OdometryPose)):
            return None
        return OdometryPose(
            stamp_ns=stamp_ns,
            x=first.x + interval.share * (second.x - first.x),
            y=first.y + interval.share * (second.y - first.y),
            yaw=first.yaw + interval.share * wrap(second.yaw - first.yaw),
        )

    def _forget_before(self, stamp_ns: int) -> None:
        stale = max(bisect_left(self._stamps, stamp_ns) - 1, len(self._stamps) - _MOST_KEPT)
        if stale > _DELETE_BATCH:
            del self._stamps[:stale]
            del self._states[:stale]
            del self._messages[:stale]

    def _locate(self, stamp_ns: int) -> _Interval | None:
        if not self._stamps or not self._stamps[0] <= stamp_ns <= self._stamps[-1]:
            return None
        after = bisect_left(self._stamps, stamp_ns)
        if self._stamps[after] == stamp_ns:
            return _Interval(before=after, after=after, share=0.0)
        before_ns = self._stamps[after - 1]
        share = (stamp_ns - before_ns) / (self._stamps[after] - before_ns)
        return _Interval(before=after - 1, after=after, share=share)

    def _integrate(self, last: Velocity, now: Velocity, elapsed: float) -> OdometryState:
        mean = Velocity(
            stamp_ns=now.stamp_ns,
            forward=(last.forward + now.forward) / 2,
            left=(last.left + now.left) / 2,
            turn=(last.turn + now.turn) / 2,
        )
        if elapsed > _LONGEST_GAP:
            return self._coast(mean, elapsed)
        return self._advance(_arc(mean, elapsed), elapsed)

    def _follow(self, last: OdometryPose, now: OdometryPose, elapsed: float) -> OdometryState:
        forward, left = _rotated(now.x - last.x, now.y - last.y, -last.yaw)
        step = _Step(forward=forward, left=left, turn=wrap(now.yaw - last.yaw))
        velocity = Velocity(now.stamp_ns, forward=forward / elapsed, left=left / elapsed, turn=step.turn / elapsed)
        if self._is_possible(step, elapsed) and not self._restarted(step, now, elapsed):
            self._velocity = velocity
            self._doubted = None
            self._top_speed = max(self._top_speed, math.hypot(forward, left) / max(elapsed, _SHORTEST_PERIOD))
            return self._advance(step, elapsed)
        self._doubted = velocity
        may_be_real = elapsed > _PAUSE and math.hypot(forward, left) < self._top_speed * elapsed
        return self._coast(self._velocity or _STILL, elapsed, reported=step if may_be_real else None)

    def _is_possible(self, step: _Step, elapsed: float) -> bool:
        if _follows(step, self._velocity, elapsed):
            return True
        # Two steps in a row that agree with each other are real motion, however sudden.
        return self._doubted is not None and _follows(step, self._doubted, elapsed) and _follows(step, None, elapsed)

    def _restarted(self, step: _Step, now: OdometryPose, elapsed: float) -> bool:
        """After a pause nearly any step is possible, but not one that ends at the origin or was too long to drive."""
        if self._velocity is None:
            return False
        paused = elapsed > _PAUSE
        farthest = (_SPEED_FACTOR * self._top_speed + _SPEED_MARGIN) * elapsed
        if paused and math.hypot(step.forward, step.left) > farthest:
            return self._doubted is None
        surprise = math.dist(step, _arc(self._velocity, elapsed))
        from_origin = math.hypot(now.x, now.y)
        if paused:  # a new publisher's first messages are often lost, so it may have counted for the whole pause
            return from_origin < _AT_ORIGIN + self._top_speed * elapsed and surprise > _JITTER
        speed = math.hypot(self._velocity.forward, self._velocity.left) + abs(self._velocity.turn)
        radius = _AT_ORIGIN + speed * elapsed
        return from_origin < radius and abs(now.yaw) < radius and surprise > _JITTER + radius

    def _coast(self, velocity: Velocity, elapsed: float, reported: _Step | None = None) -> OdometryState:
        """Guesses a step: anything from stopping to driving on may have happened, and so may the `reported` one."""
        step = _arc(velocity, min(elapsed, _LONGEST_GAP))
        distance = math.hypot(velocity.forward, velocity.left) * elapsed
        mean_turn_rate = min(_UNSEEN_TURN_ACCELERATION * elapsed / 2, _UNSEEN_TURN_RATE)
        unseen_turn = min(mean_turn_rate * elapsed, distance / _UNSEEN_RADIUS)
        turn = min(abs(velocity.turn) * elapsed + unseen_turn, math.pi)
        if reported is not None:
            distance = max(distance, math.hypot(reported.forward, reported.left))
            turn = max(turn, abs(reported.turn))
        return self._advance(step, elapsed, position_variance=distance**2 / 2, yaw_variance=turn**2 / 2)

    def _advance(
        self, step: _Step, elapsed: float, position_variance: float = 0, yaw_variance: float = 0
    ) -> OdometryState:
        last = self._states[-1]
        along_x, along_y = _rotated(step.forward, step.left, last.yaw)
        return OdometryState(
            time=last.time + elapsed,
            x=last.x + along_x,
            y=last.y + along_y,
            yaw=last.yaw + step.turn,
            distance=last.distance + math.hypot(step.forward, step.left),
            turned=last.turned + abs(step.turn),
            guessed_position=last.guessed_position + position_variance,
            guessed_yaw=last.guessed_yaw + yaw_variance,
        )


def _rotated(x: float, y: float, angle: float) -> tuple[float, float]:
    cos = math.cos(angle)
    sin = math.sin(angle)
    return cos * x - sin * y, sin * x + cos * y


def _arc(velocity: Velocity, elapsed: float) -> _Step:
    """The step at a constant velocity: the chord of an arc, which points along the heading at its middle."""
    half_turn = velocity.turn * elapsed / 2
    chord_time = elapsed * (math.sin(half_turn) / half_turn if half_turn else 1.0)
    forward, left = _rotated(velocity.forward * chord_time, velocity.left * chord_time, half_turn)
    return _Step(forward=forward, left=left, turn=2 * half_turn)


def _follows(step: _Step, velocity: Velocity | None, elapsed: float) -> bool:
    """Whether a robot at this velocity, or at an unknown one, could make the step."""
    if velocity is None:
        length = math.hypot(step.forward, step.left)
        return length <= _JITTER + TOP_SPEED * elapsed and abs(step.turn) <= _TURN_JITTER + TOP_TURN_RATE * elapsed
    foreseen = _arc(velocity, elapsed)
    leeway = _JITTER + math.hypot(foreseen.forward, foreseen.left) + _ACCELERATION * elapsed**2 / 2
    turn_leeway = _TURN_JITTER + abs(foreseen.turn) + _TURN_ACCELERATION * elapsed**2 / 2
    surprise = math.hypot(step.forward - foreseen.forward, step.left - foreseen.left)
    return surprise <= min(leeway, _JITTER + TOP_SPEED * elapsed) and abs(step.turn - foreseen.turn) <= turn_leeway

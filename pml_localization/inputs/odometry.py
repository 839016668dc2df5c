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
TOP_SPEED, TOP_TURN_RATE = 100.0, 20.0  # m/s, rad/s
_ACCELERATION, _TURN_ACCELERATION = 10.0, 20.0  # m/s², rad/s²
_JITTER, _TURN_JITTER = 0.3, 0.3  # m, rad: noise and uneven stamps stay below these
_AT_ORIGIN = 0.02  # m and rad: where a restarted odometry reports its first pose
_PAUSE = 1.0  # s
_STILL = Velocity(stamp_ns=0, forward=0, left=0, turn=0)


class Travel(NamedTuple):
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


class _Step(NamedTuple):
    forward: float
    left: float
    turn: float


class OdometryPath:
    """Takes messages of one kind, finite and with increasing stamps."""

    def __init__(self) -> None:
        self._top_speed = 0.0
        self._stamps: list[int] = []
        self._travels: list[Travel] = []
        self._messages: list[OdometryPose | Velocity] = []
        self._velocity: Velocity | None = None  # over the last step that was believed
        self._doubted: Velocity | None = None  # over the last step, if it was not

    @property
    def newest(self) -> int | None:
        return self._stamps[-1] if self._stamps else None

    @property
    def latest(self) -> Travel:
        return self._travels[-1] if self._travels else Travel()

    def add(self, message: OdometryPose | Velocity, new_frame: bool = False) -> bool:
        """True when the message was a jump, and its step had to be guessed.

        `new_frame` says that its pose is in another frame than the last one.
        """
        jumped = False
        if not self._stamps:
            travel = Travel()
        else:
            elapsed, last = (message.stamp_ns - self._stamps[-1]) / SECOND, self._messages[-1]
            if isinstance(message, Velocity):
                travel = self._integrate(last if isinstance(last, Velocity) else message, message, elapsed)
            elif isinstance(last, OdometryPose) and new_frame:
                travel = self._coast(self._velocity or _STILL, elapsed)
            elif isinstance(last, OdometryPose):
                travel = self._follow(last, message, elapsed)
                jumped = self._doubted is not None
            else:
                travel = self._advance(_arc(last, elapsed), elapsed)
        self._stamps.append(message.stamp_ns)
        self._travels.append(travel)
        self._messages.append(message)
        stale = max(bisect_left(self._stamps, message.stamp_ns - HISTORY) - 1, len(self._stamps) - _MOST_KEPT)
        if stale > 100:  # in batches, since deleting from the front moves the whole list
            del self._stamps[:stale], self._travels[:stale], self._messages[:stale]
        return jumped

    def at(self, stamp_ns: int) -> Travel | None:
        """None where the odometry does not cover the time."""
        if (place := self._locate(stamp_ns)) is None:
            return None
        first, second, share = self._travels[place[0]], self._travels[place[1]], place[2]
        moved = second.distance - first.distance + second.turned - first.turned
        if second.time - first.time > _LONGEST_GAP and moved > _AT_ORIGIN:
            return None
        return Travel(*(a + share * (b - a) for a, b in zip(first, second, strict=True)))

    def reported_at(self, stamp_ns: int) -> OdometryPose | None:
        """The pose in the odometry's own frame, jumps included. None for velocities, which have no such frame."""
        if (place := self._locate(stamp_ns)) is None:
            return None
        first, second, share = self._messages[place[0]], self._messages[place[1]], place[2]
        if not (isinstance(first, OdometryPose) and isinstance(second, OdometryPose)):
            return None
        x, y = first.x + share * (second.x - first.x), first.y + share * (second.y - first.y)
        return OdometryPose(stamp_ns, x, y, first.yaw + share * wrap(second.yaw - first.yaw))

    def _locate(self, stamp_ns: int) -> tuple[int, int, float] | None:
        if not self._stamps or not self._stamps[0] <= stamp_ns <= self._stamps[-1]:
            return None
        after = bisect_left(self._stamps, stamp_ns)
        if self._stamps[after] == stamp_ns:
            return after, after, 0.0
        before = self._stamps[after - 1]
        return after - 1, after, (stamp_ns - before) / (self._stamps[after] - before)

    def _integrate(self, last: Velocity, now: Velocity, elapsed: float) -> Travel:
        mean = Velocity(0, (last.forward + now.forward) / 2, (last.left + now.left) / 2, (last.turn + now.turn) / 2)
        return self._coast(mean, elapsed) if elapsed > _LONGEST_GAP else self._advance(_arc(mean, elapsed), elapsed)

    def _follow(self, last: OdometryPose, now: OdometryPose, elapsed: float) -> Travel:
        cos, sin, dx, dy = math.cos(last.yaw), math.sin(last.yaw), now.x - last.x, now.y - last.y
        step = _Step(cos * dx + sin * dy, cos * dy - sin * dx, wrap(now.yaw - last.yaw))
        velocity = Velocity(now.stamp_ns, *(part / elapsed for part in step))
        # Two steps in a row that agree with each other are real motion, however sudden.
        possible = _follows(step, self._velocity, elapsed) or (
            self._doubted is not None and _follows(step, self._doubted, elapsed) and _follows(step, None, elapsed)
        )
        if possible and not self._restarted(step, now, elapsed):
            self._velocity, self._doubted = velocity, None
            self._top_speed = max(self._top_speed, math.hypot(step.forward, step.left) / max(elapsed, 0.02))
            return self._advance(step, elapsed)
        self._doubted = velocity
        return self._coast(self._velocity or _STILL, elapsed)

    def _restarted(self, step: _Step, now: OdometryPose, elapsed: float) -> bool:
        """After a pause nearly any step is possible, but not one that ends at the origin or was too long to drive."""
        if self._velocity is None:
            return False
        paused = elapsed > _PAUSE
        if paused and math.hypot(step.forward, step.left) > (1.5 * self._top_speed + 1) * elapsed:
            return self._doubted is None
        # The first messages of a new publisher are often lost, so it may have been counting for a while.
        speed = math.hypot(self._velocity.forward, self._velocity.left) + abs(self._velocity.turn)
        counted = _AT_ORIGIN + (self._top_speed * _PAUSE if paused else speed * elapsed)
        at_origin = math.hypot(now.x, now.y) < counted and abs(now.yaw) < min(counted, 1.0)
        return at_origin and math.dist(step, _arc(self._velocity, elapsed)) > _JITTER + counted

    def _coast(self, velocity: Velocity, elapsed: float) -> Travel:
        """Guesses a step that was not measured: anything from stopping to driving on may have happened."""
        step = _arc(velocity, min(elapsed, _LONGEST_GAP))
        reach = math.hypot(velocity.forward, velocity.left) * elapsed
        swing = min(abs(velocity.turn) * elapsed + 0.2 * min(reach, elapsed), math.pi)
        return self._advance(step, elapsed, reach**2 / 2, swing**2 / 2)

    def _advance(self, step: _Step, elapsed: float, position_variance: float = 0, yaw_variance: float = 0) -> Travel:
        last = self._travels[-1]
        cos, sin = math.cos(last.yaw), math.sin(last.yaw)
        return Travel(
            last.time + elapsed,
            last.x + cos * step.forward - sin * step.left,
            last.y + sin * step.forward + cos * step.left,
            last.yaw + step.turn,
            last.distance + math.hypot(step.forward, step.left),
            last.turned + abs(step.turn),
            last.guessed_position + position_variance,
            last.guessed_yaw + yaw_variance,
        )


def _arc(velocity: Velocity, elapsed: float) -> _Step:
    half = velocity.turn * elapsed / 2
    chord = elapsed * (math.sin(half) / half if half else 1.0)
    cos, sin = chord * math.cos(half), chord * math.sin(half)
    return _Step(cos * velocity.forward - sin * velocity.left, sin * velocity.forward + cos * velocity.left, 2 * half)


def _follows(step: _Step, velocity: Velocity | None, elapsed: float) -> bool:
    """Whether a robot at this velocity, or at an unknown one, could make the step."""
    if velocity is None:
        length = math.hypot(step.forward, step.left)
        return length <= _JITTER + TOP_SPEED * elapsed and abs(step.turn) <= _TURN_JITTER + TOP_TURN_RATE * elapsed
    foreseen = _arc(velocity, elapsed)
    leeway = _JITTER + math.hypot(foreseen.forward, foreseen.left) + _ACCELERATION * elapsed**2 / 2
    turn_leeway = _TURN_JITTER + abs(foreseen.turn) + _TURN_ACCELERATION * elapsed**2 / 2
    return (
        math.hypot(step.forward - foreseen.forward, step.left - foreseen.left)
        <= min(leeway, _JITTER + TOP_SPEED * elapsed)
        and abs(step.turn - foreseen.turn) <= turn_leeway
    )

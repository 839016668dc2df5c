"""Tells a jump of the clock from a few wrong or late stamps."""

from ..core.messages import SECOND, OdometryPose, Velocity

_LEAP = SECOND  # a stamp further ahead than this has to be confirmed by those after it
_CONFIRM_FORWARD = 2  # messages; a pause is common and harmless
_CONFIRM_BACKWARD = 5  # messages; going back starts the estimate again, and delayed messages look alike
_LONGEST_PERIOD = 10 * SECOND  # between two messages that confirm each other

Message = OdometryPose | Velocity


class StampGate:
    """Passes odometry messages on with increasing stamps, but for a confirmed jump back."""

    def __init__(self) -> None:
        self.refused = 0
        self._newest: int | None = None
        self._suspects: list[Message] = []

    @property
    def may_have_gone_back(self) -> bool:
        """Whether the latest messages are stamped before an earlier one, and it is too early to tell why."""
        return self._newest is not None and bool(self._suspects) and self._suspects[0].stamp_ns < self._newest

    def admit(self, message: Message) -> list[Message]:
        """The messages that are now known to be good, oldest first."""
        ahead = 1 if self._newest is None else message.stamp_ns - self._newest
        if ahead == 0 or (self._suspects and message.stamp_ns == self._suspects[-1].stamp_ns):
            self.refused += 1
            return []
        is_regular = 0 < ahead <= _LEAP
        if is_regular or not self._continues(message, ahead):
            self.refused += len(self._suspects)
            self._suspects = []
        self._suspects.append(message)
        needed = _CONFIRM_FORWARD if ahead > 0 else _CONFIRM_BACKWARD
        if not is_regular and len(self._suspects) < needed:
            return []
        admitted = self._suspects
        self._suspects = []
        self._newest = message.stamp_ns
        return admitted

    def _continues(self, message: Message, ahead: int) -> bool:
        if not self._suspects or self._newest is None:
            return False
        last = self._suspects[-1].stamp_ns
        same_side = (last > self._newest) == (ahead > 0)
        # One wild stamp does not vouch for another.
        return same_side and 0 < message.stamp_ns - last <= _LONGEST_PERIOD

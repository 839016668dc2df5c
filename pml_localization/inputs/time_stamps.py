"""Tells a jump of the clock from a few wrong or late stamps."""

from ..core.messages import SECOND, OdometryPose, Velocity

_LEAP = SECOND  # a stamp further than this from the last one has to be confirmed by those after it
_CONFIRM_FORWARD = 2  # messages; a pause is common and harmless
_CONFIRM_BACKWARD = 5  # messages; going back costs the pose, and delayed messages look alike

Message = OdometryPose | Velocity


class StampGate:
    """Passes odometry messages on with increasing stamps, but for a confirmed jump back."""

    def __init__(self) -> None:
        self.refused = 0
        self._newest: int | None = None
        self._suspects: list[Message] = []

    def admit(self, message: Message) -> list[Message]:
        """The messages that are now known to be good, oldest first."""
        ahead = 1 if self._newest is None else message.stamp_ns - self._newest
        if -_LEAP <= ahead <= 0:
            self.refused += 1
            return []
        if abs(ahead) <= _LEAP or not self._continues(message, ahead):
            self.refused += len(self._suspects)
            self._suspects = []
        self._suspects.append(message)
        if abs(ahead) > _LEAP and len(self._suspects) < (_CONFIRM_FORWARD if ahead > 0 else _CONFIRM_BACKWARD):
            return []
        admitted, self._suspects, self._newest = self._suspects, [], message.stamp_ns
        return admitted

    def _continues(self, message: Message, ahead: int) -> bool:
        if not self._suspects or self._newest is None:
            return False
        last = self._suspects[-1].stamp_ns
        same_side = (last > self._newest) == (ahead > 0)
        # One wild stamp does not vouch for another.
        return same_side and 0 < message.stamp_ns - last <= 10 * _LEAP

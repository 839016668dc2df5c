"""Stamps a stream by its count of samples, and notices when samples were lost without being counted."""

from typing import NamedTuple

from ..core.messages import SECOND
from .source import ClockOffset

_LATE_NS = SECOND // 50  # behind the promptest arrival; a robot moves by centimetres in this time
_STEADY_TIME_NS = SECOND // 2  # for which a delay has to hold steady to be a loss
_STEADY_BLOCKS = 4  # likewise
_LONGEST_DOUBT_NS = 5 * SECOND  # after which a delay that keeps changing is taken for a loss too


class Timing(NamedTuple):
    offset_ns: int  # of our clock from the stream's
    in_doubt: bool
    lost_ns: int = 0  # the duration of a loss that this block has confirmed


class StreamClock:
    """A block that comes late was either held up, or follows a loss. A backlog drains, and a loss stays."""

    def __init__(self) -> None:
        self._offset = ClockOffset()
        self._late: list[tuple[int, int]] = []  # arrival and delay of each block since the last prompt one

    @property
    def has_started(self) -> bool:
        return self._offset.latest_ns is not None

    def time(self, arrival_ns: int, stream_ns: int) -> Timing:
        """`stream_ns` is the end of the block that has just arrived, by the count of samples."""
        offset_ns = self._offset.latest_ns
        if offset_ns is None or arrival_ns - stream_ns - offset_ns <= _LATE_NS:
            self._late = []
            return Timing(offset_ns=self._offset.update(arrival_ns, stream_ns), in_doubt=False)
        self._late.append((arrival_ns, arrival_ns - stream_ns - offset_ns))
        lost_ns = self._lasting_delay()
        if lost_ns is None:
            return Timing(offset_ns=offset_ns, in_doubt=True)
        self._late = []
        self._offset = ClockOffset()
        self._offset.update(arrival_ns, arrival_ns - offset_ns - lost_ns)
        return Timing(offset_ns=self._offset.update(arrival_ns, stream_ns), in_doubt=False, lost_ns=lost_ns)

    def _lasting_delay(self) -> int | None:
        now_ns = self._late[-1][0]
        doubted_ns = now_ns - self._late[0][0]
        if doubted_ns < _STEADY_TIME_NS or len(self._late) < _STEADY_BLOCKS:
            return None
        recent = sum(now_ns - arrival_ns <= _STEADY_TIME_NS for arrival_ns, _ in self._late)
        delays = [delay_ns for _, delay_ns in self._late[-max(recent, _STEADY_BLOCKS) :]]
        earlier_ns = min(delays[: len(delays) // 2])
        later_ns = min(delays[len(delays) // 2 :])
        is_steady = abs(later_ns - earlier_ns) <= _LATE_NS / 2
        return later_ns if is_steady or doubted_ns > _LONGEST_DOUBT_NS else None

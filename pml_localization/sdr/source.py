"""What every source of samples gives, and how a stream without usable stamps gets them."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ..core.geometry import Complexes
from ..core.messages import SECOND
from ..errors import InputError

Clock = Callable[[], int]  # the time in nanoseconds


@dataclass(frozen=True)
class Tuning:
    center_frequency: float  # Hz
    sample_rate: float  # Hz
    gain: float = 1.0  # of amplitude; snapshots are divided by it

    def nanoseconds(self, samples: float) -> int:
        return round(samples * SECOND / self.sample_rate)


@dataclass(frozen=True, eq=False)
class Block:
    stamp_ns: int  # when the first sample was captured
    samples: Complexes  # (channels, samples)
    tuning: Tuning
    follows: bool  # the block before, with no sample missing in between
    warnings: tuple[str, ...] = ()
    stamp_in_doubt: bool = False  # it is right if the blocks follow each other up to one that is not in doubt
    silence_hint: str | None = None  # a setting of the receiver that would explain a silent station


class Source(Protocol):
    def read(self) -> Block | None:
        """The next block, or None when there is none yet.

        Raises InputError for a fault, after which it can be called again, and EOFError at the end of a recording.
        """

    def close(self) -> None: ...


def wrong_channel_count(origin: str, found: object, elements: int) -> InputError:
    return InputError(f"wrong channel count: {origin} has {found} channels, but the array has {elements} elements")


class ClockOffset:
    """How far our clock is ahead of a stream's. Blocks only ever arrive late, so the promptest recent one tells."""

    _MEMORY_NS = 5 * SECOND  # outlasts a stall of this process; crystals drift apart by under a millisecond in it

    def __init__(self) -> None:
        self._candidates: deque[tuple[int, int]] = deque()  # arrival and offset, both increasing

    @property
    def latest_ns(self) -> int | None:
        return self._candidates[0][1] if self._candidates else None

    def update(self, arrival_ns: int, stream_ns: int) -> int:
        offset_ns = arrival_ns - stream_ns
        candidates = self._candidates
        while candidates and candidates[-1][1] >= offset_ns:
            candidates.pop()
        candidates.append((arrival_ns, offset_ns))
        while candidates[0][0] < arrival_ns - self._MEMORY_NS:
            candidates.popleft()
        return candidates[0][1]

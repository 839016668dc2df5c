"""Bursts wait here for the odometry that covers their stamp, and for the array's mount."""

from ..core import limits
from ..radio.burst import SHORT
from .findings import Findings
from .snapshot_intake import StationBurst

_MOST_VALUES = 1 << 21  # complex numbers in all waiting bursts, which is 32 MB


class WaitingBursts:
    """A bounded queue. What it gives up on is counted in `findings`."""

    def __init__(self, channels: int, findings: Findings) -> None:
        self._findings = findings
        self._bursts: list[StationBurst] = []  # in the order of their arrival
        values_of_a_burst = max(channels, SHORT) ** 2
        self._capacity = min(limits.WAITING_SNAPSHOTS, _MOST_VALUES // values_of_a_burst)

    def __len__(self) -> int:
        return len(self._bursts)

    def add(self, heard: StationBurst) -> None:
        """In a full queue it takes the place of the one that came first."""
        self._bursts.append(heard)
        self._give_up_on_all_but(self._bursts[-self._capacity :])

    def take_until(self, stamp_ns: int) -> list[StationBurst]:
        """Takes out those that are stamped no later, in an order that does not depend on their arrival."""
        ready = [heard for heard in self._bursts if heard.stamp_ns <= stamp_ns]
        self._bursts = [heard for heard in self._bursts if heard.stamp_ns > stamp_ns]
        return sorted(ready, key=lambda heard: (heard.stamp_ns, heard.station))

    def drop_before(self, stamp_ns: int) -> None:
        self._give_up_on_all_but([heard for heard in self._bursts if heard.stamp_ns >= stamp_ns])

    def forget_from(self, stamp_ns: int) -> None:
        """For those that a clock stamped before it jumped back. The jump has its own warning."""
        self._bursts = [heard for heard in self._bursts if heard.stamp_ns < stamp_ns]

    def _give_up_on_all_but(self, kept: list[StationBurst]) -> None:
        for _ in range(len(self._bursts) - len(kept)):
            self._findings.drop("snapshot that waited too long")
        self._bursts = kept

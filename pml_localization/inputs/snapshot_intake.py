"""The one way in for a snapshot: in the node, in `replay`, and in the commands that study a bag."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..config.site import Config
from ..core.messages import SECOND, Snapshot
from ..errors import InputError
from ..radio.burst import Burst
from ..radio.receiver import Receiver
from .conversion import snapshot_from
from .findings import Findings
from .validation import snapshot_fault

# Share of a station's frequency. It covers hopping across the 2.4 GHz band, and bends a bearing by about 1 degree.
_CARRIER_TOLERANCE = 0.02
_LONGEST_NAME = 40  # characters of an unknown station's name that a warning shows


@dataclass(frozen=True, eq=False)
class StationBurst:
    stamp_ns: int  # the capture time on the odometry's clock
    station: str
    burst: Burst


class SnapshotIntake:
    """Screens a snapshot, applies the calibration and `clock_offset`, and reduces it to a burst.

    What cannot be used gives None, and is counted in `findings`.
    """

    def __init__(self, config: Config, receiver: Receiver, findings: Findings) -> None:
        self._stations = config.stations
        self._clock_offset_ns = round(config.clock_offset * SECOND)
        self._receiver = receiver
        self._findings = findings
        self.latest_stamp_ns: int | None = None  # on the odometry's clock, whether or not the snapshot was usable

    def take_message(self, message: Any) -> StationBurst | None:
        """Takes an `ArraySnapshot`, of rclpy or of rosbags."""
        try:
            snapshot = snapshot_from(message)
        except InputError:
            self._findings.drop("snapshot of the wrong size")
            return None
        return self.take(snapshot)

    def take(self, snapshot: Snapshot) -> StationBurst | None:
        stamp_ns = snapshot.stamp_ns - self._clock_offset_ns
        self.latest_stamp_ns = stamp_ns if snapshot.stamp_ns > 0 else snapshot.stamp_ns
        fault = self._site_mismatch(snapshot) or snapshot_fault(snapshot) or self._carrier_mismatch(snapshot)
        if fault:
            self._findings.drop(fault)
            return None
        burst = self._receiver.reduce(snapshot)
        if burst is None:
            self._findings.drop("snapshot of zeros")
            return None
        return StationBurst(stamp_ns=stamp_ns, station=snapshot.station, burst=burst)

    def _site_mismatch(self, snapshot: Snapshot) -> str | None:
        if snapshot.station not in self._stations:
            name = snapshot.station[:_LONGEST_NAME]
            self._findings.warn(f"unknown station: {name!r} is not among the configured stations")
            return "snapshot from an unknown station"
        shape = np.shape(snapshot.samples)
        if len(shape) == 2 and shape[0] != self._receiver.channels:
            self._findings.warn(f"wrong array size: {shape[0]} channels for an array of {self._receiver.channels}")
            return "snapshot of the wrong size"
        return None

    def _carrier_mismatch(self, snapshot: Snapshot) -> str | None:
        """Either may be the wrong one, and the wrong wavelength bends every bearing."""
        configured = self._stations[snapshot.station].frequency
        if configured is None or abs(snapshot.carrier_frequency / configured - 1) <= _CARRIER_TOLERANCE:
            return None
        self._findings.warn(
            f"wrong carrier: snapshots of '{snapshot.station}' say {snapshot.carrier_frequency / 1e6:.1f} MHz, "
            f"but stations.{snapshot.station}.frequency is {configured / 1e6:.1f} MHz"
        )
        return "snapshot on the wrong carrier"

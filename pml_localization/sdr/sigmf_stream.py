"""One SigMF stream: where its samples lie in the file, and when they were captured (SigMF 1.2, `sigmf-schema.json`)."""

import calendar
import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from ..config.sdr import SAMPLE_RATE, SdrSettings
from ..core import limits
from ..core.geometry import Complexes
from ..core.messages import SECOND
from .sigmf_files import StreamFiles
from .source import Tuning

_log = logging.getLogger(__name__)

_DATATYPE = re.compile(r"(?P<domain>[rc])(?P<kind>[fiu])(?P<bits>8|16|32|64)(_(?P<order>le|be))?")
_DATETIME = re.compile(r"(?P<minute>.{16}):(?P<seconds>\d\d)(\.(?P<fraction>\d+))?(?P<zone>[zZ]|[-+]\d\d:\d\d)?")


@dataclass(frozen=True)
class Segment:
    """Samples that lie together in the file, with no break in time or tuning."""

    first: int  # counted from the stream's start, lost samples included
    end: int
    byte: int  # where the first lies in the file
    stamp_ns: int
    tuning: Tuning


class SigmfStream:
    """Raises ValueError for what cannot be used. A stream without `core:datetime` starts at `start_ns`."""

    def __init__(self, files: StreamFiles, settings: SdrSettings, start_ns: int) -> None:
        self.name = files.name
        self._files = files
        self._fields = files.metadata["global"]
        self._captures = files.metadata.get("captures") or [{}]
        self.channels = int(self._fields.get("core:num_channels", 1))
        self.dated = "core:datetime" in self._captures[0]
        self.global_index = self._captures[0].get("core:global_index")
        self._component = _component_type(self._fields.get("core:datatype"))
        self._row_size = 2 * self._component.itemsize * self.channels  # bytes for one sample of every channel
        if self.channels < 1:
            raise ValueError(f"core:num_channels is {self.channels}")
        self.segments = self._read_segments(settings, start_ns)

    def read(self, segment: Segment, first: int, count: int) -> Complexes:
        """(channels, count), with integers scaled to a full range of ±1."""
        self._files.data.seek(segment.byte + (first - segment.first) * self._row_size)
        raw = np.frombuffer(self._files.data.read(count * self._row_size), self._component)
        values = raw.astype(np.float32)
        if self._component.kind != "f":
            full_range = 2.0 ** (8 * self._component.itemsize - 1)
            values /= full_range
        if self._component.kind == "u":  # its zero is the middle of the range
            values -= 1
        return values.view(np.complex64).reshape(count, self.channels).T

    def _read_segments(self, settings: SdrSettings, start_ns: int) -> list[Segment]:
        rate = self._fields.get("core:sample_rate", settings.sample_rate)
        if rate is None or not SAMPLE_RATE[0] <= rate <= SAMPLE_RATE[1]:
            raise ValueError(f"core:sample_rate is {rate}; mend it, or give sdr.sample_rate in its place")
        data_end = self._files.size - int(self._fields.get("core:trailing_bytes", 0))
        rows = self._first_rows()
        segments: list[Segment] = []
        frequency = settings.center_frequency
        header_bytes = 0
        lost = 0  # samples, before this capture
        for index, (capture, row) in enumerate(zip(self._captures, rows, strict=True)):
            frequency = capture.get("core:frequency", frequency)
            if frequency is None or not limits.CARRIER[0] <= frequency <= limits.CARRIER[1]:
                raise ValueError(f"core:frequency is {frequency}; mend it, or give sdr.center_frequency in its place")
            tuning = Tuning(center_frequency=frequency, sample_rate=rate)
            header_bytes += int(capture.get("core:header_bytes", 0))
            byte = header_bytes + row * self._row_size
            count = max((data_end - byte) // self._row_size, 0)  # a file may be cut short, even within a sample
            if index + 1 < len(rows):
                count = min(count, rows[index + 1] - row)

            lost += self._lost_before(index)
            first = row - rows[0] + lost
            if self._has_own_time(index):
                stamp_ns = _nanoseconds(capture["core:datetime"])
            elif segments:
                stamp_ns = segments[-1].stamp_ns + tuning.nanoseconds(first - segments[-1].first)
            else:
                stamp_ns = start_ns
            segments.append(Segment(first=first, end=first + count, byte=byte, stamp_ns=stamp_ns, tuning=tuning))
        return [segment for segment in segments if segment.end > segment.first]

    def _first_rows(self) -> list[int]:
        """Where each capture starts, in samples from the file's first. `core:sample_start` includes `core:offset`."""
        offset = int(self._fields.get("core:offset", 0))
        starts = [int(capture.get("core:sample_start", offset)) for capture in self._captures]
        if starts != sorted(starts) or starts[0] < 0:
            raise ValueError("its captures are not in the order of core:sample_start")
        if starts[0] >= offset:
            return [start - offset for start in starts]
        _log.warning("%s: core:sample_start is below core:offset, so it is counted from the file's start", self.name)
        return starts

    def _has_own_time(self, index: int) -> bool:
        """Some recorders repeat the recording's start in every capture."""
        text = self._captures[index].get("core:datetime")
        return text is not None and (index == 0 or text != self._captures[index - 1].get("core:datetime"))

    def _lost_before(self, index: int) -> int:
        """The samples that `core:global_index` shows to be missing just before this capture."""
        capture = self._captures[index]
        if index == 0 or "core:global_index" not in capture:
            return 0
        counted = (each for each in reversed(range(index)) if "core:global_index" in self._captures[each])
        lost = _uncounted(capture) - _uncounted(self._captures[next(counted, 0)])
        if lost < 0 and not self._has_own_time(index):
            raise ValueError(f"core:global_index goes back in capture {index}, which has no core:datetime to place it")
        return max(lost, 0)


def _uncounted(capture: Mapping[str, Any]) -> int:
    start = int(capture.get("core:sample_start", 0))
    return int(capture.get("core:global_index", start)) - start


def _component_type(datatype: Any) -> "np.dtype[Any]":
    """Of one I or Q value."""
    parts = _DATATYPE.fullmatch(str(datatype).lower())
    if parts is None:
        raise ValueError(f"core:datatype is {datatype}, and not one such as cf32_le or ci16_le")
    if parts["domain"] == "r":
        raise ValueError("its samples are real, and IQ is needed")
    order = ">" if parts["order"] == "be" else "<"
    return np.dtype(f"{order}{parts['kind']}{int(parts['bits']) // 8}")


def _nanoseconds(text: str) -> int:
    """From RFC 3339, which allows any number of decimals, and a leap second."""
    parts = _DATETIME.fullmatch(text)
    if parts is None:
        raise ValueError(f"core:datetime is {text}, and not of the form 2026-03-01T10:00:00.000Z")
    minute = datetime.fromisoformat(parts["minute"] + (parts["zone"] or "Z").upper().replace("Z", "+00:00"))
    seconds = calendar.timegm(minute.utctimetuple()) + int(parts["seconds"])
    return seconds * SECOND + int((parts["fraction"] or "").ljust(9, "0")[:9])

"""The header that GNU Radio's ZeroMQ sinks write with "Pass Tags" (`tag_headers.cc` and `pmt_serialize.cc` there)."""

import struct
from dataclasses import dataclass
from typing import Any

from ..core.messages import SECOND
from ..errors import InputError

_MARK = b"\xf0\x5f\x01"  # the magic number and version 1
_HEADER = struct.Struct("<3sQQ")  # the mark, the count of items before this message, and the count of tags

# A tag's key, value and source are GNU Radio's polymorphic types: a code, then big-endian content.
_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x05: ">dd", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL = 0x02
_PAIRS = (0x07, 0x09)  # a pair, and a dictionary
_SEQUENCES = (0x08, 0x0C)  # a vector, and a tuple
_UNIFORM_VECTOR = 0x0A
_ITEM_SIZES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # bytes, for each type of uniform vector
_LATEST_TIME = 2**63  # s; beyond it, rx_time is no time


@dataclass(frozen=True)
class TagHeader:
    size: int  # bytes before the samples
    position: int  # of the message's first item, among those that reached the sink
    # The radio's time in nanoseconds by position, from `rx_time`. UHD sends it at the start and after each overflow.
    times: dict[int, int]


def read_tag_header(message: bytes) -> TagHeader | None:
    """None when the message has none."""
    if not message.startswith(_MARK) or len(message) < _HEADER.size:
        return None
    reader = _Reader(message)
    _, position, count = reader.unpack(_HEADER.format)
    times = {}
    try:
        for _ in range(count):
            (tag_position,) = reader.unpack("<Q")
            key = reader.value()
            value = reader.value()
            reader.value()  # the block that made the tag
            if key == b"rx_time" and (time_ns := _nanoseconds(value)) is not None:
                times[tag_position] = time_ns
    except (struct.error, LookupError, RecursionError):
        raise InputError("stream tags: a message was skipped, since its tags cannot be read") from None
    return TagHeader(size=reader.place, position=position, times=times)


def _nanoseconds(value: Any) -> int | None:
    """From whole seconds and their fraction."""
    match value:
        case [int(seconds), float(fraction)] if abs(fraction) < _LATEST_TIME:
            return seconds * SECOND + round(fraction * SECOND)
    return None


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self.place = 0

    def unpack(self, layout: str) -> tuple[Any, ...]:
        values = struct.unpack_from(layout, self._data, self.place)
        self.place += struct.calcsize(layout)
        return values

    def value(self) -> Any:
        """Complex numbers and uniform vectors are only stepped over."""
        (code,) = self.unpack("B")
        if code in _CONSTANTS:
            return _CONSTANTS[code]
        if code == _SYMBOL:
            (length,) = self.unpack(">H")
            return self.unpack(f"{length}s")[0]
        if code in _PAIRS:
            return [self.value(), self.value()]
        if code in _SEQUENCES:
            (length,) = self.unpack(">I")
            return [self.value() for _ in range(length)]
        if code == _UNIFORM_VECTOR:
            kind, length, padding = self.unpack(">BIB")
            return self.unpack(f"{padding + length * _ITEM_SIZES[kind]}x")
        return self.unpack(_NUMBERS[code])[0]

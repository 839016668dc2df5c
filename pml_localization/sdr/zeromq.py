"""Samples from GNU Radio's ZMQ PUB Sink, whose items are vectors of one complex sample for each channel."""

import struct
from collections import deque

import numpy as np
import zmq

from ..config.sdr import SdrSettings
from ..core.messages import SECOND
from ..errors import ConfigError, InputError
from .source import Block, Clock, ClockOffset, Tuning, wrong_channel_count

# With "Pass Tags" a message starts with a mark, the number of items before it, and a count of tags (`tag_headers.cc`).
_HEADER = struct.Struct("<3sQQ")
_MARK = b"\xf0\x5f\x01"
_SAMPLE = np.dtype("<c8")
_WAIT_MS = 200
_QUEUE = 1000  # messages; a second or two of a fast stream
_REPEATS = 3  # a lost message upsets the item count once, a wrong channel count every time
_RATE_WINDOW_NS = 10 * SECOND
_RATE_SLACK = 0.1  # one channel too many among eight shows; the jitter of arrivals does not


class ZeroMqSource:
    def __init__(self, settings: SdrSettings, channels: int, clock: Clock) -> None:
        if settings.center_frequency is None or settings.sample_rate is None:
            raise ConfigError("sdr.center_frequency and sdr.sample_rate are needed: a ZeroMQ stream carries neither")
        self._tuning = Tuning(settings.center_frequency, settings.sample_rate)
        self._channels, self._clock = channels, clock
        self._offset = ClockOffset()
        self._position = 0  # of the next sample in the stream
        self._intact = False  # the last message was used
        self._last_header = 0, 0  # that message's position and number of values
        self._lengths: deque[float] = deque(maxlen=_REPEATS)
        self._rate_start: tuple[int, int] | None = None  # arrival and position
        self._rate_warnings: tuple[str, ...] = ()
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
        self._socket.set(zmq.RCVHWM, _QUEUE)
        self._socket.subscribe(b"")
        try:
            self._socket.connect(settings.address or "tcp://127.0.0.1:5555")
        except zmq.ZMQError as error:
            self.close()
            raise ConfigError(
                f"sdr.address is '{settings.address}': a ZeroMQ endpoint has the form tcp://127.0.0.1:5555"
            ) from error

    def read(self) -> Block | None:
        if not self._socket.poll(_WAIT_MS):
            return None
        message = self._socket.recv_multipart()[-1]  # a sink with a key sends that first
        arrival_ns = self._clock()
        follows, self._intact = self._intact, False
        if message.startswith(_MARK) and len(message) >= _HEADER.size:
            position = self._stated_position(message)
            if position < self._position:  # the flowgraph was restarted
                self._offset, self._rate_start = ClockOffset(), None
            follows, self._position = follows and position == self._position, position
            message = message[_HEADER.size :]
        count, rest = divmod(len(message), self._channels * _SAMPLE.itemsize)
        if rest:
            raise InputError(
                f"wrong message size: {len(message)} bytes are not whole vectors of {self._channels} complex samples; "
                "the sink's vector length must be the array's number of elements"
            )
        start_ns = self._tuning.nanoseconds(self._position)
        self._position, self._intact = self._position + count, True
        offset_ns = self._offset.update(arrival_ns, self._tuning.nanoseconds(self._position))
        self._check_rate(arrival_ns)
        samples = np.frombuffer(message, _SAMPLE).reshape(count, self._channels).T
        return Block(start_ns + offset_ns, samples, self._tuning, follows, self._rate_warnings)

    def close(self) -> None:
        self._socket.close(linger=0)

    def _stated_position(self, message: bytes) -> int:
        """Where the message starts in the stream. Successive headers also tell the sink's vector length."""
        _, position, tags = _HEADER.unpack_from(message)
        if tags:
            raise InputError("stream tags: a message with tags was skipped; put a Tag Gate before the sink")
        before, values = self._last_header
        self._last_header = position, (len(message) - _HEADER.size) // _SAMPLE.itemsize
        self._lengths.append(values / (position - before) if values and position > before else self._channels)
        if self._lengths.count(self._lengths[-1]) == _REPEATS and self._lengths[-1] != self._channels:
            raise wrong_channel_count("the ZeroMQ stream", f"{self._lengths[-1]:g}", self._channels)
        return int(position)

    def _check_rate(self, arrival_ns: int) -> None:
        since_ns, position = self._rate_start = self._rate_start or (arrival_ns, self._position)
        if arrival_ns - since_ns >= _RATE_WINDOW_NS:
            share = self._tuning.nanoseconds(self._position - position) / (arrival_ns - since_ns)
            warning = (
                f"sample rate differs: the stream brings {share:.0%} of sdr.sample_rate; "
                "check that setting and the sink's vector length"
            )
            self._rate_start, self._rate_warnings = None, (warning,) if abs(share - 1) > _RATE_SLACK else ()

"""Samples from GNU Radio's ZMQ PUB Sink, whose items are vectors of one complex sample for each channel."""

from collections import deque
from itertools import pairwise

import numpy as np
import zmq

from ..config.sdr import SdrSettings
from ..core.geometry import Complexes
from ..core.messages import SECOND
from ..errors import ConfigError, InputError
from .source import Block, Clock, Tuning, wrong_channel_count
from .stream_clock import StreamClock
from .stream_tags import TagHeader, read_tag_header

_DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"
_SAMPLE = np.dtype("<c8")
_WAIT_MS = 200  # for a message, so that the node can stop promptly
_QUEUE = 1000  # messages; a second or two of a fast stream
_REPEATS = 3  # a lost message upsets the item count once, a wrong channel count every time
_RATE_WINDOW_NS = 10 * SECOND  # over which the sample rate is measured
_RATE_SLACK = 0.1  # one channel too many among eight shows; the jitter of arrivals does not
_TIME_SLACK_NS = 100_000  # between rx_time and the count of samples, as from a filter's delay or a rounded rate


class ZeroMqSource:
    def __init__(self, settings: SdrSettings, channels: int, clock: Clock) -> None:
        if settings.center_frequency is None or settings.sample_rate is None:
            raise ConfigError("sdr.center_frequency and sdr.sample_rate are needed: a ZeroMQ stream carries neither")
        self._tuning = Tuning(center_frequency=settings.center_frequency, sample_rate=settings.sample_rate)
        self._channels = channels
        self._clock = clock
        self._position = 0  # of the next sample, among those that reached the sink
        self._intact = False  # the last message was used
        self._ready: deque[Block] = deque()
        self._last_message = (0, 0)  # its position, and its number of complex values
        self._vector_lengths: deque[float] = deque(maxlen=_REPEATS)
        self._rate_warnings: tuple[str, ...] = ()
        self._start_timing()
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
        self._socket.set(zmq.RCVHWM, _QUEUE)
        self._socket.subscribe(b"")
        try:
            self._socket.connect(settings.address or _DEFAULT_ADDRESS)
        except zmq.ZMQError as error:
            self.close()
            raise ConfigError(
                f"sdr.address is '{settings.address}': a ZeroMQ endpoint has the form {_DEFAULT_ADDRESS}"
            ) from error

    def read(self) -> Block | None:
        if not self._ready and self._socket.poll(_WAIT_MS):
            message = self._socket.recv_multipart()[-1]  # a sink with a key sends that first
            self._take(message, self._clock())
        return self._ready.popleft() if self._ready else None

    def close(self) -> None:
        self._socket.close(linger=0)

    def _start_timing(self) -> None:
        self._stream_clock = StreamClock()
        self._lost_ns = 0  # all that rx_time has shown to be missing from the count
        self._radio_time: tuple[int, int] | None = None  # the latest rx_time: position and nanoseconds
        self._rate_start: tuple[int, int] | None = None  # arrival and position

    def _take(self, message: bytes, arrival_ns: int) -> None:
        follows = self._intact
        self._intact = False
        header = read_tag_header(message)
        if header is not None:
            self._check_vector_length(header, len(message) - header.size)
            if header.position < self._position:  # the flowgraph was restarted
                self._start_timing()
            follows = follows and header.position == self._position
            self._position = header.position
            message = message[header.size :]
        samples = self._samples(message)
        first = self._position
        end = first + samples.shape[1]
        self._position = end
        self._intact = True
        self._check_rate(arrival_ns)

        # An overflow may lie in the middle of a message, which then makes two blocks.
        times = header.times if header else {}
        edges = sorted({first, end, *(position for position in times if first <= position < end)})
        for start, stop in pairwise(edges):
            loss = self._note_radio_time(start, times[start]) if start in times else None
            timing = self._stream_clock.time(arrival_ns, self._stream_ns(end))
            if timing.lost_ns:
                loss = f"samples lost: the stream has fallen {timing.lost_ns / SECOND:.2f} s behind its sample count"
            block = Block(
                stamp_ns=self._stream_ns(start) + timing.offset_ns,
                samples=samples[:, start - first : stop - first],
                tuning=self._tuning,
                follows=follows and loss is None,
                warnings=(*self._rate_warnings, loss) if loss else self._rate_warnings,
                stamp_in_doubt=timing.in_doubt,
            )
            self._ready.append(block)
            follows = True

    def _samples(self, payload: bytes) -> Complexes:
        count, rest = divmod(len(payload), self._channels * _SAMPLE.itemsize)
        if rest:
            raise InputError(
                f"wrong message size: {len(payload)} bytes are not whole vectors of {self._channels} complex samples; "
                "the sink's vector length must be the array's number of elements"
            )
        return np.frombuffer(payload, _SAMPLE).reshape(count, self._channels).T

    def _stream_ns(self, position: int) -> int:
        return self._tuning.nanoseconds(position) + self._lost_ns

    def _note_radio_time(self, position: int, time_ns: int) -> str | None:
        """Returns a warning when the radio's time shows a loss."""
        earlier = self._radio_time
        self._radio_time = (position, time_ns)
        if earlier is None:
            # A subscriber misses the tag at the stream's start, so only the arrivals can tell how much is missing.
            is_under_way = self._stream_clock.has_started
            return "samples lost: the radio overflowed, or was retuned" if is_under_way else None
        lost_ns = time_ns - earlier[1] - self._tuning.nanoseconds(position - earlier[0])
        if lost_ns <= _TIME_SLACK_NS:  # it was only retuned, or its clock was set back
            return None
        self._lost_ns += lost_ns
        return f"samples lost: the radio overflowed for {lost_ns / SECOND:.3f} s"

    def _check_vector_length(self, header: TagHeader, payload_size: int) -> None:
        """Successive headers tell how many values the sink puts into an item."""
        last_position, last_values = self._last_message
        self._last_message = (header.position, payload_size // _SAMPLE.itemsize)
        items = header.position - last_position
        length = last_values / items if last_values and items > 0 else self._channels
        self._vector_lengths.append(length)
        if length != self._channels and self._vector_lengths.count(length) == _REPEATS:
            raise wrong_channel_count("the ZeroMQ stream", f"{length:g}", self._channels)

    def _check_rate(self, arrival_ns: int) -> None:
        if self._rate_start is None:
            self._rate_start = (arrival_ns, self._position)
        since_ns, position = self._rate_start
        if arrival_ns - since_ns < _RATE_WINDOW_NS:
            return
        share = self._tuning.nanoseconds(self._position - position) / (arrival_ns - since_ns)
        warning = (
            f"sample rate differs: the stream brings {share:.0%} of sdr.sample_rate; "
            "check that setting and the sink's vector length"
        )
        self._rate_start = None
        self._rate_warnings = (warning,) if abs(share - 1) > _RATE_SLACK else ()

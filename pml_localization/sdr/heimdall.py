"""KrakenSDR's samples, from the TCP server of its Heimdall firmware (`iq_server.c` and `iq_header.h` there)."""

import logging
import socket
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..config.sdr import SAMPLE_RATE
from ..core import limits
from ..core.geometry import Complexes
from ..core.messages import SECOND
from ..errors import ConfigError, InputError
from .source import Block, Clock, ClockOffset, Tuning, wrong_channel_count

_log = logging.getLogger(__name__)

_LAYOUT = struct.Struct("<II 20x I 8x Q 8x Q I 4x Q 4x I 12x III 124x II 4x I 772x")  # of `Header`, in 1024 bytes
_SYNC_WORD = 0x2BF7B95A
_DATA_FRAME = 0
_MOST_CHANNELS = 32  # the firmware's own limit
_MOST_SAMPLES = 1 << 23  # likewise
_MOST_GAIN = 1000  # tenths of a dB; twice what the tuner offers
_HELD_FRAMES = 2  # that wait in the firmware's buffers, however long, while no client asks
_DEFAULT_ADDRESS = "127.0.0.1:5000"
_TIMEOUT = 10.0  # s; with decimation, frames are seconds apart
_RETRY_PAUSE = 0.5  # s between attempts to connect, so that an absent radio costs no processor time
_CLOCK_SLACK_NS = 3 * SECOND  # more than a frame takes to get here
_MILLISECOND = SECOND // 1000
# The firmware's hw_controller.py overwrites `gain` with that setting, which is all zeros by default.
_NO_GAIN = "Heimdall runs at 0 dB of gain: set adpis_gains_init in daq_chain_config.ini, since it overrides gain"


class Header(NamedTuple):
    sync_word: int
    frame_type: int
    channels: int
    center_frequency: int
    sample_rate: int
    length: int
    end_ms: int
    number: int
    bit_depth: int
    overdriven: int  # a bit for each channel
    gain: int  # of channel 0, to which the firmware levels the others
    delay_synchronised: int
    phase_synchronised: int
    noise_source: int


def read_frame(receive_into: Callable[[memoryview], int]) -> tuple[Header, Complexes]:
    """The next header and its (channels, samples). After an InputError the stream cannot be followed."""
    raw = bytearray(_LAYOUT.size)
    _fill(memoryview(raw), receive_into, started=False)
    header = Header(*_LAYOUT.unpack(raw))
    if header.sync_word != _SYNC_WORD:
        raise InputError("damaged frame: it does not start with Heimdall's sync word; is this Heimdall's IQ port?")
    if header.channels > _MOST_CHANNELS or header.length > _MOST_SAMPLES:
        raise InputError(f"damaged frame: it claims {header.channels} channels of {header.length} samples")
    samples = np.empty(header.channels * header.length, "<c8")
    _fill(samples.view(np.uint8).data, receive_into, started=True)
    return header, samples.reshape(header.channels, header.length)


def _fill(buffer: memoryview, receive_into: Callable[[memoryview], int], started: bool) -> None:
    filled = 0
    while filled < len(buffer):
        count = receive_into(buffer[filled:])
        if not count and (started or filled):
            raise InputError(f"truncated frame: Heimdall's stream ended after {filled} of {len(buffer)} bytes")
        if not count:
            raise InputError("connection lost: Heimdall closed it")
        filled += count


class FrameChecker:
    """Turns the frames that can be used into blocks, and says what is wrong with the others."""

    def __init__(self, channels: int, clock: Clock) -> None:
        self._channels = channels
        self._clock = clock
        self._offset = ClockOffset()
        self._next_number: int | None = None
        self._silence_hint: str | None = None
        self._suspects_left = _HELD_FRAMES  # frames that may yet be old ones
        self._was_as_expected = False  # the last frame's age

    def expect_held_frames(self) -> None:
        """Call on connecting."""
        self._suspects_left = _HELD_FRAMES

    def block(self, header: Header, samples: Complexes) -> Block:
        follows = header.number == self._next_number
        self._next_number = None
        may_be_held = self._suspects_left > 0
        self._suspects_left -= 1
        tuning = self._tuning(header)
        end_ns = header.end_ms * _MILLISECOND
        offset_ns = self._clock_offset(end_ns, may_be_held)
        self._next_number = header.number + 1

        warnings = []
        clipped = [str(channel) for channel in range(header.channels) if header.overdriven >> channel & 1]
        if clipped:
            warnings.append(f"overdrive: channel {', '.join(clipped)} clipped; lower Heimdall's gain")
        if abs(offset_ns) > _CLOCK_SLACK_NS:
            end_ns += offset_ns
            warnings.append(
                f"receiver clock differs: Heimdall's is {-offset_ns / SECOND:+.1f} s from this node's, "
                "so frames are stamped on arrival; synchronise the two computers"
            )
        if header.gain == 0 and self._silence_hint is None:  # once, since it may suit loud beacons
            _log.warning("%s", _NO_GAIN)
        self._silence_hint = _NO_GAIN if header.gain == 0 else None
        return Block(
            stamp_ns=end_ns - tuning.nanoseconds(header.length),
            samples=samples,
            tuning=tuning,
            follows=follows,
            warnings=tuple(warnings),
            silence_hint=self._silence_hint,
        )

    def _clock_offset(self, end_ns: int, may_be_held: bool) -> int:
        """An old frame looks like one from a wrong clock. So a new offset is believed only after the held frames."""
        arrival_ns = self._clock()
        age_ns = arrival_ns - end_ns
        known_ns = self._offset.latest_ns
        is_surprise = abs(age_ns - (known_ns or 0)) > _CLOCK_SLACK_NS
        if is_surprise and not may_be_held and self._was_as_expected:
            # This process has stalled, with one frame under way and the held ones behind it, or a clock was set.
            self._suspects_left = _HELD_FRAMES
            may_be_held = True
        self._was_as_expected = not is_surprise
        if is_surprise and may_be_held:
            raise InputError(f"old frame: one that is stamped {age_ns / SECOND:.1f} s ago was skipped")
        if is_surprise:
            self._offset = ClockOffset()
        if may_be_held and known_ns is not None:
            return known_ns
        return self._offset.update(arrival_ns, end_ns)

    def _tuning(self, header: Header) -> Tuning:
        if header.channels != self._channels:
            raise wrong_channel_count("Heimdall", header.channels, self._channels)
        synchronised = header.delay_synchronised and header.phase_synchronised
        if header.frame_type != _DATA_FRAME or header.noise_source or not synchronised or not header.length:
            raise InputError("receiver calibrating: frames are skipped until Heimdall's channels are synchronised")
        if (
            header.bit_depth != 32
            or header.gain > _MOST_GAIN
            or not limits.CARRIER[0] <= header.center_frequency <= limits.CARRIER[1]
            or not SAMPLE_RATE[0] <= header.sample_rate <= SAMPLE_RATE[1]
        ):
            raise InputError(
                f"damaged frame: it claims {header.bit_depth}-bit samples at {header.sample_rate} S/s, "
                f"tuned to {header.center_frequency} Hz with {header.gain / 10} dB of gain"
            )
        decibels = header.gain / 10
        gain = 10 ** (decibels / 20)
        return Tuning(center_frequency=header.center_frequency, sample_rate=header.sample_rate, gain=gain)


class HeimdallSource:
    def __init__(self, address: str | None, channels: int, clock: Clock) -> None:
        self._address = address or _DEFAULT_ADDRESS
        host, _, port = self._address.rpartition(":")
        if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 65536:
            raise ConfigError(
                f"sdr.address is '{address}': Heimdall's has the form host:port, such as {_DEFAULT_ADDRESS}"
            )
        self._server = (host, int(port))
        self._checker = FrameChecker(channels, clock)
        self._socket: socket.socket | None = None
        self._pause = 0.0

    def read(self) -> Block:
        # A frame is asked for only when it will be read whole: the server does not expect to be left in mid-send.
        request = b"IQDownload"
        if self._socket is None:
            request = b"streaming"
            self._socket = self._connect()
            self._checker.expect_held_frames()
        try:
            self._socket.sendall(request)
            header, samples = read_frame(self._socket.recv_into)
        except OSError as error:
            self.close()
            raise InputError(f"connection lost: Heimdall at {self._address}: {error.strerror or error}") from error
        except InputError:
            self.close()
            raise
        return self._checker.block(header, samples)

    def close(self) -> None:
        if self._socket:
            with suppress(OSError):
                self._socket.sendall(b"q")
            self._socket.close()
            self._socket = None

    def _connect(self) -> socket.socket:
        time.sleep(self._pause)
        self._pause = _RETRY_PAUSE
        try:
            return socket.create_connection(self._server, _TIMEOUT)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"cannot connect: Heimdall at {self._address}: {error}; it listens only with out_data_iface_type = eth"
            ) from error

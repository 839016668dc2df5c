"""Synthetic IQ, and the servers and files that carry it."""

import ctypes
import socket
import struct
import threading
from contextlib import closing, contextmanager, suppress
from functools import lru_cache

import numpy as np
import pytest
import yaml
import zmq

from pml_localization.config.reader import build
from pml_localization.config.sdr import DriverConfig
from pml_localization.core.geometry import LIGHT_SPEED
from pml_localization.core.messages import SECOND
from pml_localization.radio.array import AntennaArray
from pml_localization.sdr.driver import open_source
from processes import PATIENCE

CENTER = 869e6  # Hz
RATE = 200e3  # Hz
START_NS = 1_700_000_000 * SECOND
START_TIME = "2023-11-14T22:13:20Z"
FREQUENCIES = {"a": CENTER - 70e3, "b": CENTER - 30e3, "c": CENTER + 30e3, "d": CENTER + 70e3}
PARAMETERS = {
    "array.shape": "circular",
    "array.count": 5,
    "array.radius": 0.13,
    "array.clockwise": True,
    "sdr.frequency_tolerance": 10.0,
    **{f"stations.{name}.frequency": frequency for name, frequency in FREQUENCIES.items()},
}


ZEROMQ = {"sdr.source": "zeromq", "sdr.center_frequency": CENTER, "sdr.sample_rate": RATE}


def driver_config(changes=None):
    return build(DriverConfig, PARAMETERS | (changes or {}))


def noise(seconds, channels=5, level=1e-3, rate=RATE, seed=0):
    return _unit_noise(channels, round(seconds * rate), seed) * np.float32(level / 2**0.5)


@lru_cache(maxsize=3)
def _unit_noise(channels, samples, seed):
    return np.random.default_rng(seed).standard_normal((channels, 2 * samples), np.float32).view(np.complex64)


def add_burst(iq, response, start, offset, waveform, rate=RATE):
    """`start` in seconds, `offset` in Hz from the centre."""
    index = round(start * rate) + np.arange(len(waveform))
    iq[:, index] += np.outer(response, waveform * np.exp(2j * np.pi * offset / rate * index))


def from_the_left(seconds, channels=5):
    """Station c's carrier from +y on a clockwise ring, by the path lengths alone: nearer elements lead in phase."""
    left = -0.13 * np.sin(2 * np.pi * np.arange(channels) / channels)
    iq = noise(seconds, channels)
    add_burst(iq, 0.1 * np.exp(2j * np.pi * left * FREQUENCIES["c"] / LIGHT_SPEED), 0, 33e3, np.ones(iq.shape[1]))
    return iq


def bearing_degrees(snapshot, config):
    azimuth = np.arange(-180, 180)
    steering = AntennaArray.from_settings(config.array).steering(
        LIGHT_SPEED / snapshot.carrier_frequency, np.radians(azimuth)
    )
    return azimuth[np.linalg.norm(steering.conj().T @ snapshot.samples, axis=1).argmax()]


def write_sigmf(stem, iq, captures=None, datatype="cf32_le", rate=RATE):
    sigmf = pytest.importorskip("sigmf")
    data = stem.with_suffix(".sigmf-data")
    interleaved = np.ascontiguousarray(iq.T, np.complex64)
    if datatype == "ci16_le":
        interleaved = (interleaved.view(np.float32) * 2**15).astype("<i2")
    interleaved.tofile(data)
    fields = {"core:datatype": datatype, "core:sample_rate": rate, "core:num_channels": len(iq)}
    recording = sigmf.SigMFFile(data_file=data, global_info=fields, skip_checksum=True)
    for start, capture in (captures or {0: {"core:frequency": CENTER, "core:datetime": START_TIME}}).items():
        recording.add_capture(start, capture)
    recording.tofile(stem.with_suffix(".sigmf-meta"), skip_validate=True)  # which would take longer than most tests
    return stem.with_suffix(".sigmf-meta")


U32 = ctypes.c_uint32
U64 = ctypes.c_uint64


class HeimdallHeader(ctypes.Structure):
    """The firmware's header with its own field names, padded by the C rules and not by the reader's offsets."""

    _fields_ = (
        *[("sync_word", U32), ("frame_type", U32), ("hardware_id", ctypes.c_char * 16), ("unit_id", U32)],
        *[("active_ant_chs", U32), ("ioo_type", U32), ("rf_center_freq", U64), ("adc_sampling_freq", U64)],
        *[("sampling_freq", U64), ("cpi_length", U32), ("time_stamp", U64), ("daq_block_index", U32)],
        *[("cpi_index", U32), ("ext_integration_cntr", U64), ("data_type", U32), ("sample_bit_depth", U32)],
        *[("adc_overdrive_flags", U32), ("if_gains", U32 * 32), ("delay_sync_flag", U32), ("iq_sync_flag", U32)],
        *[("sync_state", U32), ("noise_source_state", U32), ("reserved", U32 * 192), ("header_version", U32)],
    )


def heimdall_frame(iq, index=0, gain=0, start_ns=START_NS, rate=RATE, **changes):
    fields = {
        "sync_word": 0x2BF7B95A,
        "hardware_id": b"kraken5",
        "active_ant_chs": len(iq),
        "rf_center_freq": int(CENTER),
        "adc_sampling_freq": 2_400_000,
        "sampling_freq": int(rate),
        "cpi_length": iq.shape[1],
        "time_stamp": start_ns // 10**6 + round((index + 1) * iq.shape[1] / rate * 1000),
        "daq_block_index": 4 * index + 3,
        "cpi_index": index,
        "data_type": 3,
        "sample_bit_depth": 32,
        "if_gains": (gain,) * len(iq),
        "delay_sync_flag": 1,
        "iq_sync_flag": 1,
        "sync_state": 6,
        "header_version": 7,
    }
    return bytes(HeimdallHeader(**fields | changes)) + iq.astype("<c8").tobytes()


@contextmanager
def heimdall_server(*connections):
    """Yields its address. It talks as the firmware does, and hangs up after each connection's frames."""

    def serve():
        for frames in connections:
            with suppress(OSError), server.accept()[0] as client:
                expected = b"streaming"
                for frame in frames:
                    if client.recv(1024) != expected:
                        break
                    client.sendall(frame)
                    expected = b"IQDownload"

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"127.0.0.1:{server.getsockname()[1]}"


def write_parameters(path, parameters):
    path.write_text(
        yaml.safe_dump({"/**": {"ros__parameters": {k: v for k, v in parameters.items() if v is not None}}})
    )
    return path


@contextmanager
def zeromq_stream(clock, changes=None):
    """Yields a function that sends a message as a PUB sink does, and the source that has subscribed to it."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as sink:
        sink.linger = 0
        sink.rcvtimeo = 1000 * PATIENCE
        address = f"tcp://127.0.0.1:{sink.bind_to_random_port('tcp://127.0.0.1')}"
        with closing(open_source(driver_config(ZEROMQ | {"sdr.address": address} | (changes or {})), clock)) as source:
            sink.recv()
            yield lambda *parts: sink.send_multipart(parts), source


def zeromq_message(iq, position=None, tags=()):
    header = b"" if position is None else struct.pack("<HBQQ", 0x5FF0, 1, position, len(tags))
    return header + b"".join(tags) + iq.T.tobytes()


def rx_time_tag(position, seconds):
    """As UHD makes it: a tuple of whole seconds and their fraction."""
    key = struct.pack(">BH7s", 0x02, 7, b"rx_time")
    value = struct.pack(">BIBQBd", 0x0C, 2, 0x0B, int(seconds), 0x04, seconds % 1)
    no_source = b"\x01"
    return struct.pack("<Q", position) + key + value + no_source

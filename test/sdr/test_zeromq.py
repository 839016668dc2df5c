import shutil
import socket
import subprocess
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import yaml
import zmq

from iq_support import (
    RATE,
    START_NS,
    ZEROMQ,
    bearing_degrees,
    driver_config,
    from_the_left,
    noise,
    rx_time_tag,
    zeromq_message,
    zeromq_stream,
)
from pml_localization.errors import ConfigError, InputError
from pml_localization.sdr.driver import Driver, open_source
from pml_localization.sdr.stream_tags import read_tag_header
from processes import PATIENCE, ROOT, wait_until

IQ = noise(0.01)
LENGTH = IQ.shape[1]
MILLISECOND = 1_000_000


def read_all(messages, arrivals_ms):
    """The block or the error for each message."""
    arrivals = iter(arrivals_ms)
    results = []
    with zeromq_stream(lambda: START_NS + next(arrivals) * MILLISECOND) as (send, source):
        for message in messages:
            send(b"key", message)
            try:
                results.append(wait_until(source.read))
            except InputError as error:
                results.append(str(error))
    return results


def test_stamps_follow_the_samples_and_not_a_late_arrival():
    blocks = read_all([zeromq_message(IQ)] * 4, [10, 27, 300, 301])
    assert [(block.stamp_ns - START_NS) / MILLISECOND for block in blocks] == [0, 10, 20, 30]
    assert [block.follows for block in blocks] == [False, True, True, True]
    assert np.array_equal(blocks[0].samples, IQ)


def test_headers_show_a_lost_message_and_a_restart():
    blocks = read_all([zeromq_message(IQ, index * LENGTH) for index in (7, 8, 10, 0)], [10, 20, 45, 910])
    assert [(block.stamp_ns - START_NS) / MILLISECOND for block in blocks] == [0, 10, 30, 900]
    assert [block.follows for block in blocks] == [False, True, False, False]


def test_rx_time_measures_an_overflow_even_in_the_middle_of_a_message():
    messages = [
        zeromq_message(IQ, 0, [rx_time_tag(0, 7.25)] * 5),  # one from each channel
        zeromq_message(IQ, LENGTH, [rx_time_tag(LENGTH, 7.26)]),  # on time, as after retuning
        zeromq_message(IQ, 2 * LENGTH, [rx_time_tag(2 * LENGTH + LENGTH // 2, 7.775)]),
    ]
    arrivals = iter([10, 20, 900])  # the last has waited in a queue as well
    with zeromq_stream(lambda: START_NS + next(arrivals) * MILLISECOND) as (send, source):
        for message in messages:
            send(message)
        blocks = [wait_until(source.read) for _ in range(4)]
    assert [(block.stamp_ns - START_NS) / MILLISECOND for block in blocks] == [0, 10, 20, 525]
    assert [block.follows for block in blocks] == [False, True, True, False]
    assert blocks[-1].warnings == ("samples lost: the radio overflowed for 0.500 s",)
    assert np.array_equal(np.hstack([block.samples for block in blocks[2:]]), IQ)


def heard_through(captures_ms, arrivals_ms):
    """Sends 50 ms from each capture time, of a carrier whose amplitude tells that time, with no sign of any loss.

    Returns the snapshots' errors of time in seconds, and the driver's warnings.
    """
    carrier = from_the_left(0.05)
    snapshots = []
    with zeromq_stream(lambda: now_ns) as (send, source):
        driver = Driver(driver_config(), source, lambda: 0.0)
        for index, (capture_ms, arrival_ms) in enumerate(zip(captures_ms, arrivals_ms, strict=True)):
            now_ns = START_NS + arrival_ms * MILLISECOND
            seconds = capture_ms / 1000 + np.arange(carrier.shape[1], dtype=np.float32) / np.float32(RATE)
            send(zeromq_message(carrier * (1 + seconds), index * carrier.shape[1]))
            while driver.counts["blocks"] <= index and not driver.status().warnings[1:]:
                snapshots += driver.step()
    stamped = [(snapshot.stamp_ns - START_NS) / 1e9 for snapshot in snapshots]
    amplitudes = np.array([np.abs(snapshot.samples).mean() for snapshot in snapshots])
    captured = amplitudes / amplitudes[0] * (1 + stamped[0]) - 1
    return np.subtract(stamped, captured), driver.status().warnings


@pytest.mark.parametrize("lost_ms", [50, 500, 8000])
def test_samples_that_are_lost_without_a_tag_shift_no_stamp(lost_ms):
    captures_ms = [50 * index + lost_ms * (index >= 10) for index in range(30)]
    errors, warnings = heard_through(captures_ms, [capture + 50 for capture in captures_ms])
    assert len(errors) >= 8
    assert np.abs(errors).max() < 0.02
    assert warnings == (f"samples lost: the stream has fallen {lost_ms / 1000:.2f} s behind its sample count",)


def test_a_backlog_is_no_loss_and_costs_no_snapshot():
    captures_ms = [50 * index for index in range(60)]
    draining_ms = [1500 + 20 * (index - 10) if index >= 10 else 0 for index in range(60)]
    errors, warnings = heard_through(captures_ms, np.maximum(np.add(captures_ms, 50), draining_ms).tolist())
    assert len(errors) >= 30
    assert np.abs(errors).max() < 0.02
    assert not warnings


@pytest.mark.parametrize(
    ("message", "text"),
    [
        (zeromq_message(IQ)[:-3], "wrong message size: 79997 bytes"),
        (zeromq_message(IQ, 0, [bytes(8) + b"\xff"]), "cannot be read"),
    ],
    ids=["truncated", "damaged tag"],
)
def test_a_bad_message_is_named_and_the_stream_goes_on(message, text):
    _, error, block = read_all([zeromq_message(IQ), message, zeromq_message(IQ)], [10, 20, 30])
    assert text in error
    assert not block.follows


def test_a_wrong_channel_count_shows_in_the_headers_or_else_in_the_rate():
    four = IQ[:4]  # whose messages happen to divide into vectors of five
    results = read_all([zeromq_message(four, (9 + index) * LENGTH) for index in range(5)], range(5))
    assert "the ZeroMQ stream has 4 channels, but the array has 5 elements" in results[-1]
    blocks = read_all([zeromq_message(noise(1.0, 4))] * 11, range(0, 11_000, 1000))
    assert blocks[-1].warnings[0].startswith("sample rate differs: the stream brings 80%")


@pytest.mark.parametrize("changes", [{"sdr.sample_rate": None}, {"sdr.address": "127.0.0.1"}])
def test_unusable_settings_are_named(changes):
    with pytest.raises(ConfigError, match=next(iter(changes))):
        open_source(driver_config(ZEROMQ | changes), time.time_ns)


needs_gnu_radio = pytest.mark.skipif(shutil.which("grcc") is None, reason="GNU Radio is not installed")

SEND_TAGS = """
import sys, time, pmt
from gnuradio import blocks, gr, zeromq
values = {
    "rx_rate": pmt.from_double(2e5), "flag": pmt.PMT_T, "count": pmt.from_long(-2**40), "taps": pmt.init_f32vector(2, [1, 2]),
    "info": pmt.to_pmt({"a": 1j, "b": [1, "x"]}), "rx_time": pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.25)),
}
tags = [gr.python_to_tag({"offset": 3, "key": pmt.intern(k), "value": v, "srcid": pmt.intern("usrp")}) for k, v in values.items()]
graph = gr.top_block()
graph.connect(blocks.vector_source_c([1j] * 50, False, 5, tags), zeromq.push_sink(8, 5, sys.argv[1], 100, True))
graph.start()
time.sleep(600)
"""  # noqa: E501


def gnu_radio_python():
    """GNU Radio's modules belong to the Python that its compiler runs on."""
    return Path(shutil.which("grcc")).read_text().splitlines()[0].removeprefix("#!").split()


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return f"tcp://127.0.0.1:{free.getsockname()[1]}"


@needs_gnu_radio
def test_the_tags_of_real_gnu_radio_are_read(start):
    address = free_address()
    start(*gnu_radio_python(), "-c", SEND_TAGS, address)
    with zmq.Context() as context, context.socket(zmq.PULL) as receiver:
        receiver.rcvtimeo = 1000 * PATIENCE
        receiver.connect(address)
        message = receiver.recv()
    header = read_tag_header(message)
    assert header.times == {3: 7_250_000_000}
    assert np.frombuffer(message[header.size :], np.complex64).tolist() == [1j] * 50


def test_the_example_flowgraph_lets_the_tags_through():
    blocks = yaml.safe_load((ROOT / "config/gnuradio_source.grc").read_text())["blocks"]
    assert "blocks_tag_gate" not in [block["id"] for block in blocks]
    assert blocks[-1]["parameters"]["pass_tags"] == "True"


@needs_gnu_radio
def test_the_example_flowgraph_feeds_the_driver_from_real_gnu_radio(tmp_path, start):
    compiler = shutil.which("grcc")
    subprocess.run([compiler, "-o", tmp_path, ROOT / "config/gnuradio_source.grc"], check=True, capture_output=True)
    from_the_left(1.0, channels=4).T.tofile(tmp_path / "iq")
    address = free_address()
    options = ["--address", address, "--path", tmp_path / "iq", "--sample-rate", RATE]
    flowgraph = start(*gnu_radio_python(), tmp_path / "gnuradio_source.py", *options)
    config = driver_config(ZEROMQ | {"sdr.address": address, "array.count": 4})
    snapshots = []
    with closing(open_source(config, time.time_ns)) as source:
        driver = Driver(config, source)
        wait_until(lambda: len(snapshots) >= 8 or not flowgraph.running, lambda: snapshots.extend(driver.step()))
    assert {(snapshot.station, bearing_degrees(snapshot, config)) for snapshot in snapshots} == {("c", 90)}
    assert not [text for text in driver.status().warnings if text.startswith(("wrong", "stream tags"))]

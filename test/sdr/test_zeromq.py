import shutil
import socket
import subprocess
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from iq_support import (
    RATE,
    START_NS,
    ZEROMQ,
    bearing_degrees,
    driver_config,
    from_the_left,
    noise,
    zeromq_message,
    zeromq_stream,
)
from pml_localization.errors import ConfigError, InputError
from pml_localization.sdr.driver import Driver, open_source
from processes import ROOT, wait_until

IQ = noise(0.01)
LENGTH, MILLISECOND = IQ.shape[1], 1_000_000


def read_all(messages, arrivals_ms):
    """The block or the error for each message."""
    arrivals, results = iter(arrivals_ms), []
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


@pytest.mark.parametrize(
    ("message", "text"),
    [(zeromq_message(IQ)[:-3], "wrong message size: 79997 bytes"), (zeromq_message(IQ, 0, tags=1), "Tag Gate")],
    ids=["truncated", "tagged"],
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


@pytest.mark.skipif(shutil.which("grcc") is None, reason="GNU Radio is not installed")
def test_the_example_flowgraph_feeds_the_driver_from_real_gnu_radio(tmp_path, start):
    compiler = shutil.which("grcc")
    subprocess.run([compiler, "-o", tmp_path, ROOT / "config/gnuradio_source.grc"], check=True, capture_output=True)
    from_the_left(1.0, channels=4).T.tofile(tmp_path / "iq")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    # GNU Radio's modules belong to the Python that its compiler runs on.
    python = Path(compiler).read_text().splitlines()[0].removeprefix("#!").split()
    options = ["--address", address, "--path", tmp_path / "iq", "--sample-rate", RATE]
    flowgraph = start(*python, tmp_path / "gnuradio_source.py", *options)
    config, snapshots = driver_config(ZEROMQ | {"sdr.address": address, "array.count": 4}), []
    with closing(open_source(config, time.time_ns)) as source:
        driver = Driver(config, source)
        wait_until(lambda: len(snapshots) >= 8 or not flowgraph.running, lambda: snapshots.extend(driver.step()))
    assert {(snapshot.station, bearing_degrees(snapshot, config)) for snapshot in snapshots} == {("c", 90)}
    assert driver.counts["gaps"] == 0

"""The driver's CPU share for 5 channels at 2.4 MS/s with 4 stations, from the socket or file to the snapshots.

A second process serves the samples on loopback, as fast as they are taken.

    OPENBLAS_NUM_THREADS=1 python benchmarks/sdr_driver.py
"""

import multiprocessing
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "test" / "support"))

import numpy as np
import zmq

from iq_support import CENTER, START_NS, add_burst, driver_config, heimdall_frame, heimdall_server, noise, write_sigmf
from pml_localization.sdr.driver import Driver, open_source
from pml_localization.sdr.recording import SigmfSource

RATE = 2.4e6  # Hz, Heimdall's default
FRAME = 1 << 20  # samples, likewise
FRAMES = 12
MESSAGE = 4096  # samples; about what GNU Radio sends at once
SECONDS = FRAMES * FRAME / RATE
OFFSETS = {"a": -600e3, "b": -200e3, "c": 200e3, "d": 600e3}


def signals(symbol_rate):
    """One frame in which each station sends four short bursts, so that the driver never stops searching for long."""
    iq = noise(FRAME / RATE, rate=RATE)
    rng = np.random.default_rng(0)
    parameters = {"sdr.frequency_tolerance": 20.0, "sdr.center_frequency": CENTER, "sdr.sample_rate": RATE}
    for index, (name, offset) in enumerate(OFFSETS.items()):
        parameters[f"stations.{name}.frequency"] = CENTER + offset
        waveform = np.ones(10_000)
        if symbol_rate:
            code = np.exp(0.5j * np.pi * rng.integers(4, size=127))
            parameters[f"stations.{name}.pilots"] = code.view(float).tolist()
            parameters[f"stations.{name}.symbol_rate"] = symbol_rate
            waveform = np.repeat(code, round(RATE / symbol_rate))
        for start in 0.01 + 0.02 * index + 0.109 * np.arange(4):
            add_burst(iq, 0.01 * np.exp(2j * np.pi * rng.random(5)), start, offset + 9e3, waveform, RATE)
    return iq, parameters


def serve(source, iq, pipe):
    if source == "heimdall":
        with heimdall_server(heimdall_frame(iq, index, gain=280, rate=RATE) for index in range(FRAMES)) as address:
            pipe.send(address)
            pipe.recv()
        return
    with zmq.Context() as context, context.socket(zmq.XPUB) as sink:
        sink.xpub_nodrop = True
        pipe.send(f"tcp://127.0.0.1:{sink.bind_to_random_port('tcp://127.0.0.1')}")
        sink.recv()
        for first in range(0, FRAMES * FRAME, MESSAGE):
            sink.send(iq[:, first % FRAME :][:, :MESSAGE].T.tobytes())
        pipe.recv()


def measure(config, source, blocks=np.inf):
    with closing(source):
        driver = Driver(config, source)
        snapshots = 0
        start = time.process_time()
        while driver.counts["blocks"] < blocks and not driver.ended:
            snapshots += len(driver.step())
        return (time.process_time() - start) / SECONDS, snapshots


def run(source, iq, parameters):
    if source == "sigmf":
        with tempfile.TemporaryDirectory() as folder:
            path = write_sigmf(Path(folder, "iq"), np.tile(iq, FRAMES), rate=RATE)
            config = driver_config(parameters)
            return measure(config, SigmfSource(path, config.sdr, len(iq), 0))
    ours, theirs = multiprocessing.Pipe()
    server = multiprocessing.get_context("spawn").Process(target=serve, args=(source, iq, theirs), daemon=True)
    server.start()
    config = driver_config(parameters | {"sdr.source": source, "sdr.address": ours.recv()})
    blocks = FRAMES * FRAME // MESSAGE if source == "zeromq" else FRAMES
    # The samples do not come in real time, so the clock stands still in the middle of them.
    now_ns = START_NS + round(SECONDS / 2 * 1e9)
    result = measure(config, open_source(config, lambda: now_ns), blocks)
    ours.send("done")
    server.join()
    return result


if __name__ == "__main__":
    for label, symbol_rate in [("carriers", None), ("pilots at 100 kBd", 100e3), ("pilots at 300 kBd", 300e3)]:
        for source in ("heimdall", "zeromq", "sigmf"):
            share, snapshots = run(source, *signals(symbol_rate))
            print(f"{label:18} {source:9} {share:4.0%} of a core, {snapshots} of {16 * FRAMES} bursts", flush=True)

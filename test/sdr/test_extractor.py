from itertools import pairwise

import numpy as np
import pytest

from iq_support import CENTER, FREQUENCIES, RATE, START_NS, add_burst, driver_config, noise
from pml_localization.core.messages import SECOND
from pml_localization.errors import ConfigError
from pml_localization.sdr.extractor import Extractor
from pml_localization.sdr.source import Block, Tuning

RESPONSE = np.exp(1j * np.array([0.0, 2.0, -1.0, 0.5, 3.0]))
SYMBOL_RATE = 40e3
CODES = {
    name: np.exp(0.5j * np.pi * np.random.default_rng(seed).integers(4, size=127)) for seed, name in enumerate("abcd")
}
BY_PILOTS = {
    f"stations.{name}.{key}": value
    for name, code in CODES.items()
    for key, value in [("frequency", None), ("pilots", code.view(float).tolist()), ("symbol_rate", SYMBOL_RATE)]
}
OFTEN = {"sdr.snapshot_rate": 40.0}  # so that many bursts fit into few samples


def extract(iq, changes=None, cuts=(), rate=RATE):
    extractor = Extractor(driver_config(changes))
    tuning = Tuning(CENTER, rate)
    snapshots = []
    for first, end in pairwise([0, *cuts, iq.shape[1]]):
        snapshots += extractor.add(Block(START_NS + tuning.nanoseconds(first), iq[:, first:end], tuning, first > 0))
    return snapshots + extractor.finish()


def shaped(symbols, symbol_rate=SYMBOL_RATE, rate=RATE):
    return symbols[(np.arange(int(len(symbols) * rate / symbol_rate)) * symbol_rate / rate).astype(int)]


def seconds(snapshot):
    return (snapshot.stamp_ns - START_NS) / SECOND


def amplitude(snapshot):
    return np.sqrt(np.mean(np.abs(snapshot.samples) ** 2))


def likeness(snapshot, response=RESPONSE):
    return (
        np.linalg.norm(response.conj() @ snapshot.samples) / np.linalg.norm(response) / np.linalg.norm(snapshot.samples)
    )


@pytest.mark.parametrize("rate", [RATE, 2.4e6])
def test_carriers_are_told_apart_despite_oscillator_errors_and_50_db_between_them(rate):
    iq = noise(0.2, level=1e-4, rate=rate)
    levels = {"a": 1.0, "b": 0.003, "c": 0.1, "d": 0.01}
    for power, (name, error) in enumerate(zip(levels, [8e3, -8e3, 5.1e3, 0], strict=True)):
        add_burst(iq, levels[name] * RESPONSE**power, 0, FREQUENCIES[name] - CENTER + error, np.ones(iq.shape[1]), rate)
    snapshots = extract(iq, rate=rate)
    for power, name in enumerate(levels):
        own = [snapshot for snapshot in snapshots if snapshot.station == name]
        assert len(own) in (2, 3)
        assert {snapshot.carrier_frequency for snapshot in own} == {FREQUENCIES[name]}
        assert [amplitude(snapshot) for snapshot in own] == pytest.approx([levels[name]] * len(own), rel=0.03)
        assert min(likeness(snapshot, RESPONSE**power) for snapshot in own) > 0.999
        assert max(snapshot.samples.shape[1] for snapshot in own) <= 32


@pytest.mark.parametrize("by_pilots", [False, True])
def test_every_burst_is_found_and_stamped_wherever_the_blocks_end(by_pilots):
    iq = noise(1.1)
    starts = 0.01 + 0.0263 * np.arange(41)
    waveform = shaped(CODES["b"]) if by_pilots else np.ones(600)
    for start in starts:
        add_burst(iq, 0.02 * RESPONSE, start, 7e3 if by_pilots else -33e3, waveform)
    middles = starts + len(waveform) / 2 / RATE
    snapshots = extract(iq, OFTEN | (BY_PILOTS if by_pilots else {}), cuts=(middles * RATE).astype(int))
    assert [snapshot.station for snapshot in snapshots] == ["b"] * len(starts)
    assert [seconds(snapshot) for snapshot in snapshots] == pytest.approx(middles, abs=5e-4)
    levels = [amplitude(snapshot) for snapshot in snapshots]
    assert levels == pytest.approx([0.02] * len(starts), rel=0.15)
    assert min(map(likeness, snapshots)) > 0.995


def test_a_beacon_at_the_snapshot_rate_loses_no_burst_to_jitter():
    iq = noise(0.8)
    for start in 0.02 + 0.025 * np.arange(30) + np.random.default_rng(1).uniform(-0.0025, 0.0025, 30):
        add_burst(iq, 0.02 * RESPONSE, start, 30e3, np.ones(400))
    assert len(extract(iq, OFTEN)) == 30


def test_a_loud_keyed_beacon_is_not_heard_as_its_neighbours():
    iq = noise(0.7, level=1e-4)
    rng = np.random.default_rng(2)
    for start in 0.02 + 0.035 * np.arange(19):
        phase = np.cumsum(shaped(rng.choice([-1, 1], 50), 5e3)) * 2 * np.pi * 2.5e3 / RATE
        add_burst(iq, RESPONSE, start, -28e3, np.exp(1j * phase))
    snapshots = extract(iq, OFTEN | {"stations.b.bandwidth": 10e3})
    assert [snapshot.station for snapshot in snapshots] == ["b"] * 19
    assert [amplitude(snapshot) for snapshot in snapshots] == pytest.approx([1] * 19, rel=0.1)


@pytest.mark.parametrize("symbol_rate", [SYMBOL_RATE, 37e3, 100e3])
def test_pilots_separate_weak_stations_that_overlap_on_one_frequency(symbol_rate):
    iq = noise(0.1, level=0.01)
    add_burst(iq, 0.01 * RESPONSE, 0.05, 8e3, shaped(CODES["a"], symbol_rate))
    add_burst(iq, 0.01 * RESPONSE.conj(), 0.0503, -6e3, shaped(CODES["c"], symbol_rate))
    first, second = extract(iq, BY_PILOTS | {f"stations.{name}.symbol_rate": symbol_rate for name in CODES})
    assert (first.station, second.station, first.carrier_frequency) == ("a", "c", CENTER)
    for snapshot, response in [(first, RESPONSE), (second, RESPONSE.conj())]:
        matched = snapshot.samples @ snapshot.pilots.conj()
        assert abs(np.vdot(response, matched)) / np.linalg.norm(matched) / 5**0.5 > 0.97


@pytest.mark.parametrize("changes", [None, BY_PILOTS], ids=["carriers", "pilots"])
@pytest.mark.parametrize("kind", ["white", "from one direction", "impulses", "leakage", "zeros", "not finite"])
def test_noise_alone_gives_no_snapshots(changes, kind):
    iq = noise(0.4)
    if kind == "from one direction":
        iq += (np.outer(RESPONSE, noise(0.4, 1, level=0.1, seed=1))).astype(np.complex64)
    elif kind == "impulses":
        iq[:, ::7919] = 10
    elif kind == "leakage":
        iq += 0.1
    elif kind == "zeros":
        iq[:, 1000:] = 0
    elif kind == "not finite":
        iq[0, ::30_000] = np.nan
        iq[1, 7::40_000] = np.inf
        iq[2, 9::50_000] = 1e38
    assert extract(iq, changes) == []


def test_a_noiseless_carrier_is_one_station_also_after_a_nan():
    iq = noise(0.5, level=0)
    add_burst(iq, RESPONSE, 0, 31e3, np.ones(iq.shape[1]))
    iq[0, 25_000] = np.nan
    snapshots = extract(iq)
    assert {snapshot.station for snapshot in snapshots} == {"c"}
    assert seconds(snapshots[-1]) > 0.35


def test_stations_that_the_receiver_cannot_hear_are_named_and_the_rest_go_on():
    extractor = Extractor(driver_config({"stations.a.frequency": 868e6, "stations.b.frequency": CENTER}))
    iq = noise(0.1)
    add_burst(iq, RESPONSE, 0.01, 70e3, np.ones(1000))
    assert [it.station for it in extractor.add(Block(START_NS, iq, Tuning(CENTER, RATE), False))] == ["d"]
    (warning,) = extractor.warnings
    assert "'a' does not fit" in warning
    assert "'b' is too near the receiver's centre" in warning


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stations.b.frequency": CENTER - 60e3}, "stations.a and stations.b cannot be told apart.* 28 kHz"),
        ({"stations.a.frequency": None, "stations.a.position": [0, 0, 0]}, "stations.a: give its frequency"),
        (BY_PILOTS | {"stations.a.symbol_rate": None}, "go together"),
        (BY_PILOTS | {"stations.a.pilots": [1.0, 0.0] * 8}, "give 16 to 4096 pairs"),
        (BY_PILOTS | {"stations.a.pilots": [1.0, 0.0] * 32}, "plain tone"),
        (BY_PILOTS | {"stations.a.pilots": BY_PILOTS["stations.b.pilots"]}, "the same pilots"),
        (BY_PILOTS | {"stations.a.symbol_rate": 1e3}, "the limit is 0.1 s"),
    ],
)
def test_stations_that_cannot_be_found_are_refused(changes, message):
    with pytest.raises(ConfigError, match=message):
        Extractor(driver_config(changes))

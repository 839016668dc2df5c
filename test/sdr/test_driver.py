"""Through each source to the localizer."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from iq_support import (
    CENTER,
    FREQUENCIES,
    PARAMETERS,
    RATE,
    START_NS,
    START_TIME,
    add_burst,
    bearing_degrees,
    driver_config,
    from_the_left,
    heimdall_frame,
    heimdall_server,
    noise,
    write_parameters,
    write_sigmf,
    zeromq_message,
    zeromq_stream,
)
from pml_localization import Localizer, OdometryPose, Snapshot
from pml_localization.cli.main import main
from pml_localization.config.parameter_file import read_parameters
from pml_localization.config.reader import build, load_config
from pml_localization.config.sdr import DriverConfig
from pml_localization.core.messages import SECOND
from pml_localization.recordings.bag_writer import write_bag
from pml_localization.recordings.pose_file import read_poses
from pml_localization.sdr.driver import Driver
from pml_localization.sdr.extractor import Extractor
from pml_localization.sdr.heimdall import HeimdallSource
from pml_localization.sdr.source import Block, Tuning
from pml_localization.simulation.scenarios import Site
from processes import ROOT

SECONDS, BLOCK = 10, 20_000
SITE = PARAMETERS | {
    "array.mount": [0.2, 0.0, 1.0, 0.4],
    "stations.a.position": [0.0, 0.0, 1.0],
    "stations.b.position": [20.0, 0.0, 1.0],
    "stations.c.position": [20.0, 14.0, 1.0],
    "stations.d.position": [0.0, 14.0, 1.0],
    "simulation.carrier_frequency": CENTER,
    "simulation.route": [4.0, 4.0, 15.0, 5.0, 15.0, 10.0],
}


def through_heimdall(iq, _):
    frames = [heimdall_frame(part, index) for index, part in enumerate(np.split(iq, iq.shape[1] // BLOCK, axis=1))]
    now_ns = lambda: START_NS + driver.counts["blocks"] * SECOND // 10  # noqa: E731
    with heimdall_server(frames) as address, closing(HeimdallSource(address, 5, now_ns)) as source:
        driver = Driver(driver_config(), source)
        return [snapshot for _ in frames for snapshot in driver.step()]


def through_zeromq(iq, _):
    snapshots = []
    with zeromq_stream(lambda: START_NS + (first + BLOCK) * SECOND // int(RATE)) as (send, source):
        driver = Driver(driver_config(), source)
        for first in range(0, iq.shape[1], BLOCK):
            send(zeromq_message(iq[:, first : first + BLOCK], first))
            while driver.counts["blocks"] <= first / BLOCK and not driver.status().warnings:
                snapshots += driver.step()
    return snapshots


def recorded(iq, folder):
    path = write_sigmf(folder / "iq", iq)  # skips the test without the sigmf package
    from pml_localization.sdr.recording import SigmfSource

    return SigmfSource(path, driver_config().sdr, 5, 0)


def through_sigmf(iq, folder):
    config, snapshots = driver_config(), []
    driver = Driver(config, recorded(iq, folder))
    while not driver.ended:
        snapshots += driver.step()
    return snapshots


each_source = pytest.mark.parametrize("through", [through_heimdall, through_zeromq, through_sigmf])


@pytest.fixture(scope="module")
def drive():
    return replace(Site.from_parameters(SITE).drive(SECONDS), start_ns=START_NS)


@pytest.fixture(scope="module")
def iq(drive):
    """Each simulated burst as 3 ms of a carrier that is 5 kHz off."""
    iq = noise(SECONDS + 0.1, level=1e-4)
    for burst in (message for message in drive if isinstance(message, Snapshot)):
        response = burst.samples @ burst.pilots.conj()
        offset = FREQUENCIES[burst.station] - CENTER + 5e3
        add_burst(iq, response / np.linalg.norm(response), drive.seconds(burst.stamp_ns) - 0.0015, offset, np.ones(600))
    return iq


def odometry(drive):
    return [message for message in drive if isinstance(message, OdometryPose)]


@each_source
def test_a_source_on_the_left_reads_plus_90_degrees_with_the_krakensdr_configuration(through, tmp_path):
    kraken = build(DriverConfig, read_parameters([ROOT / "config/krakensdr.yaml"]))
    snapshots = through(from_the_left(0.3), tmp_path)
    assert {(snapshot.station, bearing_degrees(snapshot, kraken)) for snapshot in snapshots} == {("c", 90)}


@each_source
def test_synthetic_iq_yields_the_pose(through, drive, iq, tmp_path):
    localizer, poses = Localizer(drive.config), []
    for message in sorted(through(iq, tmp_path) + odometry(drive), key=lambda message: message.stamp_ns):
        poses += (localizer.add_snapshot if isinstance(message, Snapshot) else localizer.add_odometry)(message)
    assert not localizer.status().dropped
    assert (poses[-1].x, poses[-1].y) == pytest.approx(tuple(drive.truth(poses[-1].stamp_ns)[:2]), abs=0.5)


def test_convert_gives_a_bag_that_replays(drive, iq, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_sigmf(tmp_path / "iq", iq), write_parameters(tmp_path / "site.yaml", SITE)
    write_bag(tmp_path / "wheels", odometry(drive))
    assert main(["convert", "iq.sigmf-meta", "--config", "site.yaml", "--odometry", "wheels", "--output", "bag"]) == 0
    assert "100 snapshots of a, 100 snapshots of b" in capsys.readouterr().out
    assert main(["replay", "bag", "--config", "site.yaml", "--output", "poses.csv"]) == 0
    stamps, poses = read_poses(tmp_path / "poses.csv")
    assert poses[-1, :2] == pytest.approx(drive.truth(stamps[-1])[:2], abs=0.5)


def test_convert_says_why_it_heard_nothing_and_leaves_no_bag(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_sigmf(tmp_path / "iq", noise(0.2), {0: {"core:frequency": 433e6, "core:datetime": START_TIME}})
    write_parameters(tmp_path / "site.yaml", SITE)
    assert main(["convert", "iq.sigmf-meta", "--config", "site.yaml", "--output", "bag"]) == 1
    assert "no station was heard in iq.sigmf-meta. station out of band: 'a'" in capsys.readouterr().err
    assert not (tmp_path / "bag").exists()


def test_silent_stations_and_a_silent_radio_are_reported(tmp_path):
    now, config = 0.0, driver_config()
    driver = Driver(config, recorded(from_the_left(0.1), tmp_path), lambda: now)
    assert driver.status().localized
    now = 6.0
    assert driver.status().summary.startswith("no samples")
    driver.step()
    assert driver.status().warnings[0].startswith("station silent: a, b, d;")


def test_the_krakensdr_configuration_suits_driver_and_localizer_alike():
    path = ROOT / "config/krakensdr.yaml"
    assert not Localizer(load_config(path)).status().warnings
    extractor = Extractor(build(DriverConfig, read_parameters([path], "sdr_driver")))
    extractor.add(Block(START_NS, noise(0.001), Tuning(869e6, 2.4e6), False))
    assert extractor.warnings == []

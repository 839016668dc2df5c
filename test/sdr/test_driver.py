"""Through each source to the localizer."""

import configparser
import re
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from bag_support import link, ros_messages, transforms, with_pose
from drive_support import feed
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
from pml_localization.core.geometry import LIGHT_SPEED
from pml_localization.core.messages import SECOND
from pml_localization.inputs.conversion import stamp_ns
from pml_localization.radio.array import AntennaArray
from pml_localization.recordings.bag_writer import BagMessage, write_bag
from pml_localization.recordings.pose_file import read_poses
from pml_localization.sdr.driver import Driver
from pml_localization.sdr.extractor import Extractor
from pml_localization.sdr.heimdall import HeimdallSource
from pml_localization.sdr.recording import SigmfSource
from pml_localization.sdr.source import Block, Tuning
from pml_localization.simulation.scenarios import Site
from processes import ROOT

SECONDS = 2
BLOCK = 20_000  # samples
SITE = PARAMETERS | {
    "array.mount": [0.2, 0.0, 1.0, 0.4],
    "stations.a.position": [0.0, 0.0, 1.0],
    "stations.b.position": [20.0, 0.0, 1.0],
    "stations.c.position": [20.0, 14.0, 1.0],
    "stations.d.position": [0.0, 14.0, 1.0],
    "simulation.carrier_frequency": CENTER,
    "simulation.route": [4.0, 4.0, 15.0, 5.0, 15.0, 10.0],
    # Spares the tests a search. It is 1.4 m from the start, so only right bearings give the pose.
    "initial_pose.position": [5.0, 3.0],
    "initial_pose.position_stddev": 1.0,
    "initial_pose.yaw": 0.1,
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
    return SigmfSource(write_sigmf(folder / "iq", iq), driver_config().sdr, 5, 0)


def through_sigmf(iq, folder):
    snapshots = []
    driver = Driver(driver_config(), recorded(iq, folder))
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
    localizer = Localizer(drive.config)
    poses = feed(localizer, sorted(through(iq, tmp_path) + odometry(drive), key=lambda message: message.stamp_ns))
    assert not localizer.status().dropped
    assert (poses[-1].x, poses[-1].y) == pytest.approx(tuple(drive.truth(poses[-1].stamp_ns)[:2]), abs=0.5)


def test_convert_gives_a_bag_that_replays_with_the_odometrys_twist_and_the_mount_from_tf(
    drive, iq, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    write_sigmf(tmp_path / "iq", iq)
    write_parameters(tmp_path / "site.yaml", SITE | {"array.mount": None})
    mount = transforms(link("base_link", "array", (0.2, 0, 1), (0, 0, np.sin(0.2), np.cos(0.2))))
    twists = [with_pose(message, (0, 0, 0), (0, 0, 0, 1)) for message in ros_messages(odometry(drive))]
    wheels = [BagMessage("/odom", stamp_ns(message.header.stamp), message) for message in twists]
    write_bag(tmp_path / "wheels", [BagMessage("/tf_static", START_NS, mount), *wheels])
    assert main(["convert", "iq.sigmf-meta", "--config", "site.yaml", "--odometry", "wheels", "--output", "bag"]) == 0
    assert "20 snapshots of a, 20 snapshots of b" in capsys.readouterr().out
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
    now = 0.0
    driver = Driver(driver_config(), recorded(from_the_left(0.1), tmp_path), lambda: now)
    assert driver.status().localized
    now = 6.0
    assert driver.status().summary.startswith("no samples")
    driver.step()
    assert driver.status().warnings[0].startswith("station silent: a, b, d;")


def blocks_in(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def documented_heimdall():
    settings = configparser.ConfigParser()
    settings.read_string(blocks_in("docs/hardware.md", "ini")[0])
    return settings


EXAMPLE_SITES = {
    "krakensdr.yaml": lambda: (ROOT / "config/krakensdr.yaml").read_text(),
    "README": lambda: blocks_in("README.md", "yaml")[0],
}


@pytest.mark.parametrize("example", EXAMPLE_SITES)
def test_an_example_site_suits_the_documented_heimdall_and_the_localizer(example, tmp_path):
    path = tmp_path / "site.yaml"
    path.write_text(EXAMPLE_SITES[example]())
    config = build(DriverConfig, read_parameters([path], "sdr_driver"))
    receiver = documented_heimdall()["daq"]
    tuning = Tuning(receiver.getfloat("center_freq"), receiver.getfloat("sample_rate"))
    iq = noise(0.03, rate=tuning.sample_rate)
    for azimuth, beacon in enumerate(config.stations.values()):
        response = AntennaArray.from_settings(config.array).steering(LIGHT_SPEED / beacon.frequency, azimuth)
        offset = beacon.frequency - tuning.center_frequency
        add_burst(iq, 0.01 * response, 0.01, offset, np.ones(12_000), tuning.sample_rate)
    extractor = Extractor(config)
    snapshots = extractor.add(Block(START_NS, iq, tuning, follows=False))
    assert extractor.warnings == []
    snapshots += extractor.finish()
    assert sorted(snapshot.station for snapshot in snapshots) == sorted(config.stations)

    localizer = Localizer(load_config(path))
    localizer.add_odometry(OdometryPose(START_NS, 0, 0, 0))
    localizer.add_odometry(OdometryPose(START_NS + SECOND // 10, 0, 0, 0))
    for snapshot in snapshots:
        localizer.add_snapshot(snapshot)
    assert localizer.status().counts["snapshots used"] == len(snapshots)
    assert not localizer.status().warnings


def test_the_example_beacons_keep_to_the_band_that_has_no_limit_on_the_duty_cycle():
    texts = [*(read() for read in EXAMPLE_SITES.values()), *blocks_in("docs/hardware.md", "yaml")]
    carriers = np.array([float(number) for text in texts for number in re.findall(r" frequency: ([\d.e+]+)", text)])
    drift = 20e-6 * carriers
    assert len(carriers) >= 7
    assert (carriers - drift > 869.7e6).all()
    assert (carriers + drift < 870e6).all()


def test_the_documented_heimdall_has_gain_and_calibrates_every_five_minutes():
    settings = documented_heimdall()
    assert settings["adpis"]["adpis_gains_init"] == "280,280,280,280,280"  # a step of the tuner's own table
    frame = settings["pre_processing"].getint("cpi_size") / settings["daq"].getint("sample_rate")
    assert frame * settings["calibration"].getint("cal_frame_interval") == pytest.approx(300, abs=1)

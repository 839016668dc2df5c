import re
from dataclasses import replace

import numpy as np
import pytest
from rosbags.rosbag2 import Reader, Writer

from iq_support import write_parameters
from pml_localization.cli.main import main
from pml_localization.core.messages import SECOND, OdometryPose, Snapshot
from pml_localization.recordings.bag_writer import write_bag
from pml_localization.recordings.message_types import typestore
from pml_localization.simulation.scenarios import Site

SITE = {
    "array.shape": "circular",
    "array.count": 8,
    "array.spacing": 0.025,
    "array.mount": [0.0, 0.0, 1.0, 0.5],
    "stations.left.position": [0.0, 300.0, 1.0],
    "stations.ahead.position": [300.0, 0.0, 1.0],
    "simulation.route": [0.0, 0.0, 50.0, 0.0],
    "simulation.phase_error": 0.0,
}


@pytest.fixture
def inspect(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def inspect(messages, site=SITE, status=0):
        write_bag(tmp_path / "bag", messages)
        write_parameters(tmp_path / "site.yaml", site)
        assert main(["inspect", "bag", "--config", "site.yaml"]) == status
        output = capsys.readouterr()
        return {line.split()[0]: " ".join(line.split()) for line in output.out.splitlines() if line}, output.err

    return inspect


def drive(site=SITE):
    return list(Site.from_parameters(site).drive(2))


def test_the_spectrum_is_drawn(inspect, tmp_path):
    inspect(drive())
    assert (tmp_path / "spectrum.png").read_bytes().startswith(b"\x89PNG")


def test_the_spectrum_never_overwrites_the_floor_plan(inspect, tmp_path):
    (tmp_path / "spectrum.png").write_text("the map")
    keys = "resolution: 1, origin: [0, 0, 0], negate: 0, occupied_thresh: 0.65, free_thresh: 0.2"
    (tmp_path / "map.yaml").write_text(f"{{image: spectrum.png, {keys}}}")
    _, error = inspect(drive(), SITE | {"floor_plan": "map.yaml"}, status=1)
    assert "one of this command's inputs" in error
    assert (tmp_path / "spectrum.png").read_text() == "the map"


@pytest.mark.parametrize(("shape", "bearings"), [("circular", [90, 90]), ("linear", [90, 147, 90, 147])])
def test_rates_and_bearings_in_the_base_frame(inspect, undrawn, shape, bearings):
    site = SITE | {"array.shape": shape}
    rows, warnings = inspect(drive(site), site)
    assert rows["left"].startswith("left 20 10.0 Hz 5900.000 MHz")
    assert list(map(int, re.findall(r"(\S+)°", rows["left"]))) == pytest.approx(bearings, abs=2)
    assert rows["/odom"].startswith("/odom 51 25.0 Hz 0.04 s")
    assert not warnings


def test_it_names_what_stands_in_the_way_of_a_pose(inspect, undrawn):
    dead = np.r_[1, 1, 0, np.ones(5)][:, None]
    snapshots = [replace(it, samples=it.samples * dead) for it in drive() if isinstance(it, Snapshot)]
    _, warnings = inspect([replace(it, station="Ahead") if it.station == "ahead" else it for it in snapshots])
    for text in ("no odometry", "never heard: ahead", "channel 2 looks dead", "unknown station (20)", "'Ahead'"):
        assert text in warnings


def test_a_wrong_channel_count_is_the_one_error(inspect):
    _, error = inspect(drive(), SITE | {"array.count": 5}, status=1)
    assert error.startswith("error: /snapshots has no usable snapshot: snapshot of the wrong size (40)")
    assert error.endswith("8 channels for an array of 5\n")


def test_a_clock_offset_is_measured(tmp_path, monkeypatch, capsys, undrawn):
    monkeypatch.chdir(tmp_path)
    write_parameters(tmp_path / "site.yaml", SITE)
    ahead = [it if isinstance(it, OdometryPose) else replace(it, stamp_ns=it.stamp_ns + 40 * SECOND) for it in drive()]
    write_bag(tmp_path / "stamped", ahead)
    with Reader("stamped") as stamped, Writer("bag", version=8) as bag:
        copies = {
            it.topic: bag.add_connection(it.topic, it.msgtype, typestore=typestore()) for it in stamped.connections
        }
        for connection, time_ns, data in stamped.messages():
            bag.write(copies[connection.topic], time_ns - 40 * SECOND * (connection.topic == "/snapshots"), data)
    assert main(["inspect", "bag", "--config", "site.yaml"]) == 0
    assert "clocks differ: snapshots are stamped +40.000 s from the odometry" in capsys.readouterr().err

from dataclasses import replace

import numpy as np
import pytest

from bag_support import ros_messages
from calibration_support import ARRAYS, OPEN_SITE, in_the_open, phase_error
from drive_support import feed
from iq_support import write_parameters
from pml_localization import Localizer, OdometryPose, Snapshot, load_config
from pml_localization.cli.main import main
from pml_localization.core.messages import SECOND
from pml_localization.recordings.bag_writer import BagMessage, write_bag
from pml_localization.recordings.pose_file import write_poses
from pml_localization.simulation.scenarios import WAREHOUSE, read_site_file


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A bag whose /odom is the truth, one without odometry, one whose clock steps back, truth.tum and site.yaml."""
    folder = tmp_path_factory.mktemp("calibrate")
    recording = in_the_open("ring")
    truth = recording.simulated.truth
    messages = [
        each if isinstance(each, Snapshot) else OdometryPose(each.stamp_ns, *truth(each.stamp_ns))
        for each in recording.messages
    ]
    write_bag(folder / "bag", messages)
    write_bag(folder / "no_odometry", [each for each in messages if isinstance(each, Snapshot)])
    odometry = [each for each in messages if isinstance(each, OdometryPose)]
    write_poses(folder / "truth.tum", odometry)

    # From 30 s on, the computer's clock is 25 s behind, and the recorder's is not.
    step_ns = recording.simulated.start_ns + 30 * SECOND
    stepped = [replace(each, stamp_ns=each.stamp_ns - 25 * SECOND * (each.stamp_ns > step_ns)) for each in messages]
    topics = ["/snapshots" if isinstance(each, Snapshot) else "/odom" for each in messages]
    times = [each.stamp_ns for each in messages]
    write_bag(folder / "stepped", map(BagMessage, topics, times, ros_messages(stepped)))
    site = read_site_file(WAREHOUSE) | ARRAYS["ring"] | OPEN_SITE
    write_parameters(folder / "site.yaml", {name: value for name, value in site.items() if value is not None})
    return folder


@pytest.fixture
def calibrate(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(folder)

    def run(bag, *arguments, changes=None):
        files = ["--config", "site.yaml", "--output", str(tmp_path / "calibration.yaml")]
        if changes:
            write_parameters(tmp_path / "changes.yaml", changes)
            files += ["--config", str(tmp_path / "changes.yaml")]
        return main(["calibrate", bag, *files, *arguments])

    return run


@pytest.mark.parametrize(
    "arguments", [["stepped"], ["no_odometry", "--poses", "truth.tum"], ["bag", "--pose-topic", "/odom"]], ids=" ".join
)
def test_the_command_writes_each_channel_s_error(calibrate, arguments, tmp_path, capsys):
    assert calibrate(*arguments) == 0
    printed = capsys.readouterr()
    assert "before   after" in printed.out
    assert "agrees" in printed.out
    assert "OFF" not in printed.out
    assert printed.out.startswith("120 of 120 snapshots" if "stepped" in arguments else "160 of 160 snapshots")
    assert ("clock jumped back" in printed.err) == ("stepped" in arguments)
    written = load_config("site.yaml", tmp_path / "calibration.yaml").calibration
    assert (written.format_version, written.carrier_frequency, len(written.positions)) == (1, 5.9e9, 15)
    assert phase_error(np.exp(1j * np.array(written.phase)), in_the_open("ring").errors) < 2


def test_the_localizer_finds_the_robot_with_the_file_and_the_advised_clock_offset(calibrate, tmp_path, capsys):
    assert calibrate("bag", changes={"clock_offset": 0.4}) == 0
    advised = float(capsys.readouterr().err.split("set clock_offset: ")[1].split()[0])
    assert advised == pytest.approx(0, abs=0.03)
    write_parameters(tmp_path / "changes.yaml", {"clock_offset": advised})
    localizer = Localizer(load_config("site.yaml", tmp_path / "changes.yaml", tmp_path / "calibration.yaml"))
    recording = in_the_open("ring")
    last = feed(localizer, recording.messages[:180])[-1]
    assert (last.x, last.y) == pytest.approx(recording.simulated.truth(last.stamp_ns)[:2], abs=0.4)
    assert localizer.status().counts["snapshots used"] > 70
    assert localizer.status().warnings == ()


def test_without_poses_the_odometry_is_asked_for(calibrate, capsys):
    assert calibrate("no_odometry") == 1
    assert "has no messages of type nav_msgs/msg/Odometry" in capsys.readouterr().err


def test_a_refused_calibration_leaves_the_earlier_file_whole(calibrate, tmp_path, capsys):
    (tmp_path / "calibration.yaml").write_text("earlier")
    assert calibrate("bag", "--poses", "truth.tum", changes={"array.clockwise": True}) == 1
    assert capsys.readouterr().err.startswith("error: the channels look mirrored")
    assert (tmp_path / "calibration.yaml").read_text() == "earlier"

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from iq_support import write_parameters
from pml_localization import InputError, Localizer, Snapshot, load_config
from pml_localization.calibration.procedure import calibrate
from pml_localization.calibration.reference import sight
from pml_localization.cli.main import main
from pml_localization.core.messages import SECOND, OdometryPose
from pml_localization.radio.burst import reduce_burst
from pml_localization.recordings.bag_writer import write_bag
from pml_localization.recordings.bursts import Heard
from pml_localization.simulation.radio import Radio
from pml_localization.simulation.scenarios import WAREHOUSE, read_site_file, warehouse_drive

ARRAYS = {
    "ring": {"array.count": 5},
    "line": {"array.shape": "linear", "array.count": 8},
}
ARBITRARY_PHASES = {"simulation.phase_error": 3.0, "simulation.gain_error": 0.2, "simulation.burst_rate": 1.5}


def errors_of(drive):
    return Radio(drive.config, drive.settings, drive.channel).element_errors


def sightings_of(drive):
    snapshots = [it for it in drive if isinstance(it, Snapshot)]
    heard = [
        Heard(it.stamp_ns, it.station, reduce_burst(it.samples, it.carrier_frequency, it.pilots)) for it in snapshots
    ]
    stamps = np.array([each.stamp_ns for each in heard])
    return sight(heard, stamps, np.array([drive.truth(stamp) for stamp in stamps]), drive.config)


@cache
def warehouse(array):
    drive = warehouse_drive(50, seed=3, changes=ARRAYS[array] | ARBITRARY_PHASES)
    return drive, sightings_of(drive)


def left_over(found, true):
    """RMS of phase in degrees, and of gain."""
    ratios = found / true
    logs = np.log(ratios / ratios.mean())
    return np.degrees(logs.imag.std()), logs.real.std()


@pytest.mark.parametrize("array", ARRAYS)
def test_arbitrary_phases_are_learnt_among_walls(array):
    drive, sightings = warehouse(array)
    result = calibrate(sightings)
    phase, gain = left_over(result.errors, errors_of(drive))
    assert phase < 4
    assert gain < 0.03
    assert result.after.on_target > 2 * result.before.on_target
    assert result.warnings == []


def test_a_robot_parked_in_view_of_one_station_is_calibrated_with_a_caveat():
    open_field = {"world": None, "stations.mast.position": [40.0, 30.0, 0.8]}
    drive = warehouse_drive(8, changes=ARBITRARY_PHASES | open_field).parked(at=0, seconds=10)
    result = calibrate(sightings_of(drive))
    assert left_over(result.errors, errors_of(drive))[0] < 1
    assert [warning.partition(":")[0] for warning in result.warnings] == ["one direction only"]


@pytest.mark.parametrize(
    ("array", "order", "message"),
    [
        ("ring", [0, 3, 2, 1, 4], "swapped: channel 3 is at element 1, channel 1 is at element 3;"),
        ("line", [0, 1, 2, 4, 3, 5, 6, 7], "swapped: channel 4 is at element 3, channel 3 is at element 4;"),
        ("ring", [0, 4, 3, 2, 1], "mirrored"),
        ("line", [7, 6, 5, 4, 3, 2, 1, 0], "mirrored"),
        ("ring", [1, 2, 3, 4, 0], r"turned: by about \+7[05]°"),
    ],
)
def test_channels_in_the_wrong_order_are_named(array, order, message):
    sightings = warehouse(array)[1]
    with pytest.raises(InputError, match=message):
        calibrate(replace(sightings, responses=sightings.responses[:, order]))


@pytest.mark.parametrize("level", [0.0, 0.3], ids=["silent", "noisy"])
def test_a_dead_channel_is_left_out_and_the_rest_calibrated(level):
    drive, sightings = warehouse("line")
    responses = sightings.responses.copy()
    responses[:, 0] = level * np.exp(2j * np.pi * np.random.default_rng(0).random(len(responses)))
    result = calibrate(replace(sightings, responses=responses))
    assert result.warnings[0].startswith("channel 0 looks dead")
    assert result.calibration.gain[0] == 0
    assert left_over(result.errors[1:], errors_of(drive)[1:])[0] < 5


def test_a_drive_that_tells_nothing_is_refused():
    sightings = warehouse("ring")[1]
    with pytest.raises(InputError, match="too poor to tell: 3 usable snapshots"):
        calibrate(sightings[:3])
    with pytest.raises(InputError, match="too poor to tell: the bursts do not follow the reference"):
        calibrate(replace(sightings, azimuths=np.random.default_rng(0).uniform(-np.pi, np.pi, len(sightings))))


def test_a_drive_whose_halves_disagree_gets_a_warning():
    sightings = warehouse("ring")[1]
    bent = np.where(sightings.views % 2, 0.35, -0.35)
    (warning,) = calibrate(replace(sightings, azimuths=sightings.azimuths + bent)[::2]).warnings
    assert warning.startswith("the drive may be too poor to tell")


def test_snapshots_in_a_gap_of_the_reference_count_only_where_the_robot_stood_still():
    drive, sightings = warehouse("ring")
    heard = [Heard(time * SECOND, next(iter(drive.config.stations)), sightings.burst(0)) for time in range(10, 21)]
    stamps, poses = np.array([10, 14, 19]) * SECOND, np.array([[0.0, 0, 0], [0, 0, 0], [3, 0, 0]])
    assert len(sight(heard, stamps, poses, drive.config)) == 5
    assert len(sight(heard, stamps[:1], poses[:1], drive.config)) == 11
    with pytest.raises(InputError, match=r"stamped 110\.000 to 119\.000 s, the snapshots 10\.000 to 20\.000 s"):
        sight(heard, stamps + 100 * SECOND, poses, drive.config)


@pytest.fixture
def recorded(tmp_path, monkeypatch):
    """A bag whose /odom is the truth, the same as truth.tum, and site.yaml."""
    monkeypatch.chdir(tmp_path)
    drive = replace(warehouse("ring")[0], duration=30)
    messages = [
        it if isinstance(it, Snapshot) else OdometryPose(it.stamp_ns, *drive.truth(it.stamp_ns)) for it in drive
    ]
    write_bag(tmp_path / "bag", messages)
    poses = [it for it in messages if isinstance(it, OdometryPose)]
    np.savetxt(
        "truth.tum",
        [(it.stamp_ns / SECOND, it.x, it.y, 0, 0, 0, np.sin(it.yaw / 2), np.cos(it.yaw / 2)) for it in poses],
    )
    write_parameters(tmp_path / "site.yaml", read_site_file(WAREHOUSE) | ARRAYS["ring"])
    return drive


@pytest.mark.parametrize("reference", [["--poses", "truth.tum"], ["--pose-topic", "/odom"]])
def test_the_command_writes_a_file_that_the_localizer_takes(recorded, reference, capsys):
    assert main(["calibrate", "bag", "--config", "site.yaml", *reference, "--output", "calibration.yaml"]) == 0
    assert "before   after" in capsys.readouterr().out
    config = load_config("site.yaml", "calibration.yaml")
    written = config.calibration
    assert not Localizer(config).status().warnings
    assert (written.format_version, written.carrier_frequency, len(written.positions)) == (1, 5.9e9, 15)
    assert left_over(written.gain * np.exp(1j * np.array(written.phase)), errors_of(recorded))[0] < 4


def test_a_refused_calibration_leaves_the_earlier_file_whole(recorded, tmp_path, capsys):
    (tmp_path / "calibration.yaml").write_text("earlier")
    write_parameters(tmp_path / "wrong.yaml", {"array.clockwise": True})
    files = ["--config", "site.yaml", "--config", "wrong.yaml", "--poses", "truth.tum", "--output", "calibration.yaml"]
    assert main(["calibrate", "bag", *files]) == 1
    assert capsys.readouterr().err.startswith("error: the channels look mirrored")
    assert (tmp_path / "calibration.yaml").read_text() == "earlier"

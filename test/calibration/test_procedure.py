import re
from dataclasses import replace

import numpy as np
import pytest
import yaml

from calibration_support import (
    ARBITRARY_PHASES,
    ARRAYS,
    OPEN_SITE,
    STATIONS,
    among_racks,
    in_the_open,
    phase_error,
    record,
)
from pml_localization import InputError
from pml_localization.calibration import locating, survey
from pml_localization.calibration.checks import Check, Verdict
from pml_localization.calibration.procedure import calibrate_against, calibrate_by_driving
from pml_localization.calibration.trajectory import Trajectory
from pml_localization.radio.array import AntennaArray
from pml_localization.simulation.scenarios import warehouse_drive

with_and_without_poses = pytest.mark.parametrize("has_poses", [False, True], ids=["by driving", "with poses"])


def calibrate(recording, has_poses=False, **changes):
    recording = replace(recording, **changes)
    if has_poses:
        return calibrate_against(recording.drive, recording.truth, recording.odometry, recording.config)
    return calibrate_by_driving(recording.drive, recording.odometry, recording.config)


def with_station_moved(drive, station, shift):
    positions = drive.installation.positions.copy()
    positions[station, :2] += shift
    return drive.installed(replace(drive.installation, positions=positions))


def with_hidden(drive, stations, since=0.0):
    """Their bursts come from anywhere."""
    rows = np.arange(len(drive))
    is_hidden = np.isin(drive.stations, stations) & (drive.times >= since)
    rows[is_hidden] = np.random.default_rng(0).permutation(rows[is_hidden])
    return replace(drive, bursts=drive.bursts[rows])


def heard_without_echoes(drive, truth):
    """The bursts become plane waves from the configured places, on a perfect array."""
    steering = drive.measurements(truth).steering()
    responses = steering / np.linalg.norm(steering, axis=1, keepdims=True)
    return replace(drive, bursts=replace(drive.bursts, responses=responses))


def subjects(result, verdict):
    return [check.subject for check in result.checks if check.verdict is verdict]


def advised(result, parameter):
    (value,) = re.findall(rf"{parameter}(?::| by) (\[.*?\]|-?[\d.]*\d)", "\n".join(result.warnings))
    return yaml.safe_load(value)


@pytest.mark.parametrize("array", ARRAYS)
def test_driving_among_racks_calibrates_and_raises_nothing(array):
    recording = among_racks(array)
    result = calibrate(recording)
    assert phase_error(result.errors, recording.errors) < 5
    assert result.after.on_target > 2 * result.before.on_target
    assert result.warnings == []


def test_a_sound_installation_agrees_and_the_figures_leave_out_a_reflected_link():
    simulated = in_the_open("ring", burst_rate=2.0).simulated.reflected("b", at=0, seconds=25, angle=1.0)
    result = calibrate(record(simulated))
    assert subjects(result, Verdict.UNKNOWN) == ["station b"]
    assert subjects(result, Verdict.OFF) == []
    assert result.line_of_sight == pytest.approx(1 - 25 / 40 / 4, abs=0.05)
    assert result.after.on_target > 0.95


@with_and_without_poses
@pytest.mark.parametrize("array", ARRAYS)
def test_a_mount_a_clock_and_a_station_that_are_off_get_their_lines(array, has_poses):
    recording = in_the_open(array, burst_rate=2.0) if array == "ring" else in_the_open(array)
    drive = recording.drive.installed(recording.drive.installation.turned(np.radians(4)))
    drive = with_station_moved(drive, 2, [1.2, -1.6])
    result = calibrate(recording, has_poses, drive=replace(drive, times=drive.times + 0.2))
    assert subjects(result, Verdict.OFF) == ["mount yaw", "clock offset", "station c"]
    assert advised(result, "array.mount") == pytest.approx(recording.config.array.mount, abs=np.radians(1))
    assert advised(result, "clock_offset") == pytest.approx(0.2, abs=0.05)
    assert advised(result, "stations.c.position") == pytest.approx(STATIONS["c"], abs=0.5)
    assert phase_error(result.errors, recording.errors) < 3


@with_and_without_poses
def test_swapped_names_are_put_right(has_poses):
    recording = in_the_open("ring")
    drive = recording.drive.installed(recording.drive.installation.with_swapped(0, 1))
    result = calibrate(recording, has_poses, drive=drive)
    assert subjects(result, Verdict.OFF) == ["station a", "station b"]
    assert advised(result, "stations.a.position") == STATIONS["a"]
    assert advised(result, "stations.b.position") == STATIONS["b"]


@with_and_without_poses
def test_the_odometry_s_scales_and_a_late_clock_are_measured(has_poses):
    recording = in_the_open("ring", burst_rate=2.0)
    misread = recording.truth.with_turns_scaled(1.25)
    odometry = Trajectory(times=misread.times + 1.5, poses=misread.poses * [0.9, 0.9, 1])
    result = calibrate(recording, has_poses, odometry=odometry)
    assert subjects(result, Verdict.OFF) == ["clock offset", "odometry distances", "odometry turns"]
    assert advised(result, "clock_offset") == pytest.approx(-1.5, abs=0.05)
    assert advised(result, "wheel_radius") == pytest.approx(1 / 0.9, abs=0.02)
    assert advised(result, "wheel_separation") == pytest.approx(1.25 / 0.9, abs=0.04)


def test_the_clock_is_measured_against_poses_with_stamps_of_today():
    recording = in_the_open("ring")
    epoch = 1.8e9  # s
    result = calibrate(
        recording,
        has_poses=True,
        drive=replace(recording.drive, times=recording.drive.times + epoch + 0.2),
        odometry=replace(recording.odometry, times=recording.odometry.times + epoch),
        truth=replace(recording.truth, times=recording.truth.times + epoch),
    )
    assert subjects(result, Verdict.OFF) == ["clock offset"]
    assert advised(result, "clock_offset") == pytest.approx(0.2, abs=0.05)


def test_a_long_drive_is_followed_past_the_drift_of_its_odometry(monkeypatch):
    monkeypatch.setattr(locating, "_OPENING", 40.0)  # m; so that 80 s make a long drive
    changes = {
        "simulation.burst_rate": 0.7,
        "simulation.odometry.rotation_noise": 0.03,
        "odometry.rotation_noise": 0.03,
    }
    recording = record(warehouse_drive(80, changes=ARRAYS["ring"] | ARBITRARY_PHASES | OPEN_SITE | changes))
    result = calibrate(recording)
    assert result.line_of_sight > 0.95
    assert phase_error(result.errors, recording.errors) < 2


@pytest.mark.parametrize(
    ("order", "message"),
    [
        ([0, 3, 2, 1, 4], "swapped: channel 3 is at element 1, channel 1 is at element 3;"),
        ([0, 4, 3, 2, 1], "mirrored"),
        ([1, 2, 3, 4, 0], r"turned: by about \+7\d°"),
    ],
)
def test_wrong_wiring_is_named_without_poses(order, message):
    recording = in_the_open("ring")
    drive = replace(recording.drive, bursts=recording.drive.bursts.reordered(order))
    with pytest.raises(InputError, match=message):
        calibrate(recording, drive=drive)


def test_a_drive_without_a_turn_or_with_unrelated_bursts_is_refused():
    recording = in_the_open("ring")
    with pytest.raises(InputError, match=r"too poor to tell: it turns by 1?\d°"):
        calibrate(recording, drive=recording.drive[:30])
    shuffled = recording.drive.bursts[np.random.default_rng(0).permutation(len(recording.drive))]
    with pytest.raises(InputError, match=r"too poor to tell: only \d+% of the bearings"):
        calibrate(recording, drive=replace(recording.drive, bursts=shuffled))


def test_with_two_stations_a_misplaced_one_is_not_blamed_on_the_odometry():
    recording = in_the_open("ring")
    drive = with_station_moved(recording.drive[recording.drive.stations < 2], 1, [1.5, 0])  # away from the other
    assert "odometry distances" in subjects(calibrate(recording, drive=drive), Verdict.UNKNOWN)


def test_where_other_stations_explain_the_drive_nearly_as_well_none_is_blamed_and_all_are_listed(monkeypatch):
    monkeypatch.setattr(survey, "_RIVAL_MARGIN", np.inf)  # so that every station counts, however far behind
    recording = in_the_open("ring")
    result = calibrate(recording, drive=with_station_moved(recording.drive, 2, [1.5, -2.0]))
    assert subjects(result, Verdict.OFF) == []
    assert subjects(result, Verdict.UNKNOWN) == ["station a", "station b", "station c", "station d"]
    (warning,) = result.warnings
    assert re.findall(r"(\w) stands", warning) == ["c", "a", "b", "d"]
    assert yaml.safe_load(re.findall(r"\[.*?\]", warning)[0]) == pytest.approx(STATIONS["c"], abs=0.5)


def test_a_station_agrees_if_it_was_passed_in_line_of_sight_even_briefly_and_not_otherwise():
    recording = in_the_open("ring", burst_rate=2.0)
    drive = with_hidden(with_hidden(recording.drive, [3]), [2], since=recording.drive.times[0] + 20)
    checks = calibrate(recording, has_poses=True, drive=drive).checks
    assert (checks[-2].subject, checks[-2].verdict) == ("station c", Verdict.AGREES)
    assert checks[-1] == Check("station d", Verdict.UNKNOWN, "not passed closely in line of sight")


def test_a_station_whose_range_the_drive_cannot_fix_is_named_if_it_stands_to_the_side():
    recording = in_the_open("ring")
    drive = heard_without_echoes(with_station_moved(recording.drive, 3, [-18, 0]), recording.truth)
    result = calibrate(recording, has_poses=True, drive=with_station_moved(drive, 3, [0, 2.5]))
    assert subjects(result, Verdict.OFF) == ["station d"]
    distance, interval = map(float, re.findall(r"[\d.]+", result.checks[-1].measured))
    assert distance == pytest.approx(2.5, abs=0.5)
    assert interval > distance


def test_a_narrow_beam_finds_a_misplaced_station_that_it_passed_closely_and_briefly():
    recording = in_the_open("ring", burst_rate=2.0)
    drive = with_station_moved(recording.drive, 3, [6, -6])
    line = AntennaArray(np.outer(np.arange(16) - 7.5, [0, drive.bursts.wavelengths[0] / 2, 0]))
    drive = heard_without_echoes(replace(drive, bursts=replace(drive.bursts, array=line)), recording.truth)
    drive = with_hidden(drive, [3], since=drive.times[0] + 6)
    result = calibrate(recording, has_poses=True, drive=with_station_moved(drive, 3, [0, -2]))
    assert advised(result, "stations.d.position") == pytest.approx(drive.installation.positions[3], abs=0.2)


def test_a_station_that_was_never_heard_is_listed():
    recording = in_the_open("ring")
    installation = recording.drive.installation
    heard = replace(installation, names=installation.names[:3], positions=installation.positions[:3])
    result = calibrate(recording, has_poses=True, drive=recording.drive[recording.drive.stations < 3].installed(heard))
    assert result.checks[-1] == Check("station d", Verdict.UNKNOWN, "not heard")


@pytest.mark.parametrize(("hidden", "verdict"), [([], Verdict.OFF), ([2, 3], Verdict.UNKNOWN)])
def test_a_station_that_is_far_off_may_be_an_echo_where_few_are_in_line_of_sight(hidden, verdict):
    recording = in_the_open("ring")
    drive = with_station_moved(with_hidden(recording.drive, hidden), 0, [0, -8])
    check = calibrate(recording, has_poses=True, drive=drive).checks[4]
    assert (check.subject, check.verdict) == ("station a", verdict)
    assert ("may be an echo" in check.measured) == (verdict is Verdict.UNKNOWN)


@pytest.mark.parametrize(
    ("mistaken", "message"),
    [(lambda places: places * 3.2808, "not feet"), (lambda places: places[:, [1, 0, 2]], "x and y are not swapped")],
    ids=["feet", "mirrored"],
)
def test_a_site_in_feet_or_mirrored_is_refused(mistaken, message):
    recording = in_the_open("ring")
    installation = recording.drive.installation
    drive = recording.drive.installed(replace(installation, positions=mistaken(installation.positions)))
    with pytest.raises(InputError, match=message):
        calibrate(recording, drive=drive)


def test_a_straight_run_cannot_tell_the_turns():
    recording = in_the_open("ring")
    result = calibrate(recording, has_poses=True, drive=recording.drive[:35], truth=recording.truth.around(0, 1009))
    assert "odometry turns" in subjects(result, Verdict.UNKNOWN)
    assert subjects(result, Verdict.OFF) == []


def test_a_robot_parked_in_line_of_sight_of_one_station_is_calibrated_with_a_caveat():
    open_field = {"world": None, "floor_plan": None, "stations.mast.position": [40.0, 30.0, 0.8]}
    recording = record(warehouse_drive(8, changes=ARBITRARY_PHASES | open_field).parked(at=0, seconds=10))
    result = calibrate(recording, has_poses=True, truth=recording.truth.around(0, 0))
    assert phase_error(result.errors, recording.errors) < 1
    assert [warning.partition(":")[0] for warning in result.warnings] == ["one direction only"]
    assert {check.verdict for check in result.checks} == {Verdict.UNKNOWN}


def test_poses_of_another_time_are_refused_with_both_spans():
    recording = in_the_open("ring")
    later = replace(recording.truth, times=recording.truth.times + 100)
    with pytest.raises(InputError, match=r"stamped 1100\.000 to 1140\.000 s, the snapshots 1000\.250 to 1040\.000 s"):
        calibrate(recording, has_poses=True, truth=later)


def test_a_gap_between_poses_is_bridged_only_where_the_robot_stood_still():
    trajectory = Trajectory(times=np.array([10.0, 14, 19]), poses=np.array([[0.0, 0, 0], [0, 0, 0], [3, 0, 0]]))
    times = np.arange(9.0, 21)
    assert times[trajectory.covers(times)].tolist() == [10, 11, 12, 13, 14]

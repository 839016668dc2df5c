from dataclasses import replace

import numpy as np

from calibration_support import in_the_open, kraken_among_racks
from pml_localization.calibration.accuracy import bearing_errors
from pml_localization.calibration.bearing_errors import independence
from pml_localization.calibration.bearings import Bearings
from pml_localization.calibration.trajectory import Trajectory


def test_an_echo_within_the_beam_bends_pooled_bearings_less_than_those_of_single_bursts():
    recording = in_the_open("ring", burst_rate=2.0)
    drive = recording.drive[recording.drive.stations == 0]
    images = drive.installed(replace(drive.installation, positions=drive.installation.positions - [0, 5, 0]))
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((len(drive), 1)))
    direct = drive.measurements(recording.truth).steering()
    responses = direct + 0.7 * phases * images.measurements(recording.truth).steering()
    responses /= np.linalg.norm(responses, axis=1, keepdims=True)
    drive = replace(drive, bursts=replace(drive.bursts, responses=responses))

    bearings = Bearings.of(drive, recording.truth, recording.truth.progress_at(drive.times))
    pooled = np.abs(bearings.residuals(bearings.expected)).min(axis=1)
    assert np.mean(pooled) < 0.7 * np.mean(bearing_errors(drive.measurements(recording.truth)))


def test_the_doppler_filter_takes_out_more_lasting_echoes_than_a_ring_can_null():
    times = np.linspace(0, 30, 300)
    drive = replace(kraken_among_racks().drive[np.zeros(len(times), int)], times=times)
    x, y, _ = drive.installation.positions[drive.stations[0]]
    route = Trajectory(times=times, poses=np.c_[np.full(len(times), x + 19), y - 15 + times, np.zeros(len(times))])

    def path(shift):
        moved = drive.installed(replace(drive.installation, positions=drive.installation.positions + shift))
        distances = np.linalg.norm(moved.installation.positions[drive.stations, :2] - route.poses[:, :2], axis=1)
        phases = 2 * np.pi * distances / drive.bursts.wavelengths
        return np.exp(-1j * phases)[:, None] * moved.measurements(route).steering()

    rng = np.random.default_rng(0)
    images = rng.uniform([-20, -30, 0], [60, 30, 0], (12, 3))
    carriers = np.exp(2j * np.pi * rng.random((len(times), 1)))
    responses = carriers * (path(np.zeros(3)) + 0.3 * sum(path(shift) for shift in images))
    amplitudes = np.linalg.norm(responses, axis=1)
    heard = replace(
        drive, bursts=replace(drive.bursts, responses=responses / amplitudes[:, None], amplitudes=amplitudes)
    )

    def mean_error(by_doppler):
        bearings = Bearings.of(heard, route, route.progress, by_doppler)
        return np.abs(bearings.residuals(bearings.expected)[:, 0]).mean()

    assert mean_error(by_doppler=True) < 0.6 * mean_error(by_doppler=False)


def test_a_station_far_down_an_aisle_and_a_return_along_it_tell_little():
    route = np.arange(0.0, 20, 2)
    one_station = np.zeros(2 * len(route), int)
    passed = independence(10 + 3j - route, one_station[: len(route)]).sum()
    assert independence(60 + 1j - route, one_station[: len(route)]).sum() < passed / 3
    assert independence(10 + 3j - np.r_[route, route], one_station).sum() < 1.25 * passed

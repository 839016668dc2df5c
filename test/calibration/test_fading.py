from dataclasses import replace

import numpy as np
import pytest

from calibration_support import kraken_among_racks
from pml_localization.calibration.checks import Verdict
from pml_localization.calibration.fading import measure_by_fading
from pml_localization.calibration.procedure import calibrate_by_driving
from pml_localization.calibration.quantities import Quantity


def with_faults(drive):
    return replace(drive.installed(drive.installation.turned(np.radians(4))), times=drive.times + 0.2)


def test_the_fading_tells_the_mount_and_the_clock_wherever_the_stations_stand():
    recording = kraken_among_racks()
    drive = with_faults(recording.drive.corrected(recording.errors))
    nowhere = replace(drive.installation, positions=np.zeros_like(drive.installation.positions))
    measured = measure_by_fading(drive.installed(nowhere), recording.odometry)
    assert np.degrees(measured[Quantity.MOUNT_YAW].value) == pytest.approx(-4, abs=1)
    assert measured[Quantity.CLOCK_OFFSET].value == pytest.approx(0.2, abs=0.05)


def test_a_small_ring_among_racks_gets_its_mount_and_clock_named():
    recording = kraken_among_racks()
    result = calibrate_by_driving(with_faults(recording.drive), recording.odometry, recording.config)
    off = [check for check in result.checks if check.verdict is Verdict.OFF]
    assert [check.subject for check in off] == ["mount yaw", "clock offset"]
    assert float(off[0].measured.split()[0]) == pytest.approx(-4, abs=1)


@pytest.mark.parametrize("echo_level", [0.0, 0.3], ids=["no echoes", "new echoes in each burst"])
def test_bursts_without_standing_waves_tell_nothing(echo_level):
    recording = kraken_among_racks()
    direct = recording.measurements().steering()
    echoes = np.random.default_rng(0).normal(0, echo_level, (*direct.shape, 2)) @ [1, 1j]
    amplitudes = np.linalg.norm(direct + echoes, axis=1)
    bursts = replace(recording.drive.bursts, responses=(direct + echoes) / amplitudes[:, None], amplitudes=amplitudes)
    assert measure_by_fading(replace(recording.drive, bursts=bursts), recording.odometry) == {}


def test_bursts_that_hop_between_carriers_tell_nothing():
    recording = kraken_among_racks()
    drive = recording.drive.corrected(recording.errors)
    hops = 1 + 1e-3 * np.random.default_rng(0).integers(40, size=len(drive))
    bursts = replace(drive.bursts, wavelengths=drive.bursts.wavelengths * hops)
    assert measure_by_fading(replace(drive, bursts=bursts), recording.odometry) == {}

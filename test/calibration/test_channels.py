from dataclasses import replace

import numpy as np
import pytest

from calibration_support import ARRAYS, among_racks, phase_error
from pml_localization import InputError
from pml_localization.calibration.channels import channel_errors


@pytest.mark.parametrize("array", ARRAYS)
def test_arbitrary_phases_and_gains_are_learnt_among_racks(array):
    recording = among_racks(array)
    errors, warnings = channel_errors(recording.measurements())
    assert phase_error(errors, recording.errors) < 4
    assert np.log(np.abs(errors / recording.errors)).std() < 0.03
    assert warnings == []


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
    with pytest.raises(InputError, match=message):
        channel_errors(among_racks(array).measurements().reordered(order))


@pytest.mark.parametrize("level", [0.0, 0.3], ids=["silent", "noisy"])
def test_a_dead_channel_is_left_out_and_the_rest_calibrated(level):
    recording = among_racks("line")
    measurements = recording.measurements()
    responses = measurements.responses.copy()
    responses[:, 0] = level * np.exp(2j * np.pi * np.random.default_rng(0).random(len(responses)))
    errors, warnings = channel_errors(replace(measurements, responses=responses))
    assert warnings[0].startswith("channel 0 looks dead")
    assert errors[0] == 0
    assert phase_error(errors[1:], recording.errors[1:]) < 5


def test_a_drive_that_tells_nothing_is_refused():
    measurements = among_racks("ring").measurements()
    with pytest.raises(InputError, match="too poor to tell: 3 usable snapshots"):
        channel_errors(measurements[:3])
    at_random = np.random.default_rng(0).uniform(-np.pi, np.pi, len(measurements))
    with pytest.raises(InputError, match="too poor to tell: the bursts do not follow the"):
        channel_errors(replace(measurements, azimuths=at_random))


def test_a_drive_whose_halves_disagree_gets_a_warning():
    measurements = among_racks("ring").measurements()
    bend = np.where(measurements.groups % 2, 0.35, -0.35)
    (warning,) = channel_errors(replace(measurements, azimuths=measurements.azimuths + bend)[::3])[1]
    assert warning.startswith("the drive may be too poor to tell")

from dataclasses import replace

import numpy as np

from calibration_support import in_the_open
from pml_localization.calibration.batch_fit import BatchFit
from pml_localization.calibration.likelihood import Likelihoods
from pml_localization.calibration.motion import Motion
from pml_localization.calibration.pooling import pooled_optimum


def test_an_echo_within_the_beam_moves_a_station_less_once_its_bursts_are_pooled():
    recording = in_the_open("ring", burst_rate=2.0)
    drive = recording.drive
    installation = drive.installation
    images = drive.installed(replace(installation, positions=installation.positions - [0, 5, 0]))
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((len(drive), 1)))
    echoes = 0.7 * phases * images.measurements(recording.truth).steering() * (drive.stations == 0)[:, None]
    responses = recording.measurements().steering() + echoes
    bursts = replace(drive.bursts, responses=responses / np.linalg.norm(responses, axis=1, keepdims=True))

    fit = BatchFit.start(replace(drive, bursts=bursts), Likelihoods.of(bursts), Motion(recording.truth, noise=None))
    fit = fit.with_station_freed(0, installation.places[0])
    single, pooled = (
        abs(each.installation.places[0] - installation.places[0]) for each in (fit.optimized(), pooled_optimum(fit))
    )
    assert pooled < single / 2

"""Refines a direction by monopulse: the ratio of a difference beam to the sum beam.

An echo within the beam pulls a spectrum's peak towards itself, whatever its phase. It pulls the monopulse ratio one way
when it adds to the stronger path, and the other way when it fades it. The mean over its phases is the stronger path.
"""

import numpy as np

from ..core.geometry import Complexes, Floats
from .array import AntennaArray

_DEEPEST_FADE = 0.03  # share of a plane wave's power in the sum beam, below which a burst's ratio is mostly noise
_REACH = 0.5  # beamwidths within which the ratio is proportional to the offset


def monopulse_offsets(
    array: AntennaArray, wavelengths: Floats, responses: Complexes, directions: Floats, elevation_cosines: Floats
) -> Floats:
    """(looks,) from the given direction to the mean of the bursts' own.

    `responses` is (looks, bursts, elements), filled up with zeros. The array must be level.
    """
    wavenumbers = 2 * np.pi / wavelengths[:, None]
    if array.axis is None:
        elements = array.centred[:, 0] + 1j * array.centred[:, 1]
        turned = wavenumbers * elements * (elevation_cosines * np.exp(-1j * directions))[:, None]
        phases = turned.real
        slopes = turned.imag  # of the phases, by the direction
    else:
        slopes = wavenumbers * (array.centred[:, :2] @ array.axis)
        phases = slopes * directions[:, None]
    steered = responses * np.exp(-1j * phases)[:, None]
    sums = steered.sum(axis=2)
    differences = (steered @ slopes[:, :, None])[:, :, 0]

    energies = (responses.real**2 + responses.imag**2).sum(axis=2)
    is_filler = energies == 0
    sum_powers = np.abs(sums) ** 2 + _DEEPEST_FADE * len(array) * energies + is_filler
    ratios = (differences * sums.conj()).imag / sum_powers
    beamwidths = np.mean(slopes**2, axis=1) ** -0.5
    offsets = ratios.sum(axis=1) / (~is_filler).sum(axis=1) * beamwidths  # in beamwidths
    return beamwidths * _REACH * np.tanh(offsets / _REACH)

"""The angular power spectrum behind each burst, by sparse Bayesian learning.

A burst is taken for a sum of plane waves from a grid of directions, each with a Gaussian amplitude of unknown power.
Each power is scaled until its direction's Capon filter hears as much as the spectrum predicts. Single precision is
enough, and faster.
"""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..core.geometry import Complexes, Floats
from ..radio.array import AntennaArray, unit_vectors

_UNMODELLED = 0.02  # share of an element's power that is no plane wave: noise, and coupling between antennas
_PHASE_STEP = 0.45  # rad RMS that the elements turn from one azimuth of the grid to the next
_MOST_AZIMUTHS = 200  # bounds the time for a large array
_ELEVATIONS = (0.1, 0.5, 0.9)  # rad; far walls, the ceiling, and a station nearby


def direction_grid(array: AntennaArray, wavelength: float) -> Floats:
    """(3, directions) unit vectors in the array frame, close enough together for the array's resolution."""
    span = 2 * np.pi if array.axis is None else 2.0  # of azimuths, or of a line's direction cosines
    count = min(math.ceil(span / array.beamwidth(wavelength) / _PHASE_STEP), _MOST_AZIMUTHS)
    directions = span * ((np.arange(count) + 0.5) / count - 0.5)
    elevations = np.array(_ELEVATIONS)
    if not array.level:
        elevations = np.r_[-elevations, elevations]
    elif array.axis is not None:
        elevations = np.zeros(1)  # a level line measures only the direction cosine
    return unit_vectors(array.azimuth_of(directions), elevations[:, None]).reshape(3, -1)


def steering_matrices(positions: Floats, wavelengths: Floats, grid: Floats) -> Complexes:
    """(..., elements, directions) from each burst's (..., elements, 3) positions and (...) wavelength.

    `grid` holds (3, directions) unit vectors, for all bursts or for each.
    """
    scaled = positions * (2 * np.pi / wavelengths[..., None, None])
    phases = scaled.astype(np.float32) @ grid.astype(np.float32)
    steering = np.empty(phases.shape, np.complex64)
    steering.real = np.cos(phases)
    steering.imag = np.sin(phases)
    return steering


def with_unit_power(responses: Complexes) -> Complexes:
    """(..., elements, 1) columns with a mean power of 1 on each element, from responses of unit length."""
    return (responses[..., None] * math.sqrt(responses.shape[-1])).astype(np.complex64)


def covariances(steering: Complexes, powers: Floats) -> Complexes:
    """(..., elements, elements) of the responses, for the waves' (..., directions) powers."""
    unmodelled = _UNMODELLED * np.eye(steering.shape[-2], dtype=np.float32)
    return np.asarray((steering * powers[..., None, :]) @ adjoint(steering) + unmodelled)


def updated_powers(powers: Floats, steering: Complexes, responses: Complexes, neighbours: int = 1) -> Floats:
    """One step of the fixed-point iteration. That many successive bursts are taken to share their spectrum."""
    filters = np.linalg.inv(covariances(steering, powers)) @ steering
    heard = np.abs(adjoint(responses) @ filters)[..., 0, :] ** 2
    expected = (steering.conj() * filters).real.sum(axis=-2)
    if neighbours > 1:
        heard = uniform_filter1d(heard, neighbours, axis=-2)
        expected = uniform_filter1d(expected, neighbours, axis=-2)
    return np.asarray(powers * heard / expected)


def adjoint(matrices: Complexes) -> Complexes:
    """The conjugate transpose of each."""
    return matrices.conj().swapaxes(-1, -2)

"""Paths on a uniform line by unitary ESPRIT: the smoothed subspace of MUSIC, without a spectrum to search."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..core.geometry import Complexes, Floats, Indices
from .array import UniformLine
from .burst import Burst, energy_of
from .plane_waves import Paths, misfit_of, noise_from_residual
from .smoothing import line_steering, subarray_size, unitary_transform

_ABOVE_NOISE = 3.0  # times the largest eigenvalue that noise alone gives
_CLEAN = 1e-6  # of the strongest eigenvalue; only an ideal array leaves its weakest below this
_DYNAMIC_RANGE = 1e-3  # of the strongest eigenvalue; element errors and diffuse paths hide what is weaker
_GRAM_RIDGE = 1e-10  # share of the diagonal; two paths from one direction would make the matrix singular
_SHIFT_RIDGE = 1e-14  # likewise, for a path along the axis


class _Invariance(NamedTuple):
    """ESPRIT's shift invariance in real terms: a path's vector v has `right` v = tan(phase / 2) `left` v."""

    members: Indices  # (size, subarrays) the elements of each subarray
    to_real: Complexes  # (size, size)
    left: Floats  # (size - 1, size)
    right: Floats  # (size - 1, size)


def line_paths(burst: Burst, line: UniformLine, max_paths: int | None) -> Paths:
    """Directions by ESPRIT, amplitudes by least squares, and deviations from the Cramér-Rao bound."""
    energy = energy_of(burst.response)
    response = burst.response[line.order] / math.sqrt(energy)
    least_noise = burst.noise / energy
    elements = len(response)
    phase_per_cosine = 2 * np.pi * line.spacing / burst.wavelength
    phases = _phases(response, least_noise)
    count = len(phases)

    # About the centre of the line, steering vectors and their derivatives have real inner products.
    steering = line_steering(elements, phases) * np.exp(-0.5j * (elements - 1) * phases)
    offsets = np.arange(elements) - (elements - 1) / 2
    derivatives = 1j * offsets[:, None] * steering
    columns = np.concatenate([steering, derivatives], axis=1)
    adjoint = columns.conj().T
    gram = (adjoint @ columns).real
    np.fill_diagonal(gram, gram.diagonal() * (1 + _GRAM_RIDGE))

    inverse = np.linalg.inv(gram[:count, :count])
    amplitudes = inverse @ (adjoint[:count] @ response)
    unexplained = energy_of(response - steering @ amplitudes)
    noise = max(noise_from_residual(unexplained, elements, count), least_noise)

    # What the derivatives tell beyond what other amplitudes could make up for.
    cross = gram[count:, :count]
    information = gram[count:, count:] - cross @ inverse @ cross.T
    information *= np.outer(amplitudes.conj(), amplitudes).real
    information += noise * np.eye(count)  # bounds the deviation of a path that is lost in the noise
    phase_stddevs = np.sqrt(noise / 2 * np.abs(np.linalg.inv(information).diagonal()))

    strongest = np.argsort(-np.abs(amplitudes))[:max_paths]
    return Paths(
        directions=phases[strongest] / phase_per_cosine,
        stddevs=phase_stddevs[strongest] / phase_per_cosine,
        amplitudes=amplitudes[strongest] * math.sqrt(energy),
        elevations=np.zeros(len(strongest)),
        misfit=misfit_of(response, steering[:, strongest[0]])[np.argsort(line.order)],
        unexplained=unexplained,
        period=2 * np.pi / phase_per_cosine,
        beamwidth=math.sqrt(12 / (elements**2 - 1)) / phase_per_cosine,
    )


def _phases(response: Complexes, noise: float) -> Floats:
    """Each path's phase between neighbouring elements."""
    invariance = _invariance(len(response))
    # The real and imaginary parts stand for the forward and the backward subarrays.
    subarrays = (invariance.to_real @ response[invariance.members]).view(float)
    values, vectors = np.linalg.eigh(subarrays @ subarrays.T)
    count = _count_paths(values, noise, subarrays.shape[1])
    signal_space = vectors[:, -count:]

    left = invariance.left @ signal_space
    right = invariance.right @ signal_space
    rotation = np.linalg.solve(left.T @ left + _SHIFT_RIDGE * np.eye(count), left.T @ right)
    tangents = np.linalg.eigvals(rotation)
    tangents = tangents[tangents.imag >= 0]  # two paths that cannot be told apart come as a conjugate pair
    return np.angle((1 + 1j * tangents) * (1 - 1j * tangents).conj())


def _count_paths(values: Floats, noise: float, subarrays: int) -> int:
    """From the eigenvalues in ascending order."""
    size = len(values)
    strongest = values[-1]
    weakest = values[-min(size, subarrays)]  # those below it are zero in any case
    largest_of_noise = noise / 2 * (math.sqrt(size) + math.sqrt(subarrays)) ** 2  # by the Marchenko-Pastur law
    threshold = _ABOVE_NOISE * largest_of_noise
    if max(weakest, threshold) > _CLEAN * strongest:
        threshold = max(threshold, _DYNAMIC_RANGE * strongest)
    count = int(np.count_nonzero(values > threshold))
    return max(1, min(count, size - 1, subarrays))


@lru_cache(maxsize=16)
def _invariance(elements: int) -> _Invariance:
    size = subarray_size(elements, paths=elements)
    shift = unitary_transform(size - 1).conj().T @ unitary_transform(size)[1:]
    return _Invariance(
        members=np.add.outer(np.arange(size), np.arange(elements - size + 1)),
        to_real=unitary_transform(size).conj().T,
        left=shift.real.copy(),
        right=shift.imag.copy(),
    )

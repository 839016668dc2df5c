"""Paths on a uniform line by unitary ESPRIT: the smoothed subspace of MUSIC, without a spectrum to search."""

import math
from functools import lru_cache

import numpy as np

from ..core.geometry import Floats, Indices
from .array import UniformLine
from .burst import Burst
from .plane_waves import Paths, misfit_of
from .smoothing import line_steering, realizer, subarray_size

_ABOVE_NOISE = 3.0  # times the largest eigenvalue that noise alone gives
_CLEAN = 1e-6  # of the strongest eigenvalue
_DYNAMIC_RANGE = 1e-3  # of the strongest eigenvalue, when the weakest shows element errors or diffuse paths


def line_paths(burst: Burst, line: UniformLine, max_paths: int | None) -> Paths:
    power = np.vdot(burst.response, burst.response).real
    response, least_noise = burst.response[line.order] / math.sqrt(power), burst.noise / power
    elements, phase_per_cone = len(response), 2 * np.pi * line.spacing / burst.wavelength
    phases = _phases(response, least_noise)

    steering = line_steering(elements, phases) * np.exp(-0.5j * (elements - 1) * phases)
    offsets = np.arange(elements) - (elements - 1) / 2
    # About the centre of the line, steering vectors and their derivatives have real inner products.
    slopes = 1j * offsets[:, None] * steering
    both = np.concatenate([steering, slopes], axis=1)
    count, adjoint = len(phases), both.conj().T
    gram, matched = (adjoint @ both).real, adjoint @ response
    gram.flat[:: 2 * count + 1] *= 1 + 1e-10
    inverse = np.linalg.inv(gram[:count, :count])
    amplitudes = inverse @ matched[:count]
    rest = response - steering @ amplitudes
    unexplained = float(np.vdot(rest, rest).real)
    noise = max(unexplained / max(elements - 1.5 * count, 0.5), least_noise)

    cross = gram[count:, :count]
    curvature = (gram[count:, count:] - cross @ inverse @ cross.T) * np.outer(amplitudes.conj(), amplitudes).real
    curvature.flat[:: count + 1] += noise
    stddevs = np.sqrt(noise / 2 * np.abs(np.linalg.inv(curvature).diagonal())) / phase_per_cone
    order = np.argsort(-np.abs(amplitudes))[:max_paths]
    return Paths(
        phases[order] / phase_per_cone,
        stddevs[order],
        amplitudes[order] * math.sqrt(power),
        np.zeros(len(order)),
        misfit_of(response, steering[:, order[0]])[np.argsort(line.order)],
        unexplained,
        2 * np.pi / phase_per_cone,
        math.sqrt(12 / (elements**2 - 1)) / phase_per_cone,
    )


def _phases(response: np.ndarray, noise: float) -> Floats:
    """Each path's phase between neighbouring elements."""
    size = subarray_size(len(response), len(response))
    subarrays, first, second = _selections(len(response), size)
    real = (realizer(size).conj().T @ response[subarrays]).view(float)  # forward and backward subarrays
    values, vectors = np.linalg.eigh(real @ real.T)
    columns = real.shape[1]
    floor = _ABOVE_NOISE * noise / 2 * (math.sqrt(size) + math.sqrt(columns)) ** 2
    most = min(size - 1, columns)
    if values[-min(size, columns)] > _CLEAN * values[-1] or floor > _CLEAN * values[-1]:
        floor = max(floor, _DYNAMIC_RANGE * values[-1])
    count = max(1, min(int(np.count_nonzero(values > floor)), most))
    left, right = first @ vectors[:, -count:], second @ vectors[:, -count:]
    normal = left.T @ left
    normal.flat[:: count + 1] += 1e-14
    roots = np.linalg.eigvals(np.linalg.solve(normal, left.T @ right))
    # Two paths that cannot be told apart come as a conjugate pair.
    roots = roots[roots.imag >= 0]
    return np.angle((1 + 1j * roots) * (1 - 1j * roots).conj())


@lru_cache(maxsize=16)
def _selections(elements: int, size: int) -> tuple[Indices, Floats, Floats]:
    shift = realizer(size - 1).conj().T @ realizer(size)[1:]
    return np.add.outer(np.arange(size), np.arange(elements - size + 1)), shift.real.copy(), shift.imag.copy()

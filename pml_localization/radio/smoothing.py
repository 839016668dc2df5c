"""Forward-backward spatial smoothing of a uniform line, and the MUSIC and Capon estimates that it allows.

A line measures only the cosine of the angle between a wave and its axis, here called the cone.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..core.geometry import Complexes, Floats
from .array import UniformLine
from .burst import Burst

LEAST_ELEMENTS = 6  # a shorter line has too little left after smoothing
_SPECTRUM_SIZE = 4096  # over one turn of phase between neighbours
_ABOVE_NOISE = 8.0  # an eigenvalue this far above the noise is a path
_DYNAMIC_RANGE = 1e-3  # of the strongest eigenvalue; element errors hide what is weaker


def subarray_size(elements: int, paths: int | None) -> int:
    """Five eighths of the line, or more to leave `paths` a noise subspace, as far as the subarrays can decorrelate."""
    return min(max(round(elements * 5 / 8), (paths or 0) + 2), 2 * (elements + 1) // 3, elements - 1)


def line_steering(count: int, phases: Floats) -> Complexes:
    """(count, directions) response for the given phases between neighbours, with the first element as reference."""
    steering = np.empty((count, len(phases)), complex)
    steering[0], steering[1:] = 1, np.exp(1j * phases)
    return np.cumprod(steering, axis=0, out=steering)


@lru_cache(maxsize=16)
def realizer(size: int) -> Complexes:
    """The unitary Q for which Q^H R Q is real whenever R is forward-backward averaged."""
    half, basis = size // 2, np.zeros((size, size), complex)
    index = np.arange(half)
    basis[index, index] = basis[size - 1 - index, index] = np.sqrt(0.5)
    basis[index, size - half + index] = 1j * np.sqrt(0.5)
    basis[size - 1 - index, size - half + index] = -1j * np.sqrt(0.5)
    if size % 2:
        basis[half, half] = 1
    return basis


@dataclass(frozen=True, eq=False)
class SmoothedCovariance:
    """The paper's R^FB, by its eigenvalues in ascending order and their vectors."""

    values: Floats
    vectors: Complexes
    noise: float
    phase_per_cone: float  # between neighbouring elements

    @classmethod
    def of(cls, burst: Burst, line: UniformLine, paths: int | None) -> "SmoothedCovariance":
        samples = burst.samples[line.order]
        size = subarray_size(len(samples), paths)
        whole, count = samples @ samples.conj().T, len(samples) - size + 1
        rows, columns = whole.strides
        forward = as_strided(whole, (count, size, size), (rows + columns, rows, columns), writeable=False).sum(axis=0)
        # The real part is the backward average, and a real eigenproblem is several times quicker.
        basis = realizer(size)
        values, vectors = np.linalg.eigh((basis.conj().T @ forward @ basis).real / (count * burst.length))
        values = np.maximum(values, 1e-15 * values[-1])
        return cls(values, basis @ vectors, burst.noise, 2 * np.pi * line.spacing / burst.wavelength)

    def music(self, paths: int | None) -> Floats:
        """Cones of the highest peaks of the MUSIC spectrum. Without `paths`, the eigenvalues tell how many."""
        size = len(self.values)
        if paths is None:
            paths = int(
                np.count_nonzero(self.values > max(_ABOVE_NOISE * self.noise, _DYNAMIC_RANGE * self.values[-1]))
            )
        paths = min(max(paths, 1), size - 1)
        null = _null_spectrum(self.vectors[:, : size - paths])
        around = np.concatenate([null[-1:], null, null[:1]])
        dips = np.flatnonzero((null < around[:-2]) & (null <= around[2:]))
        before, bottom, after = around[dips], null[dips], around[dips + 2]
        slope, curve = (after - before) / 2, after + before - 2 * bottom
        depth, phases = bottom - slope**2 / (2 * curve), 2 * np.pi * (dips - slope / curve) / len(null)
        phases = (phases + np.pi) % (2 * np.pi) - np.pi
        visible = np.abs(phases) <= self.phase_per_cone * 1.001
        return phases[visible][np.argsort(depth[visible])[:paths]] / self.phase_per_cone

    def capon_weights(self, cones: Floats) -> Complexes:
        """(subarray, directions), the paper's w_FB."""
        projected = self.vectors.conj().T @ line_steering(len(self.values), cones * self.phase_per_cone)
        whitened = projected / self.values[:, None]
        return self.vectors @ whitened / (projected.conj() * whitened).sum(axis=0).real


def _null_spectrum(noise_space: Complexes) -> Floats:
    """|V^H a|² over one turn of phase, up to a factor: the transform of the sums along the diagonals of V V^H."""
    size = len(noise_space)
    padded = np.zeros((size + 1, 2 * size), complex)
    padded[:size, :size] = noise_space @ noise_space.conj().T
    diagonals = padded.ravel()[: size * (2 * size + 1)].reshape(size, -1)[:, :size].sum(axis=0)
    return np.fft.irfft(diagonals, _SPECTRUM_SIZE)

"""Forward-backward spatial smoothing of a uniform line, and the MUSIC and Capon estimates that it allows.

A line measures only a wave's direction cosine: the cosine of the angle between the wave and the line's axis.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..core.geometry import Complexes, Floats, wrap
from .array import UniformLine
from .burst import Burst

VISIBLE = 1.001  # the largest direction cosine of a real wave, with room for rounding
_SUBARRAY_SHARE = 5 / 8  # of the line; the paper has subarrays of 40 in 64 elements
_SPECTRUM_SIZE = 4096  # points over one turn of phase between neighbours
_ABOVE_NOISE = 8.0  # an eigenvalue this many times the noise is a path
_DYNAMIC_RANGE = 1e-3  # of the strongest eigenvalue; element errors hide what is weaker
_ROUNDING = 1e-15  # of the strongest eigenvalue; double precision tells nothing below this


def subarray_size(elements: int, paths: int | None) -> int:
    """The usual share of the line, or more to leave `paths` a noise subspace.

    Beyond two thirds of the line, there are too few subarrays to decorrelate that many paths.
    """
    wanted = max(round(elements * _SUBARRAY_SHARE), (paths or 0) + 2)
    return min(wanted, 2 * (elements + 1) // 3, elements - 1)


def line_steering(count: int, phases: Floats) -> Complexes:
    """(count, directions) response for the given phases between neighbours, with the first element as reference."""
    steering = np.empty((count, len(phases)), complex)
    steering[0] = 1
    steering[1:] = np.exp(1j * phases)
    return np.cumprod(steering, axis=0, out=steering)


@lru_cache(maxsize=16)
def unitary_transform(size: int) -> Complexes:
    """The unitary Q for which Q^H R Q is real whenever R is forward-backward averaged."""
    half = size // 2
    first = np.arange(half)
    mirrored = size - 1 - first
    transform = np.zeros((size, size), complex)
    transform[first, first] = np.sqrt(0.5)
    transform[mirrored, first] = np.sqrt(0.5)
    transform[first, size - half + first] = 1j * np.sqrt(0.5)
    transform[mirrored, size - half + first] = -1j * np.sqrt(0.5)
    if size % 2:
        transform[half, half] = 1
    return transform


@dataclass(frozen=True, eq=False)
class SmoothedCovariance:
    """The paper's R^FB, by its eigenvalues in ascending order and their vectors."""

    values: Floats  # (subarray,)
    vectors: Complexes  # (subarray, subarray), one in each column
    noise: float  # power in each sample
    phase_per_cosine: float  # rad between neighbouring elements, for a direction cosine of 1

    @classmethod
    def of(cls, burst: Burst, line: UniformLine, paths: int | None) -> "SmoothedCovariance":
        samples = burst.samples[line.order]
        size = subarray_size(len(samples), paths)
        subarrays = len(samples) - size + 1
        whole = samples @ samples.conj().T
        # Each subarray's covariance is a block on the diagonal of the whole line's.
        row_stride, column_stride = whole.strides
        strides = (row_stride + column_stride, row_stride, column_stride)
        forward = as_strided(whole, (subarrays, size, size), strides, writeable=False).sum(axis=0)
        # The real part is the backward average, and a real eigenproblem is several times quicker.
        transform = unitary_transform(size)
        real = (transform.conj().T @ forward @ transform).real
        values, vectors = np.linalg.eigh(real / (subarrays * burst.length))
        return cls(
            values=np.maximum(values, _ROUNDING * values[-1]),
            vectors=transform @ vectors,
            noise=burst.noise,
            phase_per_cosine=2 * np.pi * line.spacing / burst.wavelength,
        )

    def music(self, paths: int | None) -> Floats:
        """Direction cosines of the MUSIC spectrum's highest peaks. Without `paths`, the eigenvalues tell how many."""
        size = len(self.values)
        if paths is None:
            weakest_path = max(_ABOVE_NOISE * self.noise, _DYNAMIC_RANGE * self.values[-1])
            paths = int(np.count_nonzero(self.values > weakest_path))
        paths = min(max(paths, 1), size - 1)
        phases, depths = _minima(_null_spectrum(self.vectors[:, : size - paths]))
        cosines = phases / self.phase_per_cosine
        visible = np.abs(cosines) <= VISIBLE
        deepest = np.argsort(depths[visible])[:paths]
        return cosines[visible][deepest]

    def capon_weights(self, cosines: Floats) -> Complexes:
        """(subarray, directions), the paper's w_FB."""
        steering = line_steering(len(self.values), cosines * self.phase_per_cosine)
        projected = self.vectors.conj().T @ steering
        whitened = projected / self.values[:, None]
        return self.vectors @ whitened / (projected.conj() * whitened).sum(axis=0).real


def _null_spectrum(noise_space: Complexes) -> Floats:
    """|V^H a|² over one turn of phase, up to a factor: the transform of the sums along the diagonals of V V^H."""
    size = len(noise_space)
    padded = np.zeros((size + 1, 2 * size), complex)
    padded[:size, :size] = noise_space @ noise_space.conj().T
    # Read with rows that are one entry longer, each diagonal becomes a column.
    sheared = padded.ravel()[: size * (2 * size + 1)].reshape(size, -1)
    return np.fft.irfft(sheared[:, :size].sum(axis=0), _SPECTRUM_SIZE)


def _minima(spectrum: Floats) -> tuple[Floats, Floats]:
    """The phase and the value of each local minimum over one turn, from a parabola through three points."""
    around = np.concatenate([spectrum[-1:], spectrum, spectrum[:1]])
    minima = np.flatnonzero((spectrum < around[:-2]) & (spectrum <= around[2:]))
    before = around[minima]
    bottom = spectrum[minima]
    after = around[minima + 2]
    slope = (after - before) / 2
    curvature = after + before - 2 * bottom
    phases = 2 * np.pi * (minima - slope / curvature) / len(spectrum)
    return wrap(phases), bottom - slope**2 / (2 * curvature)

"""Reduces a burst's samples to the channel that they came through."""

from dataclasses import dataclass

import numpy as np

from ..core.geometry import LIGHT_SPEED, Complexes

# A matched filter that collects this share of the energy has no carrier offset worth searching for.
_MATCHED = 0.8
# Single-precision samples are no cleaner than this share of their power.
_ROUNDING_NOISE = 1e-13
SHORT = 32  # samples that are kept as they are


@dataclass(frozen=True, eq=False)
class Burst:
    wavelength: float
    response: Complexes  # (elements,) the matched filter's output, for a waveform of unit energy
    noise: float  # variance of each entry of `response`
    samples: Complexes  # (elements, few) with the same Y Y^H as the burst's own samples
    length: int  # samples that the burst had

    @property
    def power(self) -> float:
        """Of the signal, for each element and sample."""
        return float(np.vdot(self.response, self.response).real) / (len(self.response) * self.length)


def reduce_burst(samples: Complexes, carrier_frequency: float, pilots: Complexes | None = None) -> Burst | None:
    """`samples` is (elements, N). Without pilots the strongest waveform is taken for them. None if nothing matches."""
    samples = np.asarray(samples, complex)
    elements, length = samples.shape
    energy = float(np.vdot(samples, samples).real)
    compact = samples
    if length > (elements if pilots is None else max(elements, SHORT)):
        values, vectors = np.linalg.eigh(samples @ samples.conj().T)
        compact = vectors * np.sqrt(np.maximum(values, 0))
    if pilots is not None:
        response = _match(samples, np.asarray(pilots, complex), energy)
    elif length > elements:
        response = compact[:, -1]
    else:
        response = samples @ np.linalg.eigh(samples.conj().T @ samples)[1][:, -1]
    power = float(np.vdot(response, response).real)
    if not power > 0:
        return None
    # What lies across the response is noise, whatever the waveform was.
    along = response.conj() @ compact
    across = energy - np.vdot(along, along).real / power
    noise = max(across / ((elements - 1) * max(length - 1, 1)), _ROUNDING_NOISE * energy / elements)
    return Burst(LIGHT_SPEED / carrier_frequency, response, float(noise), compact, length)


def _match(samples: Complexes, pilots: Complexes, energy: float) -> Complexes:
    """The matched filter at the carrier offset where it collects the most."""
    template = pilots.conj() * np.vdot(pilots, pilots).real ** -0.5
    response = samples @ template
    if np.vdot(response, response).real >= _MATCHED * energy:
        return response
    spectrum = np.fft.fft(samples * template, 2 * len(pilots))
    return spectrum[:, np.argmax((spectrum.real**2 + spectrum.imag**2).sum(axis=0))]

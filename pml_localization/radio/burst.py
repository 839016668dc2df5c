"""Reduces a burst's samples to the channel that they came through."""

from dataclasses import dataclass

import numpy as np

from ..core.geometry import LIGHT_SPEED, Complexes

SHORT = 32  # samples of a burst that is kept as it is; a longer one is compressed
_MATCHED = 0.8  # share of the energy; a matched filter that collects this has no carrier offset worth searching for
_ROUNDING_NOISE = 1e-13  # share of their power; single-precision samples are no cleaner


@dataclass(frozen=True, eq=False)
class Burst:
    wavelength: float  # m
    response: Complexes  # (elements,) the matched filter's output, for a waveform of unit energy
    noise: float  # variance of each entry of `response`
    samples: Complexes  # (elements, few) with the same Y Y^H as the burst's own samples
    length: int  # samples that the burst had

    @property
    def power(self) -> float:
        """Of the signal, for each element and sample."""
        return energy_of(self.response) / (len(self.response) * self.length)


def energy_of(values: Complexes) -> float:
    """The sum of the squared magnitudes."""
    return float(np.vdot(values, values).real)


def reduce_burst(samples: Complexes, carrier_frequency: float, pilots: Complexes | None = None) -> Burst | None:
    """`samples` is (elements, N). Without pilots the strongest waveform is taken for them. None if nothing matches."""
    samples = np.asarray(samples, complex)
    elements, length = samples.shape
    energy = energy_of(samples)
    compact = samples
    if length > elements and (pilots is None or length > SHORT):
        values, vectors = np.linalg.eigh(samples @ samples.conj().T)
        compact = vectors * np.sqrt(np.maximum(values, 0))

    if pilots is not None:
        response, response_energy = _match(samples, np.asarray(pilots, complex), energy)
    else:
        response = compact[:, -1] if length > elements else _principal_response(samples)
        response_energy = energy_of(response)
    if not response_energy > 0:
        return None

    # What lies across the response is noise, whatever the waveform was.
    across = energy - energy_of(response.conj().dot(compact)) / response_energy
    degrees_of_freedom = (elements - 1) * max(length - 1, 1)
    noise = max(across / degrees_of_freedom, _ROUNDING_NOISE * energy / elements)
    wavelength = LIGHT_SPEED / carrier_frequency
    return Burst(wavelength=wavelength, response=response, noise=noise, samples=compact, length=length)


def _principal_response(samples: Complexes) -> Complexes:
    """The response to the strongest waveform, for a burst with no more samples than elements."""
    _, waveforms = np.linalg.eigh(samples.conj().T @ samples)
    return samples @ waveforms[:, -1]


def _match(samples: Complexes, pilots: Complexes, energy: float) -> tuple[Complexes, float]:
    """The matched filter's output, and its energy, at the carrier offset where it collects the most."""
    template = pilots.conj() * energy_of(pilots) ** -0.5
    response = samples.dot(template)
    collected = energy_of(response)
    if collected >= _MATCHED * energy:
        return response, collected
    spectrum = np.fft.fft(samples * template, 2 * len(pilots))
    energies = (spectrum.real**2 + spectrum.imag**2).sum(axis=0)
    best = energies.argmax()
    return spectrum[:, best].copy(), float(energies[best])  # a view would keep the whole spectrum in memory

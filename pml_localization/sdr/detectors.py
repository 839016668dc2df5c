"""Finds a station's burst in its band: by its place in the spectrum, or by its pilots.

Frequencies and rates are in Hz. `tolerance` is the largest error of the beacon's oscillator, `offset` the beacon's
distance from the receiver's centre, and `rate` the sample rate of the band that the channelizer cuts out.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..core.geometry import Complexes, Floats
from .channelizer import Band

GUARD = 10e3  # Hz beside a beacon that must be empty, since the noise is measured there
FEWEST_PILOTS = 16  # shorter sequences are matched by chance

# For a carrier.
_FRAME_DURATION = 0.002  # s; gives bins of 500 Hz
_FRAMES = 4  # in a snapshot. They overlap by half, and so span 5 ms, in which a robot turns by under a degree
_MAIN_LOBE = 3  # bins of a carrier under a Hann window
_FLANK = 16  # bins to each side in which the noise is measured; they fit into the guard
_PROMINENCE = 10.0  # power ratio to the louder flank; noise does not reach it, even if it comes from one direction
_STOP_BAND = 1.5  # times the pass band of the channelizer's filter
_FILTER_DURATION = 0.001  # s, of the low-pass filter that a snapshot's samples go through
_FILTER_SLACK = 2e3  # Hz that it passes beyond the bandwidth, since the carrier is known only to a bin
_CARRIER_SAMPLES = 32  # in a snapshot, which keeps its message small
_ON_SHARE = 0.25  # of the peak power, above which a sample belongs to the burst

# For pilots.
_SAMPLES_PER_SYMBOL = 3.0  # the nearest sample is then within a sixth of a symbol
_FLAT_SHARE = 0.4  # of the symbol rate, that the channelizer's filter passes unchanged to each side
_CANDIDATE_EXPONENT = 10.0  # the false-alarm probability of the differential test is exp(-this) for each trial
_DETECTION_EXPONENT = 25.0  # likewise, of the coherent test that follows it
_ZERO_PADDING = 4  # of the FFT that finds the oscillator's error
_PILOT_SAMPLES = 16  # in a snapshot; each is a mean over several symbols

_ROUNDING = 1e-14  # relative error of a cumulative sum in float64
_LEAST_POWER = 1e-60  # far below any radio's noise; keeps a mean power positive
_LEAST_FLOAT32 = np.float32(1e-37)  # near the smallest normal number; keeps a divisor positive


@dataclass(frozen=True, eq=False)
class Detection:
    middle: float  # of the burst, as an index into the searched samples
    end: int  # index from which the search goes on
    samples: Complexes  # (channels, samples)
    pilots: Complexes | None = None  # (samples,), where the sent symbols are known


class Detector(Protocol):
    span: int  # a burst that starts among the last `span` samples may be left for the next search

    def first(self, baseband: Complexes) -> Detection | None:
        """The earliest burst in `baseband`, which is (channels, samples) with more than `span` samples."""


def _power(values: Complexes) -> Floats:
    return np.asarray(values.real**2 + values.imag**2)


def _running_mean(values: Floats, count: int) -> Floats:
    """Along the last axis, which gets shorter by count - 1. Never exactly zero."""
    total = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, dtype=float, out=total[..., 1:])
    means = (total[..., count:] - total[..., :-count]) / count
    # Beside a strong signal, rounding can make a mean zero, and any noise would stand out against that.
    return np.asarray(means + _ROUNDING * total[..., -1:] + _LEAST_POWER)


class CarrierDetector:
    """A carrier or narrowband beacon stands out of the spectrum on both sides, as noise and splatter do not."""

    @staticmethod
    def band(offset: float, tolerance: float, bandwidth: float) -> Band:
        flat = tolerance + bandwidth / 2 + GUARD
        return Band(offset=offset, flat=flat, stop=_STOP_BAND * flat)

    def __init__(self, rate: float, centre: float, tolerance: float, bandwidth: float) -> None:
        """`centre` is the beacon's nominal frequency within the band."""
        self._rate = rate
        self._hop = fft.next_fast_len(max(round(rate * _FRAME_DURATION / 2), 1))
        self._window = np.hanning(2 * self._hop + 1)[:-1].astype(np.float32)
        self._resolution = rate / len(self._window)  # Hz for each bin

        # In bins: the beacon's width, the centres that are tried for it, and the part of the spectrum that is kept.
        self._width = _MAIN_LOBE + 2 * round(bandwidth / 2 / self._resolution)
        reach = int(np.ceil(tolerance / self._resolution))
        self._trials = round(centre / self._resolution) + np.arange(-reach, reach + 1)
        margin = self._width // 2 + 1 + _FLANK  # half the beacon, one empty bin, and a flank
        self._bins = np.arange(self._trials[0] - margin, self._trials[-1] + margin + 1) % len(self._window)

        # A windowed-sinc low-pass filter.
        half = round(rate * _FILTER_DURATION / 2)
        self._tap_offsets = np.arange(-half, half + 1)
        relative_width = (bandwidth + _FILTER_SLACK) / rate
        low_pass = np.sinc(relative_width * self._tap_offsets) * np.blackman(len(self._tap_offsets))
        self._low_pass = low_pass / low_pass.sum()
        self.span = (2 * _FRAMES + 1) * self._hop

    def first(self, baseband: Complexes) -> Detection | None:
        # A spectrogram of all channels together, summed over the frames of one snapshot.
        frames = sliding_window_view(baseband, len(self._window), axis=1)[:, :: self._hop]
        spectra = _power(fft.fft(frames * self._window)[..., self._bins]).sum(axis=0)
        spectra = sliding_window_view(spectra, _FRAMES, axis=0).sum(axis=-1)  # (times, bins)

        # Each trial frequency against the noise to its left and to its right.
        inside = _running_mean(spectra[:, _FLANK + 1 : -_FLANK - 1], self._width)  # (times, trials)
        flanks = _running_mean(spectra, _FLANK)
        trials = len(self._trials)
        noise = np.maximum(flanks[:, :trials], flanks[:, -trials:])
        prominent = inside > _PROMINENCE * noise

        # A burst is noticed as it enters the sum, and is strongest up to `_FRAMES - 1` frames later.
        # So the last frames are left for the next search.
        found = np.flatnonzero(prominent[: -(_FRAMES - 1)].any(axis=1))
        if not len(found):
            return None
        strength = (inside * prominent)[found[0] : found[0] + _FRAMES]
        frames_later, trial = np.unravel_index(strength.argmax(), strength.shape)
        start = int(found[0] + frames_later) * self._hop
        return self._cut(baseband, start, frequency=self._trials[trial] * self._resolution)

    def _cut(self, baseband: Complexes, start: int, frequency: float) -> Detection:
        """Mixes the carrier down to zero, filters it, and keeps the samples in which the beacon is on."""
        end = start + (_FRAMES + 1) * self._hop
        half = self._tap_offsets[-1]
        centres = np.linspace(start + half, end - 1 - half, _CARRIER_SAMPLES).round().astype(int)
        indices = centres[:, None] + self._tap_offsets  # (samples, taps)
        mixer = np.exp(-2j * np.pi * frequency / self._rate * indices) * self._low_pass
        samples = np.einsum("cst,st->cs", baseband[:, indices], mixer)
        power = _power(samples).sum(axis=0)
        on = power >= _ON_SHARE * power.max()
        return Detection(middle=float(centres[on].mean()), end=end, samples=samples[:, on])


class PilotDetector:
    """Two tests: a cheap one on the differential phase, which a frequency error leaves alone, and a coherent one."""

    @staticmethod
    def band(offset: float, tolerance: float, symbol_rate: float) -> Band:
        return Band(
            offset=offset,
            flat=tolerance + _FLAT_SHARE * symbol_rate,
            stop=tolerance + symbol_rate,
            least_rate=_SAMPLES_PER_SYMBOL * symbol_rate,
        )

    def __init__(self, rate: float, pilots: Complexes, symbol_rate: float) -> None:
        self._pilots = pilots / np.sqrt(_power(pilots).mean())
        self._symbol_offsets = (np.arange(len(pilots)) * rate / symbol_rate).round().astype(int)  # samples
        self._lag = round(rate / symbol_rate)  # samples in a symbol
        differential = self._pilots[1:] * self._pilots[:-1].conj()
        differential -= differential.mean()  # which makes it blind to a carrier
        self._template = np.zeros(self._symbol_offsets[-2] + 1, np.complex64)
        self._template[self._symbol_offsets[:-1]] = differential / np.linalg.norm(differential)
        self._template_spectra: dict[int, Complexes] = {}  # conjugated, by the FFT's size

        # Of noise, the share of the energy that matches N symbols exceeds s with probability (1 - s)^(N - 1).
        self._candidate_share = 1 - np.exp(-_CANDIDATE_EXPONENT / (len(pilots) - 1))
        self._detection_share = 1 - np.exp(-_DETECTION_EXPONENT / (len(pilots) - 1))
        self.span = int(self._symbol_offsets[-1]) + 3 * self._lag

    def first(self, baseband: Complexes) -> Detection | None:
        untried = 0  # the first start that the coherent test has not covered yet
        for start in self._candidate_starts(baseband):
            if start >= untried:
                untried = start + 2 * self._lag
                if burst := self._despread(baseband, np.arange(start, untried)):
                    return burst
        return None

    def _candidate_starts(self, baseband: Complexes) -> list[int]:
        """The indices at which the differential phase, summed over the channels, correlates with the pilots'."""
        differential = (baseband[:, self._lag :] * baseband[:, : -self._lag].conj()).sum(axis=0)
        differential /= np.abs(differential).max() + _LEAST_FLOAT32  # the squares below would leave float32's range
        size = 1 << (len(differential) - 1).bit_length()  # the next power of two
        if size not in self._template_spectra:
            self._template_spectra[size] = fft.fft(self._template, size).conj()
        correlation = fft.ifft(fft.fft(differential, size) * self._template_spectra[size], overwrite_x=True)

        start_count = baseband.shape[1] - self.span
        matched_energy = _power(correlation[:start_count])
        mean_power = _running_mean(_power(differential), len(self._template))[:start_count]
        energy = mean_power * (len(self._pilots) - 1)
        return list(np.flatnonzero(matched_energy > self._candidate_share * energy).tolist())

    def _despread(self, baseband: Complexes, starts: np.ndarray) -> Detection | None:
        """The burst that begins at one of `starts`, as a few means over its symbols with the pilots taken out."""
        count = len(self._pilots)
        symbols = baseband[:, starts[:, None] + self._symbol_offsets]  # (channels, starts, symbols)

        # Without the pilots a burst is a tone, at the frequency of the oscillator's error.
        tones = symbols * self._pilots.conj().astype(np.complex64)
        spectra = _power(fft.fft(tones, fft.next_fast_len(_ZERO_PADDING * count))).sum(axis=0)
        best, peak = np.unravel_index(spectra.argmax(), spectra.shape)
        energy = _power(symbols[:, best]).sum()
        if not spectra[best, peak] > self._detection_share * count * energy:
            return None

        oscillator_error = peak / spectra.shape[1]  # cycles for each symbol
        steady = tones[:, best] * np.exp(-2j * np.pi * oscillator_error * np.arange(count))
        group_starts = np.arange(_PILOT_SAMPLES) * count // _PILOT_SAMPLES
        samples = np.add.reduceat(steady, group_starts, axis=1)
        start = int(starts[best])
        length = int(self._symbol_offsets[-1])
        return Detection(
            middle=start + length / 2,
            end=start + length,
            samples=samples * _PILOT_SAMPLES / count,
            pilots=np.ones(_PILOT_SAMPLES, complex),
        )

"""Finds a station's burst in its band: by its place in the spectrum, or by its pilots."""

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
_FRAMES = 4  # half-overlapping, so a carrier's snapshot spans 5 ms: a robot turns by under a degree in it
_MAIN_LOBE = 3  # bins of a carrier under a Hann window
_FLANK = 16  # bins to each side in which the noise is measured; they fit into the guard
_PROMINENCE = 10.0  # over the higher flank; out of reach of noise, even of noise from one direction
_STOP_BAND = 1.5  # times the pass band of the channel's filter
_FILTER_DURATION = 0.001  # s, of the low-pass filter that a snapshot's samples go through
_FILTER_SLACK = 2e3  # Hz that it passes beyond the bandwidth, since the carrier is known only to a bin
_CARRIER_SAMPLES = 32  # in a snapshot, which keeps its message small
_ON_SHARE = 0.25  # of the peak power, above which a sample belongs to the burst

# For pilots.
_SAMPLES_PER_SYMBOL = 3.0  # the nearest sample is then within a sixth of a symbol
_FLAT_SHARE = 0.4  # of the symbol rate, that the channel's filter passes unchanged to each side
_CANDIDATE = 10.0  # noise passes the cheap first test once in exp(this) trials
_CERTAIN = 25.0  # and the second once in exp(this)
_ZERO_PADDING = 4  # of the FFT that finds the oscillator's error
_PILOT_SAMPLES = 16  # in a snapshot; each is a mean over several symbols


@dataclass(frozen=True, eq=False)
class Detection:
    middle: float  # as an index into the searched samples
    end: int
    samples: Complexes  # (channels, samples)
    pilots: Complexes | None = None


class Detector(Protocol):
    span: int  # a burst that starts among the last `span` samples may be left for the next search

    def first(self, baseband: Complexes) -> Detection | None:
        """The earliest burst in (channels, samples), which are more than `span`."""


def _power(values: Complexes) -> Floats:
    return np.asarray(values.real**2 + values.imag**2)


def _running_mean(values: Floats, count: int) -> Floats:
    """Along the last axis, which gets shorter by count - 1. Never exactly zero."""
    total = np.cumsum(np.insert(values, 0, 0, axis=-1), axis=-1, dtype=float)
    # What rounding may have lost beside a strong signal must not pass for a deep silence.
    return np.asarray((total[..., count:] - total[..., :-count]) / count + 1e-14 * total[..., -1:] + 1e-60)


class CarrierDetector:
    """A carrier or narrowband beacon stands out of the spectrum on both sides, as noise and splatter do not."""

    @staticmethod
    def band(offset: float, tolerance: float, bandwidth: float) -> Band:
        flat = tolerance + bandwidth / 2 + GUARD
        return Band(offset=offset, flat=flat, stop=_STOP_BAND * flat)

    def __init__(self, rate: float, centre: float, tolerance: float, bandwidth: float) -> None:
        self._rate = rate
        self._hop = fft.next_fast_len(max(round(rate * _FRAME_DURATION / 2), 1))
        self._window = np.hanning(2 * self._hop + 1)[:-1].astype(np.float32)
        self._resolution = rate / len(self._window)

        # In bins: the beacon's width, the centres that are tried for it, and all that those need with their flanks.
        self._width = _MAIN_LOBE + 2 * round(bandwidth / 2 / self._resolution)
        reach = int(np.ceil(tolerance / self._resolution))
        self._trials = round(centre / self._resolution) + np.arange(-reach, reach + 1)
        skirt = self._width // 2 + 1 + _FLANK
        self._bins = np.arange(self._trials[0] - skirt, self._trials[-1] + skirt + 1) % len(self._window)

        # A windowed-sinc low-pass filter.
        half = round(rate * _FILTER_DURATION / 2)
        self._taps = np.arange(-half, half + 1)
        low_pass = np.sinc((bandwidth + _FILTER_SLACK) / rate * self._taps) * np.blackman(len(self._taps))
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
        prominent = inside > _PROMINENCE * np.maximum(flanks[:, :trials], flanks[:, -trials:])
        found = np.flatnonzero(prominent[: 1 - _FRAMES].any(axis=1))
        if not len(found):
            return None
        # A burst is noticed as it enters the window, and is strongest up to a window later.
        strength = (inside * prominent)[found[0] : found[0] + _FRAMES]
        later, trial = np.unravel_index(strength.argmax(), strength.shape)
        return self._cut(baseband, int(found[0] + later) * self._hop, self._trials[trial] * self._resolution)

    def _cut(self, baseband: Complexes, start: int, frequency: float) -> Detection:
        """Mixes the carrier down to zero, filters it, and keeps the samples in which the beacon is on."""
        end = start + (_FRAMES + 1) * self._hop
        places = np.linspace(start - self._taps[0], end - 1 - self._taps[-1], _CARRIER_SAMPLES).round().astype(int)
        indices = places[:, None] + self._taps
        mixer = np.exp(-2j * np.pi * frequency / self._rate * indices) * self._low_pass
        samples = np.einsum("cst,st->cs", baseband[:, indices], mixer)
        power = _power(samples).sum(axis=0)
        on = power >= _ON_SHARE * power.max()
        return Detection(middle=float(places[on].mean()), end=end, samples=samples[:, on])


class PilotDetector:
    """Correlates the differential phase, which an oscillator's error leaves alone, and then the symbols."""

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
        self._places = (np.arange(len(pilots)) * rate / symbol_rate).round().astype(int)
        self._lag = round(rate / symbol_rate)
        differential = self._pilots[1:] * self._pilots[:-1].conj()
        differential -= differential.mean()  # which makes it blind to a carrier
        self._template = np.zeros(self._places[-2] + 1, np.complex64)
        self._template[self._places[:-1]] = differential / np.linalg.norm(differential)
        self._spectra: dict[int, Complexes] = {}
        # Of noise, the share of the energy that matches N symbols exceeds s with probability (1 - s)^(N - 1).
        self._least_match = 1 - np.exp(-_CANDIDATE / (len(pilots) - 1))
        self._least_share = 1 - np.exp(-_CERTAIN / (len(pilots) - 1))
        self.span = int(self._places[-1]) + 3 * self._lag

    def first(self, baseband: Complexes) -> Detection | None:
        differential = (baseband[:, self._lag :] * baseband[:, : -self._lag].conj()).sum(axis=0)
        differential /= np.abs(differential).max() + np.float32(1e-37)  # the squares below would leave float32's range
        size = 1 << (len(differential) - 1).bit_length()  # the next power of two
        starts = baseband.shape[1] - self.span
        if size not in self._spectra:
            self._spectra[size] = fft.fft(self._template, size).conj()
        correlation = fft.ifft(fft.fft(differential, size) * self._spectra[size], overwrite_x=True)
        match = _power(correlation[:starts])
        energy = _running_mean(_power(differential), len(self._template))[:starts] * (len(self._pilots) - 1)
        tried = 0  # the first start that no call below has covered yet
        for start in np.flatnonzero(match > self._least_match * energy).tolist():
            if start >= tried:
                tried = start + 2 * self._lag
                if burst := self._despread(baseband, np.arange(start, tried)):
                    return burst
        return None

    def _despread(self, baseband: Complexes, starts: np.ndarray) -> Detection | None:
        """The burst that begins at one of `starts`, as a few means over its symbols with the pilots taken out."""
        count = len(self._pilots)
        symbols = baseband[:, starts[:, None] + self._places]  # (channels, starts, symbols)
        tones = symbols * self._pilots.conj().astype(np.complex64)
        spectra = _power(fft.fft(tones, fft.next_fast_len(_ZERO_PADDING * count))).sum(axis=0)
        best, peak = np.unravel_index(spectra.argmax(), spectra.shape)
        if not spectra[best, peak] > self._least_share * count * _power(symbols[:, best]).sum():
            return None
        oscillator_error = peak / spectra.shape[1]  # cycles for each symbol
        steady = tones[:, best] * np.exp(-2j * np.pi * oscillator_error * np.arange(count))
        group_starts = np.arange(_PILOT_SAMPLES) * count // _PILOT_SAMPLES
        samples = np.add.reduceat(steady, group_starts, axis=1)
        start = int(starts[best])
        length = int(self._places[-1])
        return Detection(
            middle=start + length / 2,
            end=start + length,
            samples=samples * _PILOT_SAMPLES / count,
            pilots=np.ones(_PILOT_SAMPLES, complex),
        )

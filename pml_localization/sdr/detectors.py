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

_FRAME_DURATION = 0.002  # s
_FRAMES = 4  # half-overlapping, so a carrier's snapshot spans 5 ms: a robot turns by under a degree in it
_MAIN_LOBE, _FLANK = 3, 16  # bins; the flank and the gap before it fit into the guard
_PROMINENCE = 10.0  # over the higher flank; out of reach of noise, even of noise from one direction
_FILTER_DURATION, _FILTER_SLACK = 0.001, 2e3  # s, Hz
_CARRIER_SAMPLES = 32

_SAMPLES_PER_SYMBOL = 3.0  # the nearest sample is then within a sixth of a symbol
_CANDIDATE = 10.0  # noise passes the cheap first test once in exp(this) trials,
_CERTAIN = 25.0  # and the second once in exp(this)
_PILOT_SAMPLES = 16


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
        return Band(offset, flat, 1.5 * flat)

    def __init__(self, rate: float, centre: float, tolerance: float, bandwidth: float) -> None:
        self._rate, self._hop = rate, fft.next_fast_len(max(round(rate * _FRAME_DURATION / 2), 1))
        self._window = np.hanning(2 * self._hop + 1)[:-1].astype(np.float32)
        self._resolution = rate / len(self._window)
        self._width = _MAIN_LOBE + 2 * round(bandwidth / 2 / self._resolution)
        reach = int(np.ceil(tolerance / self._resolution))
        self._trials = round(centre / self._resolution) + np.arange(-reach, reach + 1)
        self._skirt = self._width // 2 + 1 + _FLANK
        self._bins = np.arange(self._trials[0] - self._skirt, self._trials[-1] + self._skirt + 1) % len(self._window)
        half = round(rate * _FILTER_DURATION / 2)
        self._taps = np.arange(-half, half + 1)
        low_pass = np.sinc((bandwidth + _FILTER_SLACK) / rate * self._taps) * np.blackman(len(self._taps))
        self._low_pass = low_pass / low_pass.sum()
        self.span = (2 * _FRAMES + 1) * self._hop

    def first(self, baseband: Complexes) -> Detection | None:
        frames = sliding_window_view(baseband, len(self._window), axis=1)[:, :: self._hop]
        spectra = _power(fft.fft(frames * self._window)[..., self._bins]).sum(axis=0)
        spectra = sliding_window_view(spectra, _FRAMES, axis=0).sum(axis=-1)  # (times, bins)
        inside = _running_mean(spectra[:, _FLANK + 1 : -_FLANK - 1], self._width)  # (times, trials)
        flanks, trials = _running_mean(spectra, _FLANK), len(self._trials)
        prominent = inside > _PROMINENCE * np.maximum(flanks[:, :trials], flanks[:, -trials:])
        found = np.flatnonzero(prominent[: 1 - _FRAMES].any(axis=1))
        if not len(found):
            return None
        # A burst is noticed as it enters the window, and is strongest up to a window later.
        strength = (inside * prominent)[found[0] : found[0] + _FRAMES]
        later, trial = np.unravel_index(strength.argmax(), strength.shape)
        return self._cut(baseband, int(found[0] + later) * self._hop, self._trials[trial] * self._resolution)

    def _cut(self, baseband: Complexes, start: int, frequency: float) -> Detection:
        end = start + (_FRAMES + 1) * self._hop
        places = np.linspace(start - self._taps[0], end - 1 - self._taps[-1], _CARRIER_SAMPLES).round().astype(int)
        indices = places[:, None] + self._taps
        mixer = np.exp(-2j * np.pi * frequency / self._rate * indices) * self._low_pass
        samples = np.einsum("cst,st->cs", baseband[:, indices], mixer)
        power = _power(samples).sum(axis=0)
        on = power >= power.max() / 4
        return Detection(float(places[on].mean()), end, samples[:, on])


class PilotDetector:
    """Correlates the turns from symbol to symbol, which an oscillator's error leaves alone, then the symbols."""

    @staticmethod
    def band(offset: float, tolerance: float, symbol_rate: float) -> Band:
        return Band(offset, tolerance + 0.4 * symbol_rate, tolerance + symbol_rate, _SAMPLES_PER_SYMBOL * symbol_rate)

    def __init__(self, rate: float, pilots: Complexes, symbol_rate: float) -> None:
        self._pilots = pilots / np.sqrt(_power(pilots).mean())
        self._places = (np.arange(len(pilots)) * rate / symbol_rate).round().astype(int)
        self._lag = round(rate / symbol_rate)
        turns = self._pilots[1:] * self._pilots[:-1].conj()
        turns -= turns.mean()  # which makes it blind to a carrier
        self._template = np.zeros(self._places[-2] + 1, np.complex64)
        self._template[self._places[:-1]] = turns / np.linalg.norm(turns)
        self._spectra: dict[int, Complexes] = {}
        # Of noise, the share of the energy that matches N symbols exceeds s with probability (1 - s)^(N - 1).
        self._least_match, self._least_share = 1 - np.exp(-np.array([_CANDIDATE, _CERTAIN]) / (len(pilots) - 1))
        self.span = int(self._places[-1]) + 3 * self._lag

    def first(self, baseband: Complexes) -> Detection | None:
        turns = (baseband[:, self._lag :] * baseband[:, : -self._lag].conj()).sum(axis=0)
        turns /= np.abs(turns).max() + np.float32(1e-37)  # the squares below would leave float32's range
        size, starts = 1 << (len(turns) - 1).bit_length(), baseband.shape[1] - self.span
        if size not in self._spectra:
            self._spectra[size] = fft.fft(self._template, size).conj()
        match = _power(fft.ifft(fft.fft(turns, size) * self._spectra[size], overwrite_x=True)[:starts])
        energy = _running_mean(_power(turns), len(self._template))[:starts] * (len(self._pilots) - 1)
        tried = 0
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
        spectra = _power(fft.fft(tones, fft.next_fast_len(4 * count))).sum(axis=0)
        best, peak = np.unravel_index(spectra.argmax(), spectra.shape)
        if not spectra[best, peak] > self._least_share * count * _power(symbols[:, best]).sum():
            return None
        steady = tones[:, best] * np.exp(-2j * np.pi * peak / spectra.shape[1] * np.arange(count))
        samples = np.add.reduceat(steady, np.arange(_PILOT_SAMPLES) * count // _PILOT_SAMPLES, axis=1)
        start, length = int(starts[best]), int(self._places[-1])
        return Detection(
            start + length / 2, start + length, samples * _PILOT_SAMPLES / count, np.ones(_PILOT_SAMPLES, complex)
        )

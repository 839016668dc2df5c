"""Cuts each station's band out of a wide stream, by overlap-save: one large FFT for all, a small inverse for each."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..core.geometry import Complexes

_FRAME_DURATION = 0.005  # s, at least; resolves the narrowest band's edges
_FRAME_LIMITS = (256, 1 << 18)  # samples, at least and at most: enough for `_FEWEST_BINS`, and a bound on the memory
_FEWEST_BINS = 256  # with fewer, the filter rings for longer than the margin
_MARGIN = 16  # one part in so many of a frame, at each end, is spoilt by the FFT's wrapping round
_FRAMES = 4  # in a batch: enough to hide Python's overhead, and still only some 25 ms


@dataclass(frozen=True)
class Band:
    """Frequencies in Hz. The filter passes `flat` to each side of `offset`, and nothing from `stop` on."""

    offset: float  # from the receiver's centre
    flat: float
    stop: float
    least_rate: float = 0.0


class Channelizer:
    """Output sample n of a band is at input sample n * decimation(band), and keeps the input's amplitude."""

    def __init__(self, sample_rate: float, channels: int, bands: Iterable[Band]) -> None:
        self._sample_rate = sample_rate
        power_of_two = 2 ** np.ceil(np.log2(sample_rate * _FRAME_DURATION))
        self._size = int(np.clip(power_of_two, *_FRAME_LIMITS))
        self._margin = self._size // _MARGIN
        self._hop = self._size - 2 * self._margin
        self._filters = {band: self._design(band) for band in bands}
        self.batch = _FRAMES * self._hop + 2 * self._margin  # samples
        self._buffer = np.zeros((channels, self.batch), np.complex64)
        self._filled = self._margin

    def decimation(self, band: Band) -> int:
        most = min(self._sample_rate / max(2 * band.stop, band.least_rate), self._size / _FEWEST_BINS)
        return int(2 ** max(np.floor(np.log2(most)), 0))

    def residual_offset(self, band: Band) -> float:
        """The frequency at which the band's nominal centre lies in its output."""
        return band.offset - self._centre(band) * self._sample_rate / self._size

    def push(self, samples: Complexes) -> Iterable[tuple[dict[Band, Complexes], float]]:
        """For each batch that these samples complete: the bands' (channels, samples), and the input's mean power."""
        while samples.shape[1]:
            count = min(samples.shape[1], self.batch - self._filled)
            self._buffer[:, self._filled : self._filled + count] = samples[:, :count]
            samples = samples[:, count:]
            self._filled += count
            if self._filled == self.batch:
                yield self._batch()

    def _centre(self, band: Band) -> int:
        """The bin nearest to the band's centre whose phase repeats with each hop, so that the frames join up."""
        step = _MARGIN // 2
        return step * round(band.offset / self._sample_rate * self._size / step)

    def _design(self, band: Band) -> tuple[np.ndarray, np.ndarray]:
        """The bins of the large FFT that the band takes, and its raised-cosine response at each."""
        count = self._size // self.decimation(band)
        bins = fft.fftfreq(count, 1 / count).round().astype(int)
        distance = np.abs(bins * self._sample_rate / self._size - self.residual_offset(band))
        taper = np.clip((distance - band.flat) / (band.stop - band.flat), 0, 1)
        response = np.cos(np.pi / 2 * taper) ** 2 * count / self._size
        return (bins + self._centre(band)) % self._size, response.astype(np.float32)

    def _batch(self) -> tuple[dict[Band, Complexes], float]:
        power = float(np.vdot(self._buffer, self._buffer).real) / self._buffer.size
        overlapping = sliding_window_view(self._buffer, self._size, axis=1)[:, :: self._hop]
        spectra = fft.fft(overlapping)  # (channels, frames, bins)
        self._filled = 2 * self._margin  # the overlap starts the next batch
        self._buffer[:, : self._filled] = self._buffer[:, -self._filled :]
        outputs = {}
        for band, (bins, response) in self._filters.items():
            margin = len(bins) // _MARGIN
            frames = fft.ifft(spectra.take(bins, axis=-1) * response, overwrite_x=True)
            outputs[band] = frames[..., margin:-margin].reshape(len(frames), -1)
        return outputs, power

"""Keeps only the strongest path of each station's bursts, by the Doppler shifts of the moving array.

A small array cannot resolve an echo some degrees from the direct path. But as it moves, each path's phase turns at its
own rate, so a Fourier transform along the route separates them. That takes each burst's unknown carrier phase. As in a
radar's autofocus, the right phases are those that make the Doppler spectrum sparse.
"""

import numpy as np
from scipy import fft
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d

from ..core.geometry import Complexes, Floats, Indices
from ..radio.array import unit_vectors
from .measurements import Measurements
from .spectrum import steering_matrices

# These gave the least errors of bearings and stations in ray-traced halls and racks, with rings of 5 and 8.
_FOCUS_LENGTH = 8.0  # m of progress in a frame of the autofocus
_FILTER_FRAMES = 2  # of those, in a frame of the filter
_LEVEL_SMOOTHING = 0.25  # frames, as a standard deviation
_BEAM_SMOOTHING = 0.5  # frames, likewise for the covariance from which the autofocus starts
_BEAMS = np.radians(np.arange(-30, 31, 3))  # from the station's azimuth
_FEWEST_BURSTS = 16  # in a frame; fewer do not separate the paths
_MOST_BURSTS = 96  # in a frame; bounds the time
_OVERLAP = 4  # frames that hold each burst
_LOADING = 0.1  # share of an element's power, for Capon's beamformer
_FLOOR = 0.1  # of the mean power; weaker Doppler bins count as empty
_ROUNDS = 6  # of reweighting
_OVERRELAXATION = 1.5  # factor on each step, since reweighting alone falls short
_DAMPING = 1e-3  # share of the Hessian's diagonal; a phase that all bursts share is free
_SELECTIVITY = 2.0  # a bin's gain is its share of the strongest bin's power, to this power


def strongest_paths(bursts: Measurements, stations: Indices, progress: Floats) -> tuple[Complexes, np.ndarray]:
    """The (bursts, elements) `aligned` responses, and (bursts,) whether each had enough neighbours to be filtered.

    The array is calibrated, and the bursts lie evenly along the route.
    """
    aligned = bursts.aligned()
    is_filtered = np.zeros(len(bursts), bool)
    for station in np.unique(stations):
        rows = np.flatnonzero(stations == station)
        frames = max(float(np.ptp(progress[rows])) / _FOCUS_LENGTH, 1.0)
        length = int(min(len(rows) / frames, _MOST_BURSTS) / _OVERLAP) * _OVERLAP
        if length < _FEWEST_BURSTS:
            continue
        # The level's slow change is taken out, and its fading is kept.
        amplitudes = bursts.amplitudes[rows]
        fading = amplitudes / np.sqrt(gaussian_filter1d(amplitudes**2, _LEVEL_SMOOTHING * length))
        series = _phased_to_beam(aligned[rows] * fading[:, None], bursts[rows], length)
        aligned[rows] = _filtered(_focused(series, length), _FILTER_FRAMES * length)
        is_filtered[rows] = True
    return aligned / np.linalg.norm(aligned, axis=1, keepdims=True), is_filtered


def _phased_to_beam(series: Complexes, bursts: Measurements, length: int) -> Complexes:
    """Turns each of the aligned responses so that Capon's strongest beam near the station has a steady phase.

    A beam straight at the station would make up a path from there, where there is none.
    """
    elements = series.shape[1]
    covariances = gaussian_filter1d(series[:, :, None] * series[:, None].conj(), _BEAM_SMOOTHING * length, axis=0)
    toward = unit_vectors(bursts.azimuths[:, None] + _BEAMS, bursts.elevations[:, None]).swapaxes(0, 1)
    steering = steering_matrices(bursts.array.positions, bursts.wavelengths, toward)
    steering *= bursts.steering().conj()[..., None]
    beams = np.linalg.solve(elements * covariances + _LOADING * np.eye(elements), steering)
    strongest = (steering.conj() * beams).real.sum(axis=1).argmin(axis=1)
    outputs = (beams[np.arange(len(series)), :, strongest].conj() * series).sum(axis=1, keepdims=True)
    return np.asarray(series * np.exp(-1j * np.angle(outputs)))


def _focused(series: Complexes, length: int) -> Complexes:
    """Turns each burst so as to lower the sum of the Doppler bins' log powers, by reweighted least squares."""
    count = len(series)
    rows, taper = _frames(count, length)
    first, second = np.triu_indices(length)
    lags = second - first
    earlier = rows[:, first].ravel()
    later = rows[:, second].ravel()
    in_band = (lags * count + rows[:, first]).ravel()
    for _ in range(_ROUNDS):
        frames = (series[rows] * taper[..., None]).astype(np.complex64)
        powers = _powers(_spectra(frames))
        weights = 1 / (powers + _FLOOR * powers.mean(axis=1, keepdims=True))
        # The weighted sum of the powers is a Hermitian form in the bursts' phasors, with these entries.
        products = (frames.conj() @ frames.swapaxes(1, 2))[:, first, second]
        entries = (products * fft.fft(weights)[:, lags]).ravel()
        gradient = np.bincount(earlier, entries.imag, count) - np.bincount(later, entries.imag, count)
        hessian = np.bincount(in_band, entries.real, length * count).reshape(length, count)  # its diagonals
        hessian[0] *= 1 + _DAMPING
        step = solveh_banded(hessian, -gradient, lower=True).clip(-1, 1)
        series = series * np.exp(1j * _OVERRELAXATION * step)[:, None]
    return series


def _filtered(series: Complexes, length: int) -> Complexes:
    """Suppresses all but each frame's strongest Doppler bins, and joins the frames by overlap and add."""
    rows, taper = _frames(len(series), length)
    spectra = _spectra(series[rows] * taper[..., None])
    powers = _powers(spectra)
    gains = (powers / powers.max(axis=1, keepdims=True)) ** _SELECTIVITY
    frames = fft.ifft(spectra * gains[..., None], axis=1)[:, :length]
    filtered = np.zeros_like(series)
    np.add.at(filtered, rows, frames * taper[..., None])
    return np.asarray(filtered / np.bincount(rows.ravel(), taper.ravel() ** 2)[:, None])


def _frames(count: int, length: int) -> tuple[Indices, Floats]:
    """(frames, length) rows of a series of `count` bursts, and Hann's window, which is zero beyond its ends."""
    hop = length // _OVERLAP
    rows = np.arange(hop - length, count, hop)[:, None] + np.arange(length)
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    return rows.clip(0, count - 1), window * ((rows >= 0) & (rows < count))


def _spectra(frames: Complexes) -> Complexes:
    """(frames, bins, elements), padded so that no lag wraps around."""
    return np.asarray(fft.fft(frames, 2 * frames.shape[1], axis=1))


def _powers(spectra: Complexes) -> Floats:
    return np.asarray((spectra.real**2 + spectra.imag**2).sum(axis=2))

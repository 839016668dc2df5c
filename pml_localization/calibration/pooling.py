"""Pools each station's bursts along the way, for bearings that are sharper than any one burst gives.

In one burst, an echo within the beam bends the bearing. Over some metres its phase drifts against the direct path's, so
in the bursts' covariance the two are separate sources, and Capon's beamformer can null the echo. The array turns and
moves meanwhile, so pooling takes a trajectory that is nearly right.
"""

from dataclasses import replace

import numpy as np

from .batch_fit import BatchFit
from .likelihood import Likelihoods
from .solver import first_guess

_MOST_ELEMENTS = 32  # a larger array takes long, and tells the echoes apart in a single burst
_SPACING = 1.0  # m of progress between two pooled measurements of a station
_WINDOW = 3.0  # m of progress, as a standard deviation; an echo from nearly the same direction drifts slowly
_WINDOW_END = 2.5  # standard deviations
_MOST_ROUNDS = 4  # of pooling and fitting in turn
_SETTLED = 0.3  # nats; a round that gains less is the last


def pooled_optimum(fit: BatchFit, blurs: tuple[float, ...] = ()) -> BatchFit:
    """As `fit.optimized`, but for the pooled bursts. The result has the same kind of parameters, and fewer rows."""
    best = fit
    for _ in range(_MOST_ROUNDS):
        start = _pooled(replace(fit, parameters=best.parameters))
        best = start.optimized(blurs)
        if best.score < start.score + _SETTLED:
            break
    return best


def _pooled(fit: BatchFit) -> BatchFit:
    bursts = fit.measurements()
    elements = len(bursts.array)
    if elements > _MOST_ELEMENTS:
        return fit
    bursts = bursts.corrected(first_guess(bursts))
    stations = fit.drive.stations
    progress = fit.motion.given.progress_at(fit.drive.capture_times)
    cells = (progress // _SPACING).astype(int) * len(fit.drive.installation.names) + stations
    _, centres, cell_of_burst = np.unique(cells, return_index=True, return_inverse=True)

    # Take each burst's direct path out, put that of the window's centre in, and average.
    aligned = bursts.aligned()
    steering = bursts[centres].steering()
    covariances = np.zeros((len(centres), elements, elements), complex)
    for index, centre in enumerate(centres):
        distances = (progress - progress[centre]) / _WINDOW
        rows = np.flatnonzero((stations == stations[centre]) & (np.abs(distances) < _WINDOW_END))
        weights = fit.weights[rows] * np.exp(-(distances[rows] ** 2) / 2)
        focused = aligned[rows] * steering[index]
        covariances[index] = (focused.T * weights) @ focused.conj() / weights.sum()

    return replace(
        fit,
        drive=fit.drive[centres],
        likelihoods=Likelihoods.of_covariances(bursts[centres], covariances),
        weights=np.bincount(cell_of_burst, fit.weights).astype(float),
    )

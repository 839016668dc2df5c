"""Finds the channel errors with which a few plane waves explain every burst, one of them from the station."""

import numpy as np

from ..core.geometry import Complexes, Floats
from .measurements import Measurements
from .spectrum import covariances, direction_grid, steering_matrices, updated_powers, with_unit_power

_REWEIGHTINGS = 4  # rounds that favour the bursts with few echoes
_CLEAN = 0.05  # share of a burst's power in echoes, below which it counts no more for being cleaner
_ROUNDS = 8  # of refining; the phases then move by under a tenth of a degree
_DIRECT_SHARE = 0.5  # of a burst's power that the direct path starts with


def solve(measurements: Measurements) -> Complexes:
    """Each channel's gain and phase, but for a factor that all share."""
    return _refine(measurements, first_guess(measurements))


def first_guess(measurements: Measurements) -> Complexes:
    """What the bursts have in common once the direct path is taken out. Needs no starting point."""
    gains = measurements.levels()
    levelled = measurements.corrected(gains)
    aligned = levelled.aligned()
    common = levelled.principal_component()[1]
    for _ in range(_REWEIGHTINGS):
        echo_shares = 1 - np.abs(aligned @ common.conj()) ** 2
        common = levelled.principal_component(1 / (_CLEAN + echo_shares))[1]
    return gains * np.exp(1j * np.angle(common))


def _refine(measurements: Measurements, errors: Complexes) -> Complexes:
    """Learns each burst's waves and the errors in turn, so that a lasting echo is not learnt as an error."""
    array = measurements.array
    grid = direction_grid(array, float(np.median(measurements.wavelengths)))
    echoes = steering_matrices(array.positions, measurements.wavelengths, grid)
    direct = measurements.steering().astype(np.complex64)[..., None]
    steering = np.concatenate([direct, echoes], axis=-1)
    powers = np.full((len(measurements), 1 + grid.shape[1]), (1 - _DIRECT_SHARE) / grid.shape[1], np.float32)
    powers[:, 0] = _DIRECT_SHARE
    for _ in range(_ROUNDS):
        responses = with_unit_power(measurements.corrected(errors).responses)
        powers = updated_powers(powers, steering, responses)
        errors = errors * _remaining_errors(responses, covariances(steering, powers), np.sqrt(measurements.weights))
    return errors


def _remaining_errors(responses: Complexes, covariance: Complexes, weights: Floats) -> Complexes:
    """One Gauss-Newton step on the likelihood of (bursts, elements, 1) Gaussian responses, each of unknown level."""
    elements = responses.shape[1]
    # With the channels multiplied by the factors c, a burst's squared Mahalanobis length is c^H Q c.
    forms = responses.conj() * np.linalg.inv(covariance) * responses.swapaxes(1, 2)
    lengths = forms.sum(axis=(1, 2)).real
    form = elements * np.average(forms / lengths[:, None, None], axis=0, weights=weights)
    gradient = form.sum(axis=1)
    phases = np.linalg.solve(form.real, gradient.imag)
    log_gains = np.linalg.solve(form.real + np.eye(elements), gradient.real - 1)  # the 1 is from the determinant
    return np.asarray(np.exp(log_gains + 1j * phases))


def phase_uncertainty(measurements: Measurements) -> float:
    """RMS in radians, by a jackknife over the groups. Errs on the high side, since it does without `_refine`."""
    groups = np.unique(measurements.groups)
    if len(groups) < 2:
        return np.inf
    without_each = np.array([first_guess(measurements[measurements.groups != group]) for group in groups])
    ratios = without_each / first_guess(measurements)
    phases = np.angle(ratios * ratios.sum(axis=1, keepdims=True).conj())
    return float(np.sqrt((len(groups) - 1) * phases.var(axis=0).mean()))


def disagreement(measurements: Measurements) -> float:
    """RMS phase in radians between the solutions for two halves of the groups."""
    halves = np.unique(measurements.groups, return_inverse=True)[1] % 2
    if not halves.any():
        return np.inf
    ratios = solve(measurements[halves == 0]) / solve(measurements[halves == 1])
    return float(np.angle(ratios * ratios.sum().conj()).std())

"""What one burst has to say about the channel errors, once its own paths are allowed to move."""

import numpy as np

from ..core.geometry import Floats
from ..radio.array import unit_vectors
from ..radio.plane_waves import Paths
from .sightings import Sightings

_DIRECT_STDDEV = 0.015  # rad between a direct path and the reference
_DIRECT_ELEVATION_STDDEV = 0.03  # rad more, since the ground's echo shifts it
_ECHO_STDDEVS = 1.0, 0.3  # rad of direction and elevation: free, but for keeping the equations regular
_RIDGE = 0.01  # keeps two waves from cancelling each other with huge amplitudes


class BurstFit:
    """One burst as a sum of waves, linearised in their directions, elevations and amplitudes."""

    def __init__(self, seen: Sightings, row: int, paths: Paths) -> None:
        response, count = seen.responses[row], len(paths.directions)
        phases, slopes = _phases(seen, row, paths)
        steering = np.exp(1j * phases)
        gram = steering.conj().T @ steering + _RIDGE * len(response) * (count > 1) * np.eye(count)
        amplitudes = np.linalg.solve(gram, steering.conj().T @ response)
        self._model = steering @ amplitudes
        self._rest = response - self._model
        turning = slopes * np.tile(1j * steering * amplitudes, 2)
        self._adjoint = np.hstack([turning, steering, 1j * steering]).conj().T
        targets, variances = _prior(seen, row, paths)
        self._targets = np.r_[targets.ravel(), np.zeros(2 * count)]
        self._pull = np.r_[1 / variances.ravel(), np.full(2 * count, len(response))]
        freedom = max(2 * len(response) - 3 * count - 1, 1)
        self.variance = max(np.vdot(self._rest, self._rest).real / freedom, seen.noise[row] / 2)

    def normal_equations(self, variance: float) -> tuple[Floats, Floats]:
        """Curvature and gradient over each channel's log gain and then each phase, with the waves eliminated."""
        adjoint = self._adjoint / variance
        coupling = adjoint * self._model
        coupling = np.hstack([coupling.real, -coupling.imag])
        absorbed = np.linalg.solve((adjoint @ self._adjoint.conj().T).real + np.diag(self._pull), coupling).T
        own = self._model.conj() * self._rest / variance
        curvature = np.diag(np.tile(np.abs(self._model) ** 2 / variance, 2)) - absorbed @ coupling
        gradient = np.r_[own.real, own.imag] - absorbed @ ((adjoint @ self._rest).real + self._pull * self._targets)
        return curvature, gradient


def _phases(seen: Sightings, row: int, paths: Paths) -> tuple[Floats, Floats]:
    """(elements, paths) of each wave, and (elements, 2 * paths) their derivatives by direction and by elevation."""
    positions, elevations = seen.array.centred * (2 * np.pi / seen.wavelengths[row]), paths.elevations
    if seen.array.axis is not None:
        along, up = positions[:, :2] @ seen.array.axis[:, None], positions[:, 2:]
        slopes = np.hstack([along * np.ones_like(elevations), up * np.cos(elevations)])
        return along * paths.directions + up * np.sin(elevations), slopes
    sideways = unit_vectors(paths.directions + np.pi / 2, np.zeros_like(elevations)) * np.cos(elevations)
    upwards = unit_vectors(paths.directions, elevations + np.pi / 2)
    return positions @ unit_vectors(paths.directions, elevations), positions @ np.hstack([sideways, upwards])


def _prior(seen: Sightings, row: int, paths: Paths) -> tuple[Floats, Floats]:
    """(2, paths) how far each direction and elevation should move, and with what variance.

    The path nearest to the station is drawn to it, and let go when it is far, as it is when the station is blocked.
    """
    misses = seen.misses(row, paths)
    targets, variances = np.zeros((2, len(misses))), np.outer(np.square(_ECHO_STDDEVS), np.ones(len(misses)))
    nearest = np.abs(misses).argmin()
    miss = misses[nearest]
    variance = _DIRECT_STDDEV**2 + miss**2 / 2 + (miss**2 / (4 * _DIRECT_STDDEV)) ** 2
    targets[0, nearest], variances[0, nearest] = miss, variance
    rise = (abs(seen.elevations[row]) if seen.array.level else seen.elevations[row]) - paths.elevations[nearest]
    variance += _DIRECT_ELEVATION_STDDEV**2 + rise**2 / 2
    if variance < variances[1, nearest]:
        targets[1, nearest], variances[1, nearest] = rise, variance
    return targets, variances

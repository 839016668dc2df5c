"""What one burst has to say about the channel errors, once its own paths are allowed to move."""

import numpy as np

from ..core.geometry import Floats
from ..radio.array import unit_vectors
from ..radio.plane_waves import Paths
from .measurements import Measurements

_DIRECT_STDDEV = 0.015  # rad between a direct path and the station's direction
_DIRECT_ELEVATION_STDDEV = 0.03  # rad more, since the ground's echo shifts it
_ECHO_STDDEV = 1.0  # rad; an echo's direction is free, but for keeping the equations regular
_ECHO_ELEVATION_STDDEV = 0.3  # rad, likewise
_RIDGE = 0.01  # keeps two waves from cancelling each other with huge amplitudes


class BurstFit:
    """One burst as a sum of waves, linearised in their directions, elevations, and real and imaginary amplitudes."""

    def __init__(self, measurements: Measurements, row: int, paths: Paths) -> None:
        response = measurements.responses[row]
        elements = len(response)
        count = len(paths.directions)
        phases, slopes = _phases(measurements, row, paths)
        steering = np.exp(1j * phases)
        ridge = _RIDGE * elements if count > 1 else 0.0
        amplitudes = np.linalg.solve(steering.conj().T @ steering + ridge * np.eye(count), steering.conj().T @ response)
        self._model = steering @ amplitudes
        self._residual = response - self._model

        by_angles = slopes * np.tile(1j * steering * amplitudes, 2)
        self._jacobian = np.hstack([by_angles, steering, 1j * steering])
        means, variances = _prior(measurements, row, paths)
        self._prior_means = np.concatenate([means.ravel(), np.zeros(2 * count)])
        self._prior_precisions = np.concatenate([1 / variances.ravel(), np.full(2 * count, elements)])
        freedom = max(2 * elements - 3 * count - 1, 1)
        self.variance = max(np.vdot(self._residual, self._residual).real / freedom, measurements.noise[row] / 2)

    def normal_equations(self, variance: float) -> tuple[Floats, Floats]:
        """Curvature and gradient over each channel's log gain and then each phase.

        The waves' own parameters are eliminated by a Schur complement.
        """
        adjoint = self._jacobian.conj().T / variance
        wave_curvature = (adjoint @ self._jacobian).real + np.diag(self._prior_precisions)
        wave_gradient = (adjoint @ self._residual).real + self._prior_precisions * self._prior_means
        channel_curvature = np.diag(np.tile(np.abs(self._model) ** 2 / variance, 2))
        correlation = self._model.conj() * self._residual / variance
        channel_gradient = np.concatenate([correlation.real, correlation.imag])

        products = adjoint * self._model
        coupling = np.hstack([products.real, -products.imag])
        absorbed = np.linalg.solve(wave_curvature, coupling).T
        return channel_curvature - absorbed @ coupling, channel_gradient - absorbed @ wave_gradient


def _phases(measurements: Measurements, row: int, paths: Paths) -> tuple[Floats, Floats]:
    """(elements, paths) of each wave, and (elements, 2 * paths) their derivatives by direction and by elevation."""
    array = measurements.array
    positions = array.centred * (2 * np.pi / measurements.wavelengths[row])
    elevations = paths.elevations
    if array.axis is not None:
        along = positions[:, :2] @ array.axis[:, None]
        up = positions[:, 2:]
        slopes = np.hstack([along * np.ones_like(elevations), up * np.cos(elevations)])
        return along * paths.directions + up * np.sin(elevations), slopes
    sideways = unit_vectors(paths.directions + np.pi / 2, np.zeros_like(elevations)) * np.cos(elevations)
    upwards = unit_vectors(paths.directions, elevations + np.pi / 2)
    return positions @ unit_vectors(paths.directions, elevations), positions @ np.hstack([sideways, upwards])


def _prior(measurements: Measurements, row: int, paths: Paths) -> tuple[Floats, Floats]:
    """(2, paths) how far each direction and elevation should move, and with what variance.

    The path nearest to the station is drawn to it. The further off it is, the less so, since it is then likely NLOS.
    """
    residuals = measurements.residuals(row, paths)
    means = np.zeros((2, len(residuals)))
    variances = np.outer([_ECHO_STDDEV**2, _ECHO_ELEVATION_STDDEV**2], np.ones(len(residuals)))
    nearest = np.abs(residuals).argmin()
    residual = residuals[nearest]
    variance = _DIRECT_STDDEV**2 + residual**2 / 2 + (residual**2 / (4 * _DIRECT_STDDEV)) ** 2
    means[0, nearest] = residual
    variances[0, nearest] = variance

    elevation = measurements.elevations[row]
    rise = (abs(elevation) if measurements.array.level else elevation) - paths.elevations[nearest]
    variance += _DIRECT_ELEVATION_STDDEV**2 + rise**2 / 2
    if variance < variances[1, nearest]:
        means[1, nearest] = rise
        variances[1, nearest] = variance
    return means, variances

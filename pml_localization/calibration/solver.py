"""Finds the channel errors with which a few plane waves explain every burst, one of them from the station."""

import numpy as np

from ..geometry import Complexes, Floats
from ..radio.paths import PathFinder
from ..radio.plane_waves import Paths
from .sightings import Sightings, toward

_REWEIGHTINGS = 4
_CLEAN = 0.05  # share of a burst's power in echoes, below which it counts no more for being cleaner
_ROUNDS = 5
_OWN_PULL = 0.7  # how much of each view's own pull is taken for chance; all of it would stop a little early
_PATHS, _ELEMENTS_PER_PATH = 3, 4  # for a small and for a large array; more would explain the channel errors away
_CLEANEST = 10  # percent of the bursts; none counts for much more than these
_DIRECT_STDDEV = 0.015  # rad between a direct path and the reference
_ELEVATION_STDDEVS = 0.03, 0.3  # rad, of a direct path (which the ground's echo shifts) and of an echo
_LONGEST_STEP = 0.3  # rad, or its like in gain; the linear model holds no further


def solve(sightings: Sightings) -> Complexes:
    """Each channel's gain and phase, but for a factor that all share."""
    return _refine(sightings, _first_guess(sightings))


def _first_guess(sightings: Sightings) -> Complexes:
    """What the bursts have in common once the direct path is taken out. Needs no starting point."""
    gain = sightings.levels()
    level = sightings.corrected(gain)
    rest, common = level.relative(), level.common()[1]
    for _ in range(_REWEIGHTINGS):
        common = level.common(1 / (1 + _CLEAN - np.abs(rest @ common.conj()) ** 2))[1]
    return gain * np.exp(1j * np.angle(common))


def _refine(sightings: Sightings, errors: Complexes) -> Complexes:
    """Gauss-Newton over the errors and every burst's paths, so that a lasting echo is not learnt as an error."""
    count, views = len(errors), np.unique(sightings.views, return_inverse=True)[1]
    finder = PathFinder(sightings.array, max(_PATHS, count // _ELEMENTS_PER_PATH))
    for _ in range(_ROUNDS):
        seen = sightings.corrected(errors)
        fits = [_BurstFit(seen, row, finder.find(seen.burst(row), seen.elevations[row])) for row in range(len(seen))]
        floor = float(np.percentile([fit.variance for fit in fits], _CLEANEST))
        curvature, gradients = np.zeros((2 * count, 2 * count)), np.zeros((views.max() + 1, 2 * count))
        for fit, view, weight in zip(fits, views, np.sqrt(seen.weights), strict=True):
            fit_curvature, fit_gradient = fit.normal_equations(fit.variance + floor)
            curvature += weight * fit_curvature
            gradients[view] += weight * fit_gradient
        # A gain or phase that all channels share changes nothing, and the damping leaves it alone.
        steps = np.linalg.solve(curvature + 1e-6 * curvature.trace() / count * np.eye(2 * count), gradients.T)
        # Go only as far as the views pull together: a real array's response also varies with direction.
        pulls = gradients @ steps
        if (common_pull := pulls.sum() - _OWN_PULL * pulls.trace()) <= 0:
            break
        step = (common_pull / pulls.sum() * steps.sum(axis=1)).clip(-_LONGEST_STEP, _LONGEST_STEP)
        errors = errors * np.exp(step[:count] + 1j * step[count:])
    return errors


def phase_uncertainty(sightings: Sightings) -> float:
    """RMS in radians, by leaving out each view in turn. Errs on the high side, since it does without `_refine`."""
    views = np.unique(sightings.views)
    if len(views) < 2:
        return np.inf
    ratios = np.array([_first_guess(sightings[sightings.views != view]) for view in views]) / _first_guess(sightings)
    phases = np.angle(ratios * ratios.sum(axis=1, keepdims=True).conj())
    return float(np.sqrt((len(views) - 1) * phases.var(axis=0).mean()))


def disagreement(sightings: Sightings) -> float:
    """RMS phase in radians between the solutions for two halves of the views."""
    halves = np.unique(sightings.views, return_inverse=True)[1] % 2
    if not halves.any():
        return np.inf
    ratios = solve(sightings[halves == 0]) / solve(sightings[halves == 1])
    return float(np.angle(ratios * ratios.sum().conj()).std())


class _BurstFit:
    """One burst as a sum of waves, linearised in their directions and amplitudes."""

    def __init__(self, seen: Sightings, row: int, paths: Paths) -> None:
        response, count = seen.responses[row], len(paths.directions)
        positions = seen.array.centred * (2 * np.pi / seen.wavelengths[row])
        misses = seen.misses(row, paths)
        # The nearest path is drawn to the reference, and let go when it is far: the station may be blocked.
        nearest = np.abs(misses).argmin()
        squared = misses[nearest] ** 2
        direct_variance = _DIRECT_STDDEV**2 + squared / 2 + (squared / (4 * _DIRECT_STDDEV)) ** 2
        variances, targets = np.ones(count), np.zeros(count)
        variances[nearest], targets[nearest] = direct_variance, misses[nearest]
        if seen.array.axis is not None:
            slopes = np.outer(positions[:, :2] @ seen.array.axis, np.ones(count))
            steering = np.exp(1j * slopes * paths.directions)
        else:
            azimuths, elevations = paths.directions, paths.elevations
            steering = np.exp(1j * positions @ toward(azimuths, elevations))
            sideways = toward(azimuths + np.pi / 2, 0 * elevations) * np.cos(elevations)
            slopes = positions @ np.hstack([sideways, toward(azimuths, elevations + np.pi / 2)])
            variances, targets = (
                np.r_[variances, np.full(count, _ELEVATION_STDDEVS[1] ** 2)],
                np.r_[targets, 0 * targets],
            )
            rise = (abs(seen.elevations[row]) if seen.array.level else seen.elevations[row]) - elevations[nearest]
            if (variance := direct_variance + _ELEVATION_STDDEVS[0] ** 2 + rise**2 / 2) < variances[-1]:
                variances[count + nearest], targets[count + nearest] = variance, rise
        ridge = 0.01 * len(response) * (count > 1)  # keeps two waves from cancelling each other
        amplitudes = np.linalg.solve(steering.conj().T @ steering + ridge * np.eye(count), steering.conj().T @ response)
        self._model = steering @ amplitudes
        self._rest = response - self._model
        waves = np.tile(1j * steering * amplitudes, slopes.shape[1] // count)
        self._adjoint = np.hstack([slopes * waves, steering, 1j * steering]).conj().T
        self._pull = np.r_[1 / variances, np.full(2 * count, len(response))]
        self._targets = np.r_[targets, np.zeros(2 * count)]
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

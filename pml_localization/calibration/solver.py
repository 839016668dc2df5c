"""Finds the channel errors with which a few plane waves explain every burst, one of them from the station."""

import numpy as np

from ..core.geometry import Complexes, Floats
from ..radio.paths import PathFinder
from .burst_fit import BurstFit
from .measurements import Measurements

_REWEIGHTINGS = 4  # rounds that favour the bursts with few echoes
_CLEAN = 0.05  # share of a burst's power in echoes, below which it counts no more for being cleaner
_ROUNDS = 5  # of Gauss-Newton, at the most
_BY_CHANCE = 0.7  # share of each group's own gradient that is taken for chance; all of it would stop a little early
_PATHS = 3  # in a burst on a small array; more would explain the channel errors away
_ELEMENTS_PER_PATH = 4  # likewise on a large one
_CLEANEST = 10  # percent of the bursts; none counts for much more than these
_DAMPING = 1e-6  # of the mean curvature; it holds the gain and phase that all channels share, which change nothing
_LONGEST_STEP = 0.3  # rad, or its like in gain; the linear model holds no further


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
    """Gauss-Newton over the errors and every burst's paths, so that a lasting echo is not learnt as an error."""
    count = len(errors)
    finder = PathFinder(measurements.array, max(_PATHS, count // _ELEMENTS_PER_PATH))
    for _ in range(_ROUNDS):
        curvature, gradients = _normal_equations(measurements.corrected(errors), finder)
        damping = _DAMPING * curvature.trace() / count * np.eye(2 * count)
        steps = np.linalg.solve(curvature + damping, gradients.T)
        # Go only as far as the groups agree: a real array's response also varies with direction.
        gains = gradients @ steps  # (groups, groups) what each one's step gains for each other
        agreed = gains.sum() - _BY_CHANCE * gains.trace()
        if agreed <= 0:
            break
        step = np.clip(agreed / gains.sum() * steps.sum(axis=1), -_LONGEST_STEP, _LONGEST_STEP)
        errors = errors * np.exp(step[:count] + 1j * step[count:])
    return errors


def _normal_equations(measurements: Measurements, finder: PathFinder) -> tuple[Floats, Floats]:
    """Over the log gains and then the phases: the curvature of all bursts, and the gradient of each group."""
    fits = []
    for row, elevation in enumerate(measurements.elevations):
        fits.append(BurstFit(measurements, row, finder.find(measurements.burst(row), elevation)))
    least_variance = float(np.percentile([fit.variance for fit in fits], _CLEANEST))
    groups = np.unique(measurements.groups, return_inverse=True)[1]
    unknowns = 2 * len(measurements.array)
    curvature = np.zeros((unknowns, unknowns))
    gradients = np.zeros((groups.max() + 1, unknowns))
    for fit, group, weight in zip(fits, groups, np.sqrt(measurements.weights), strict=True):
        fit_curvature, fit_gradient = fit.normal_equations(fit.variance + least_variance)
        curvature += weight * fit_curvature
        gradients[group] += weight * fit_gradient
    return curvature, gradients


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

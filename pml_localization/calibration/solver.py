"""Finds the channel errors with which a few plane waves explain every burst, one of them from the station."""

import numpy as np

from ..core.geometry import Complexes
from ..radio.paths import PathFinder
from .burst_fit import BurstFit
from .sightings import Sightings

_REWEIGHTINGS = 4
_CLEAN = 0.05  # share of a burst's power in echoes, below which it counts no more for being cleaner
_ROUNDS = 5
_OWN_PULL = 0.7  # how much of each view's own pull is taken for chance; all of it would stop a little early
_PATHS, _ELEMENTS_PER_PATH = 3, 4  # for a small and for a large array; more would explain the channel errors away
_CLEANEST = 10  # percent of the bursts; none counts for much more than these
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
        fits = [BurstFit(seen, row, finder.find(seen.burst(row), seen.elevations[row])) for row in range(len(seen))]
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

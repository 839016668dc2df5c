"""The one likelihood: how much likelier a look is from a pose than from no pose at all.

One of several paths explains one of the look's peaks, or none does. The first two paths come from the station itself:
the direct one, and one that is diffracted around an edge. The floor plan's reflections follow.
"""

import math

import numpy as np

from ...core.geometry import Floats
from . import model
from .look import Look

DIRECT = 0
DIFFRACTED = 1
REFLECTED = 2  # and all that follow
_GAUSS = 1 / math.sqrt(2 * math.pi)


def excess_level(level: float | Floats, squared_range: Floats, squared_reference_range: Floats) -> Floats:
    """dB by which a station is louder than its reference, beyond what their ranges in free space explain."""
    return level + 10 * np.log10((squared_range + 1) / (squared_reference_range + 1))


def line_of_sight_chance(by_site: Floats, excess: Floats, openness: float = 0.0) -> Floats:
    """The site model's chance, after hearing the station's level. `openness` is in log odds."""
    misfit = np.minimum(((excess - model.USUAL_EXCESS) / model.LEVEL_SPREAD) ** 2, model.MOST_LEVEL_MISFIT)
    in_sight = by_site * np.exp((model.LEVEL_GAIN + openness) - misfit)
    return in_sight / (in_sight + 1 - by_site)


def path_chances(direct: Floats, shares: Floats) -> Floats:
    """(..., paths) that each path is among the peaks. What they leave of 1 is the chance that none is.

    `direct` is the direct path's chance, and `shares` are the reflections' shares of the NLOS power.
    """
    chances = np.empty((*shares.shape[:-1], REFLECTED + shares.shape[-1]), direct.dtype)
    chances[..., DIRECT] = direct
    chances[..., DIFFRACTED] = (1 - direct) * model.DIFFRACTED_CHANCE
    if shares.shape[-1]:
        reflected = model.REFLECTED_CHANCE * shares
        chances[..., DIFFRACTED] *= 1 - reflected.sum(axis=-1)
        chances[..., REFLECTED:] = (1 - direct)[..., None] * reflected
    return chances


def path_variances(look: Look, reflections: int) -> Floats:
    """(paths, peaks) of the direction of each peak, if it is that path."""
    variances = np.empty((REFLECTED + reflections, len(look.variances)))
    blended = model.ECHO_BLENDING * look.variances
    variances[DIRECT] = look.variances
    variances[DIFFRACTED] = blended + model.DIFFRACTION_ERROR**2
    variances[REFLECTED:] = blended + model.REFLECTION_ERROR**2
    return variances


def peak_ratios(look: Look, residuals: Floats, variances: Floats) -> Floats:
    """(..., paths, peaks) likelihood ratio of the look, if each peak is each path."""
    odds = np.empty(variances.shape[-2:], variances.dtype)
    odds[DIRECT] = look.direct_odds
    odds[DIFFRACTED:] = look.echo_odds
    exponents = np.maximum(residuals * residuals / (-2 * variances), -30)  # smaller values are slow, and never matter
    return np.exp(exponents) * (_GAUSS * odds / np.sqrt(variances))

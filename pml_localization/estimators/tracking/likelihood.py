"""The one likelihood: how much likelier a look is from a pose than from no pose at all.

One of the look's peaks comes from the station itself, directly or diffracted around an edge, or none does. The others
are echoes, which come from anywhere or, with a floor plan, from its reflections. The first axis of every array runs
over the looks, the second over poses or directions, and the last over the peaks.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...core.geometry import Floats
from . import model
from .link import FREE_SPACE
from .scan import Looks

_OTHER_FALLS = 0.1  # chance that a level fell for another reason, such as the receiver's gain
_ENDFIRE_SPREAD = 0.2  # squared sine; even along a line's axis, a path over an edge comes in at another elevation
_LEAST_COSINE_ERROR = 0.015  # of the elevation's cosine; what coupling between the elements leaves


@dataclass(frozen=True, eq=False)
class Peaks:
    """What the model makes of each peak, whatever the pose. Arrays are (looks, 1, peaks)."""

    directions: Floats
    periods: Floats
    variances: Floats  # of the direction
    diffraction_variances: Floats  # that a diffracted path adds to those
    direct_odds: Floats  # chance to be the direct path if there is one, over the density of echoes in that direction
    diffracted_odds: Floats  # likewise for a diffracted path
    reflected_chances: Floats  # to be a reflection that a floor plan foresees, if it is an echo
    reflected_odds: Floats  # that chance, over the density of echoes
    has_elevations: bool
    cosines: Floats  # of the elevation
    cosine_variances: Floats

    @classmethod
    def of(cls, looks: Looks) -> "Peaks":
        powers = looks.arrivals.powers[:, None]
        widths = looks.arrivals.widths[:, None]
        directions = looks.arrivals.directions[:, None]
        beamwidths = looks.beamwidths[:, None, None]
        # Echoes come from all around, so they crowd towards the ends of a line.
        sparseness = np.pi * np.sqrt(np.abs(1 - directions**2) + beamwidths / 4) if looks.is_line else 2 * np.pi
        strengths = powers / powers.max(axis=2, keepdims=True)
        # Among walls the direct path is seldom the weaker one, so its chance goes with the square of the power.
        preferences = strengths ** (2 - looks.richness[:, None, None])
        reflected_chances = model.REFLECTED_CHANCE * strengths
        return cls(
            directions=directions,
            periods=looks.periods[:, None, None],
            variances=(model.DIRECTION_ERROR * widths) ** 2,
            diffraction_variances=_diffraction_variances(directions, looks.is_line),
            direct_odds=sparseness * preferences / preferences.sum(axis=2, keepdims=True),
            diffracted_odds=sparseness * strengths / strengths.sum(axis=2, keepdims=True),
            reflected_chances=reflected_chances,
            reflected_odds=sparseness * reflected_chances,
            has_elevations=looks.has_elevations,
            cosines=looks.arrivals.elevation_cosines[:, None] + model.ELEVATION_BIAS,
            cosine_variances=(model.ELEVATION_ERROR * widths) ** 2 + _LEAST_COSINE_ERROR**2,
        )

    def residuals(self, expected: Floats) -> Floats:
        """(looks, n, peaks) bearing residuals from the (looks, n) expected directions."""
        residuals = self.directions - expected[..., None]
        return residuals - self.periods * np.rint(residuals / self.periods)

    def elevation_ratios(self, expected: Floats) -> Floats | float:
        """(looks, n, peaks) for the station's (looks, n) expected cosines, against an echo, which is about level.

        Both densities are Cauchy's, since a peak that blends with the ceiling's echo can be far off.
        """
        if not self.has_elevations:
            return 1.0
        echo_variances = self.cosine_variances + model.ECHO_ELEVATION**2
        as_echo = np.sqrt(echo_variances) / (echo_variances + (self.cosines - 1) ** 2)
        scale = model.ELEVATION_CHANCE * np.sqrt(self.cosine_variances) / as_echo
        return (1 - model.ELEVATION_CHANCE) + scale / (
            self.cosine_variances + (self.cosines - expected[..., None]) ** 2
        )


def _diffraction_variances(directions: Floats, is_line: bool) -> Floats:
    """Towards the ends of a line, an angle changes the direction cosine less and less."""
    if not is_line:
        return np.full(directions.shape, model.DIFFRACTION_ERROR**2)
    squared_sines = np.abs(1 - directions**2)
    return model.LINE_DIFFRACTION_ERROR**2 * (squared_sines + _ENDFIRE_SPREAD)


def normal_density(residuals: Floats, variances: Floats) -> Floats:
    exponents = np.maximum(residuals * residuals / (-2 * variances), -30)  # smaller values are slow, and never matter
    return np.exp(exponents) / np.sqrt(2 * math.pi * variances)


def plan_ratios(echo_ratios: Floats, own_chances: Floats) -> Floats:
    """(looks, n) how much likelier the floor plan makes a look's echoes, which are all peaks but the station's own.

    `echo_ratios` say so for each peak, and `own_chances` are those of being the station's own. The plan may be stale,
    so for some looks it says nothing.
    """
    without_own = 1 + np.einsum("...i,...i->...", own_chances, 1 / echo_ratios - 1)
    together = echo_ratios.prod(axis=-1) * np.maximum(without_own, 0)
    return (1 - model.PLAN_CHANCE) + model.PLAN_CHANCE * together


def log_ranges(squared_distances: Floats, heights: Floats) -> Floats:
    """Of the slant ranges to the stations. Within a metre, a level no longer rises."""
    return 0.5 * np.log(squared_distances + (heights**2 + 1))


def excess_levels(levels: Floats, relative_log_ranges: Floats) -> Floats:
    """dB by which each station is louder than its range explains. Both arguments are relative to the scan's mean."""
    return levels + FREE_SPACE * relative_log_ranges


def level_log_ratios(excess: Floats) -> Floats:
    """A loud station is near, and a quiet one is far. The tails are heavy, since transmitters may differ."""
    return -model.LEVEL_WEIGHT * np.log1p((excess / model.LEVEL_SPREAD) ** 2)


def line_of_sight_chances(usual_log_ranges: Floats, shadows: Floats, richness: Floats) -> Floats:
    """A line of sight is likelier to a station that is near, and that the floor plan does not shade.

    `usual_log_ranges` are relative to the usual range. They are zero for a look that is alone in its scan, whose line
    of sight would otherwise pass for a range. Among rich echoes none of this is known to hold.
    """
    by_range = model.LOS_ODDS - model.BLOCKAGE_RATE * usual_log_ranges
    log_odds = (by_range - model.SHADOW * shadows) * (1 - richness)
    return model.MOST_LOS_CHANCE / (1 + np.exp(-log_odds))


def unblocked_shares(looks: Looks) -> Floats:
    """(looks, 1) factors on the chance of a line of sight. A level that has fallen tells of an obstacle.

    Otherwise a hypothesis whose wheels slip would take the echoes that remain for direct paths.
    """
    falls = looks.falls * (1 - looks.richness)
    return _OTHER_FALLS + (1 - _OTHER_FALLS) / (1 + (falls[:, None] / model.BLOCKAGE_FALL) ** 4)


def lasting_weights(looks: Looks, usual_range: float) -> Floats:
    """(looks,) what each counts for good, once it is no longer recent. Among rich echoes, each is independent."""
    parallax = looks.moved / usual_range + model.TURN_SHARE * looks.turned
    by_motion = np.minimum(parallax / model.ECHO_LIFE, 1)
    return by_motion + (1 - by_motion) * looks.richness * looks.novelties

"""The one likelihood: how much likelier a look is from a pose than from no pose at all.

One of several paths explains one of the look's peaks, or none does. The first two paths come from the station itself:
the direct one, and one that is diffracted around an edge. The floor plan's reflections follow. The first axis of every
array runs over the looks, and the second over poses or directions.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...core.geometry import Floats
from . import model
from .scan import Looks

DIRECT = 0
DIFFRACTED = 1
REFLECTED = 2  # and all that follow
_FREE_SPACE = 20 / math.log(10)  # dB for each e-fold of the range
_MOST_EXCESS = 8.0  # dB; a station that is louder still has a stronger transmitter
_LEAST_EXCESS = -15.0  # dB; and one that is quieter still may have a weaker one
_ELEVATION_TRUST = 0.95  # chance that a peak's elevation means anything
_LEAST_COSINE_ERROR = 0.015  # of the elevation's cosine; what coupling between the elements leaves


@dataclass(frozen=True, eq=False)
class Peaks:
    """What the model makes of each peak, whatever the pose. Arrays are (looks, 1, 1, peaks)."""

    directions: Floats
    periods: Floats
    variances: Floats  # of the direction
    odds: Floats  # chance to be the peak of a given path, over the density of echoes in that direction
    cosines: Floats | None  # of the elevation, where the array measures it
    cosine_variances: Floats

    @classmethod
    def of(cls, looks: Looks) -> "Peaks":
        arrivals = looks.arrivals
        beamwidths = looks.beamwidths[:, None]
        odds = arrivals.powers / arrivals.powers.sum(axis=1, keepdims=True)
        # Echoes come from all around, so they crowd towards the ends of a line.
        odds *= np.pi * np.sqrt(np.abs(1 - arrivals.directions**2) + beamwidths / 4) if looks.is_line else 2 * np.pi
        variances = (model.DIRECTION_ERROR * arrivals.widths) ** 2 + (model.ARRAY_ERROR * beamwidths) ** 2
        cosine_variances = (model.ELEVATION_ERROR * arrivals.widths) ** 2 + _LEAST_COSINE_ERROR**2
        return cls(
            directions=arrivals.directions[:, None, None],
            periods=looks.periods[:, None, None, None],
            variances=variances[:, None, None],
            odds=odds[:, None, None],
            cosines=arrivals.elevation_cosines[:, None, None] + model.ELEVATION_BIAS if looks.has_elevations else None,
            cosine_variances=cosine_variances[:, None, None],
        )

    def residuals(self, expected: Floats) -> Floats:
        """(looks, n, paths, peaks) bearing residuals from the (looks, n, paths) expected directions."""
        residuals = self.directions - expected[..., None]
        return residuals - self.periods * np.rint(residuals / self.periods)

    def path_variances(self, reflections: int) -> Floats:
        """(looks, 1, paths, peaks) of each peak's direction, if it is that path."""
        errors = np.array([0.0, model.DIFFRACTION_ERROR, *[model.REFLECTION_ERROR] * reflections])
        return self.variances + errors[:, None] ** 2

    def elevation_ratios(self, expected: Floats) -> Floats | float:
        """(looks, n, paths, peaks) for the (looks, n, paths) expected cosines, against an echo, which is about level.

        Both densities are Cauchy's, since a peak that blends with the ceiling's echo can be far off.
        """
        if self.cosines is None:
            return 1.0
        echo_variances = self.cosine_variances + model.ECHO_ELEVATION**2
        as_echo = np.sqrt(echo_variances) / (echo_variances + (self.cosines - 1) ** 2)
        scale = _ELEVATION_TRUST * np.sqrt(self.cosine_variances) / as_echo
        return (1 - _ELEVATION_TRUST) + scale / (self.cosine_variances + (self.cosines - expected[..., None]) ** 2)


def normal_density(residuals: Floats, variances: Floats) -> Floats:
    exponents = np.maximum(residuals * residuals / (-2 * variances), -30)  # smaller values are slow, and never matter
    return np.exp(exponents) / np.sqrt(2 * math.pi * variances)


def log_ranges(squared_distances: Floats, heights: Floats) -> Floats:
    """Of the slant ranges to the stations. Within a metre, a level no longer rises."""
    return 0.5 * np.log(squared_distances + (heights**2 + 1))


def excess_levels(levels: Floats, relative_log_ranges: Floats) -> Floats:
    """dB by which each station is louder than its range explains. Both arguments are relative to the scan's mean."""
    return levels + (model.PATH_LOSS * _FREE_SPACE) * relative_log_ranges


def level_log_ratios(excess: Floats) -> Floats:
    """A loud station is near, and a quiet one is far. The tails are heavy, since transmitters may differ."""
    return -model.LEVEL_WEIGHT * np.log1p((excess / model.LEVEL_SPREAD) ** 2)


def line_of_sight_chances(usual_log_ranges: Floats, excess: Floats, shadows: Floats, richness: Floats) -> Floats:
    """A line of sight is likelier to a station that is near, that is loud, and that the floor plan does not shade.

    `usual_log_ranges` are relative to the usual range. They are zero for a look that is alone in its scan, whose line
    of sight would otherwise pass for a range. Among rich echoes none of this is known to hold.
    """
    by_range = model.LINE_OF_SIGHT - model.BLOCKAGE_RATE * usual_log_ranges
    by_level = model.LOUDNESS * np.minimum(np.maximum(excess, _LEAST_EXCESS), _MOST_EXCESS)
    log_odds = (by_range + by_level - model.SHADOW * shadows) * (1 - richness)
    return model.MOST_SIGHT_CHANCE / (1 + np.exp(-log_odds))


def nlos_chances(shares: Floats) -> tuple[Floats, Floats]:
    """Without a line of sight: the chance of the diffracted path, and of each reflection. The rest is that of neither.

    `shares` are the reflections' shares of the NLOS power, along the last axis.
    """
    reflected = model.REFLECTED_CHANCE * shares
    return model.DIFFRACTED_CHANCE * (1 - reflected.sum(axis=-1)), reflected


def lasting_weights(looks: Looks, usual_range: float) -> Floats:
    """(looks,) what each counts for good, once it is no longer recent. Among rich echoes, each is independent."""
    by_way = np.minimum(looks.moved / (model.ECHO_LIFE * usual_range), 1)
    return by_way + (1 - by_way) * looks.richness * looks.novelties

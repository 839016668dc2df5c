"""The likelihood ratios of some looks, tabulated over the direction and the elevation from which a path is expected.

They are of single precision, which is twice as fast.
"""

from typing import NamedTuple

import numpy as np

from ...core.geometry import Floats
from . import model
from .likelihood import Peaks, normal_density


class ByPeak(NamedTuple):
    """A row for each look and direction, or each look and elevation, and a column for each peak."""

    direct: Floats
    diffracted: Floats
    reflected: Floats  # what a reflection with all the echoes' power adds to the peak's ratio of 1
    elevation: Floats


class Tables(NamedTuple):
    by_direction: Floats  # (looks, directions) of the direct path, whatever its elevation
    direct: Floats  # (looks, elevations, directions)
    diffracted: Floats
    by_peak: ByPeak | None  # a floor plan weighs each peak on its own


def tabulate(peaks: Peaks, directions: Floats, sines: Floats, blurs: Floats, has_plan: bool) -> Tables:
    """`sines` are of the elevations, and `blurs` are (looks,) variances that widen each look's peaks."""
    residuals = _peaks_first(peaks.residuals(directions[None]))
    variances = _peaks_first(peaks.variances + blurs[:, None, None])
    direct = _peaks_first(peaks.direct_odds) * normal_density(residuals, variances)
    diffracted_variances = variances + _peaks_first(peaks.diffraction_variances)
    diffracted = _peaks_first(peaks.diffracted_odds) * normal_density(residuals, diffracted_variances)
    elevation = np.ones((len(direct), len(sines), direct.shape[1]), np.float32)
    elevation *= peaks.elevation_ratios(np.sqrt(1 - sines**2)[None])

    by_peak = None
    if has_plan:
        densities = normal_density(residuals, variances + model.REFLECTION_ERROR**2)
        reflected = _peaks_first(peaks.reflected_odds) * densities - _peaks_first(peaks.reflected_chances)
        by_peak = ByPeak(
            direct=_rows(direct.transpose(0, 2, 1)),
            diffracted=_rows(diffracted.transpose(0, 2, 1)),
            reflected=_rows(reflected.transpose(0, 2, 1)),
            elevation=_rows(elevation),
        )
    return Tables(
        by_direction=direct.sum(axis=1), direct=elevation @ direct, diffracted=elevation @ diffracted, by_peak=by_peak
    )


def _peaks_first(values: Floats) -> Floats:
    """From (looks, directions, peaks) to (looks, peaks, directions), since NumPy is fastest along a long last axis."""
    return np.ascontiguousarray(values.transpose(0, 2, 1), np.float32)


def _rows(values: Floats) -> Floats:
    return np.ascontiguousarray(values).reshape(-1, values.shape[2])

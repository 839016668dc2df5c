"""What one burst says about the direction of its station, and how far to believe it."""

import cmath
import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...core.geometry import Complexes, Floats
from ...inputs.odometry import Travel

# Scatter is the error from echoes too close to the direct path to be told from it, in beamwidths.
SCATTER = 0.3  # until it has been learnt
_BIAS, _LEAST_BIAS = 1.15, 0.02  # the error that lasts: as a share of the scatter, and in beamwidths
_FINEST = 2e-4  # rad; no site is surveyed better
# Errors have heavy tails: each path is a narrow Gaussian and a wide one.
_WIDTHS, _PARTS = np.array([[1.0], [3.5]]) ** 2, np.array([[0.75], [0.25]])

# Among walls the direct path is mostly the strongest: its chance grows with this power of its share. The search
# multiplies many bursts in which the same reflection may be stronger, so it prefers less.
PREFERENCE, _TABLE_PREFERENCE = 3.5, 0.5

TABLE = 512  # directions
_BLUR = 0.02  # rad, for the size of the search's cells
_TABLE_MISS = 0.15
_BEAM_SHARPNESS, _PATHS_IN_DIFFUSE = 6.0, 0.3  # log likelihood of a perfect beam; weight that the paths then keep


@cache
def table_directions(cone: bool) -> Floats:
    return ((np.arange(TABLE) + 0.5) * 2 / TABLE - 1) * (1.0 if cone else np.pi)


@dataclass(frozen=True, eq=False, slots=True)
class Sighting:
    """A mixture over where the direct path arrived: (2, paths) for the narrow and the wide part of each path."""

    station: int
    position: tuple[float, float, float]  # of the station; z is its height above the array
    travel: Travel
    array: tuple[complex, complex]  # its place in the base frame, and the unit vector that directions count from
    cone: bool  # directions are cones and not azimuths
    period: float
    directions: Floats  # (paths,)
    fit_variances: Floats  # (paths,)
    beamwidth: float
    most_scatter: float
    fade: float  # the link's usual amplitude over this burst's; bearings stray most where the paths cancel
    shares: Floats  # (paths,) of the strongest path's power
    miss: float  # chance that the direct path is not among them, although the station is in view
    power: float | None  # dB as received; None when the receiver levels its bursts
    novelty: float  # 1 for a burst that is independent of the station's last one, 0 for a repeat
    richness: float  # 1 among many echoes alike, as scattering that does not last makes them; 0 among walls
    diffuseness: float  # 1 when a few plane waves describe the station's bursts badly
    response: Complexes  # of unit length
    beams: Complexes  # (TABLE, elements) matched filters of unit length

    def array_from(self, now: Travel) -> tuple[complex, complex]:
        """`array` in the base frame of another time."""
        then, (lever, facing) = self.travel, self.array
        back = cmath.rect(1, then.yaw - now.yaw)
        return complex(then.x - now.x, then.y - now.y) * cmath.rect(1, -now.yaw) + lever * back, facing * back

    def variances(self, scatter: float) -> Floats:
        """(2, paths)"""
        return _WIDTHS * (self.fit_variances + ((self._in_directions(scatter) * self.fade) ** 2 + _FINEST**2))

    def odds(self, preference: float) -> Floats:
        """(2, paths) chance to be the direct path, over the density of echoes at that direction."""
        chances = self.shares ** (preference * (1 - self.richness))
        # Echoes come from all around, so they crowd towards the ends of a line.
        sparseness = np.sqrt(np.abs(1 - self.directions**2) + 0.02) if self.cone else 2
        return _PARTS * (chances * (sparseness * (np.pi / chances.sum())))

    def bias(self, scatter: float) -> float:
        """Standard deviation of the error that the station's next bursts will share."""
        return math.hypot(_BIAS * self._in_directions(scatter), _LEAST_BIAS * self.beamwidth * (1 - self.richness))

    def _in_directions(self, scatter: float) -> float:
        return min(scatter, self.most_scatter) * self.beamwidth * (1 - self.richness)

    def offsets(self, directions: Floats) -> Floats:
        """(directions, paths) from each given direction to each path."""
        offsets = self.directions - directions[:, None]
        return offsets - self.period * np.rint(offsets / self.period)

    def log_ratios(self) -> Floats:
        """For each direction of the table, how much likelier the burst is with the station in view there."""
        variances = (self.variances(SCATTER) + _BLUR**2).astype(np.float32)
        offsets = self.offsets(table_directions(self.cone)).T.astype(np.float32)
        kernels = np.exp(np.maximum(offsets * offsets / (-2 * variances[:, :, None]), -30)).reshape(-1, TABLE)
        miss, odds = max(_TABLE_MISS, self.miss), self.odds(_TABLE_PREFERENCE)
        ratios = np.log(miss + (1 - miss) * (odds / np.sqrt(2 * np.pi * variances)).ravel() @ kernels)
        if not self.diffuseness:
            return ratios
        # A diffuse burst splits into waves at random, while its plain beam pattern stays centred on the station.
        beam = _BEAM_SHARPNESS * np.abs(self.beams @ self.response) ** 2
        return ratios + self.diffuseness * (beam - beam.mean() - (1 - _PATHS_IN_DIFFUSE) * ratios)

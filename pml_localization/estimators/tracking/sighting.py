"""What one burst says about the direction of its station, and how far to believe it."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from ...geometry import Floats
from ...odometry import Travel
from ...radio.plane_waves import Paths

# Errors have heavy tails: each path is a narrow Gaussian and a wide one.
_WIDE, _WIDE_SHARE = 3.5, 0.25
_FIT_OPTIMISM = 1.2  # the rest of a burst is not white, so a path is less sure than its fit claims
_FINEST = 2e-4  # rad; no site is surveyed better
_POWER_PREFERENCE = 2.0  # a path's chance to be the direct one grows with this power of its own
# How often the direct path of a station in view is not found: among a few paths, and among many alike.
_MISS, _RICH_MISS = 0.05, 0.3
_FEW, _MANY = 3.0, 7.0  # equally likely paths
_BIAS, _LEAST_BIAS = 0.7, 0.05


@dataclass(frozen=True, eq=False)
class Sighting:
    """A mixture over where the direct path arrived: (2, paths) for the narrow and the wide part of each path."""

    station: int
    position: Floats  # (3,) of the station; z is its height above the array
    travel: Travel
    array: tuple[complex, complex]  # its place in the base frame, and the unit vector that directions count from
    cone: bool  # directions are cones and not azimuths
    period: float
    directions: Floats  # (paths,)
    variances: Floats  # (2, paths)
    odds: Floats  # (2, paths) chance to be the direct path, over the density of echoes at that direction
    miss: float
    bias: float  # standard deviation of the error that the station's next bursts will share
    power: float | None  # dB as received; None when the receiver levels its bursts
    novelty: float  # 1 for a burst that is independent of the station's last one, 0 for a repeat
    richness: float  # 1 when many echoes are alike, as scattering that does not last makes them; 0 for walls

    def array_from(self, now: Travel) -> tuple[complex, complex]:
        """`array` in the base frame of another time."""
        then, (lever, facing) = self.travel, self.array
        back = cmath.rect(1, then.yaw - now.yaw)
        return complex(then.x - now.x, then.y - now.y) * cmath.rect(1, -now.yaw) + lever * back, facing * back

    def offsets(self, directions: Floats) -> Floats:
        """(directions, paths) from each given direction to each path."""
        offsets = self.directions - directions[:, None]
        return offsets - self.period * np.rint(offsets / self.period)

    def log_ratio(self, directions: Floats, blur: float, miss: float) -> Floats:
        """How much likelier the burst is with the station in view in each direction than with echoes alone."""
        variances = self.variances + blur**2
        kernels = np.exp(self.offsets(directions)[:, None] ** 2 / (-2 * variances))
        found = kernels.reshape(len(directions), -1) @ (self.odds / np.sqrt(2 * np.pi * variances)).ravel()
        miss = max(miss, self.miss)
        return np.log(miss + (1 - miss) * found)


def weigh_paths(paths: Paths, cone: bool, scatter: float) -> tuple[Floats, Floats, float, float, float]:
    """A sighting's variances, odds, miss, bias and richness. `scatter` is the error that no fit shows."""
    chance = np.abs(paths.amplitudes / paths.amplitudes[0]) ** (2 * _POWER_PREFERENCE)
    chance /= chance.sum()
    richness = min(max((1 / float(chance @ chance) - _FEW) / (_MANY - _FEW), 0.0), 1.0)
    # Echoes come from all around, so they crowd towards the ends of a line.
    odds = chance * (np.pi * np.sqrt(np.abs(1 - paths.directions**2) + 0.02) if cone else 2 * np.pi)
    variances = (_FIT_OPTIMISM * paths.stddevs) ** 2 + (scatter**2 + _FINEST**2)
    bias = math.hypot(_BIAS * scatter, _LEAST_BIAS * paths.beamwidth * (1 - richness))
    miss = _MISS + richness * (_RICH_MISS - _MISS)
    return (
        np.multiply.outer([1, _WIDE**2], variances),
        np.multiply.outer([1 - _WIDE_SHARE, _WIDE_SHARE], odds),
        miss,
        bias,
        richness,
    )

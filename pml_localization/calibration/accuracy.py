"""How well an array's angles of arrival agree with the stations' directions."""

from dataclasses import dataclass

import numpy as np

from ..core.geometry import Floats
from ..radio.paths import PathFinder
from .measurements import Measurements

ON_TARGET = np.radians(5)  # under a metre at 10 m


@dataclass(frozen=True)
class Accuracy:
    bearing_error: float  # rad; the median, of each burst's strongest path
    on_target: float  # share of the bursts whose strongest path is within ON_TARGET
    direct_share: float  # of a burst's power, in the mean

    @classmethod
    def of(cls, measurements: Measurements) -> "Accuracy":
        shares = np.abs(measurements.aligned().sum(axis=1)) ** 2 / len(measurements.array)
        errors = bearing_errors(measurements)
        return cls(
            bearing_error=float(np.median(errors)),
            on_target=float(np.mean(errors <= ON_TARGET)),
            direct_share=float(shares.mean()),
        )


def bearing_errors(measurements: Measurements) -> Floats:
    """Of each burst's strongest path, in radians. For a line they are as if at its broadside."""
    finder = PathFinder(measurements.array)
    rows = range(len(measurements))
    return np.abs([measurements.residuals(row, finder.find(measurements.burst(row)))[0] for row in rows])

"""A look: the angles of arrival that one station's bursts show over a short stretch of the way.

Planar positions are complex numbers, x + iy. A direction is an azimuth in the array frame or, for a linear array, the
direction cosine along its axis.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.geometry import Complexes, Floats
from ...inputs.odometry import OdometryState


class Transmitter(NamedTuple):
    position: complex  # in the map frame
    height: float  # m above the array


@dataclass(frozen=True, eq=False)
class Look:
    station: int
    transmitter: Transmitter
    reference: Transmitter  # the loudest other station, or this one when it is heard alone
    level: float  # dB over the reference's, which no gain control can change

    travel: OdometryState  # the odometry at the last burst
    place: complex  # of the array, in the odometry's frame
    facing: float  # rad in the odometry's frame: where azimuths count from, or the line's axis
    velocity: complex  # m/s of the array, in the odometry's frame
    turn_rate: float  # rad/s
    moved: float  # m since the station's last look

    is_line: bool
    period: float  # directions this far apart look the same
    directions: Floats  # (peaks,) strongest first
    variances: Floats  # (peaks,) of the error that is new in every look
    lasting_error: float  # standard deviation of the error that the next looks share
    direct_odds: Floats  # (peaks,) chance to be the direct path, over the density of echoes in that direction
    echo_odds: Floats  # (peaks,) the same, for being one given reflection

    novelty: float  # 1 when the echoes' phases are new since the last look, and 0 when that is only repeated
    weight: float  # its share of a fully independent look, when places are compared
    richness: float  # 1 among many equal echoes, of which none lasts; 0 among walls
    is_pushed: bool  # the bursts have changed on one carrier, although the odometry stands
    surprise: float  # nats by which its change speaks for the robot having been carried

    def residuals(self, expected: Floats) -> Floats:
        """(..., peaks) bearing residuals from each expected direction to each peak."""
        residuals = self.directions - expected[..., None]
        return residuals - self.period * np.rint(residuals / self.period)


def directions_to(sights: Complexes, heights: float | Floats, is_line: bool) -> Floats:
    """What the array measures of sources at x + iy in its frame, and at these heights above it."""
    if is_line:
        return sights.real / np.sqrt(sights.real**2 + sights.imag**2 + (heights**2 + 1e-6))
    return np.arctan2(sights.imag, sights.real)

"""A scan: one look at each station that was heard over a short stretch of the drive.

A look is the angles of arrival in one station's bursts. Planar positions are complex numbers, x + iy. A direction is an
azimuth in the array frame or, for a linear array, the direction cosine along its axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...core.geometry import Complexes, Floats, Indices
from ...inputs.odometry import OdometryState
from ...radio.capon import Arrivals


@dataclass(frozen=True, eq=False)
class Looks:
    """The first axis of every array runs over the looks."""

    stations: Indices
    positions: Complexes  # of the stations, in the map frame
    heights: Floats  # m above the array
    levels: Floats  # dB over the mean of the scan, which no gain control can change
    falls: Floats  # dB by which the level lies below the station's recent highest
    places: Complexes  # of the array, in the odometry's frame
    facings: Floats  # rad in the odometry's frame: where azimuths count from, or the line's axis
    moved: Floats  # m since the station's last look; a gap counts only in part
    turned: Floats  # rad since that look
    novelties: Floats  # 1 when the echoes' phases are new since that look, and 0 when it is only repeated
    richness: Floats  # 1 among many equal echoes, of which none lasts; 0 among walls
    beamwidths: Floats
    periods: Floats  # directions this far apart look the same
    arrivals: Arrivals
    is_line: bool
    has_elevations: bool

    def __len__(self) -> int:
        return len(self.stations)

    @classmethod
    def joined(cls, parts: Sequence["Looks"]) -> "Looks":
        names = [each.name for each in fields(cls) if isinstance(getattr(parts[0], each.name), np.ndarray)]
        arrays: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return replace(parts[0], arrivals=Arrivals.joined([part.arrivals for part in parts]), **arrays)


@dataclass(frozen=True, eq=False)
class Scan:
    looks: Looks
    odometry: OdometryState  # the odometry at its end
    velocity: complex  # m/s of the array, in the odometry's frame
    turn_rate: float  # rad/s
    is_pushed: bool  # the bursts have changed on one carrier, although the odometry stands


def directions_to(to_sources: Complexes, heights: float | Floats, is_line: bool) -> Floats:
    """What the array measures of sources at x + iy in its frame, and at these heights above it."""
    if is_line:
        return to_sources.real / np.sqrt(to_sources.real**2 + to_sources.imag**2 + (heights**2 + 1e-6))
    return np.arctan2(to_sources.imag, to_sources.real)

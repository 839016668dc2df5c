"""What a `Localizer` has to tell a person: in words, and as things to draw."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .geometry import Floats


@dataclass(frozen=True)
class Status:
    """Every text starts with a fixed phrase, up to its colon, that docs/troubleshooting.md explains."""

    localized: bool
    summary: str  # without a pose: why, and what is missing
    warnings: tuple[str, ...] = ()
    counts: Mapping[str, int] = field(default_factory=dict)  # messages received and used, poses given
    dropped: Mapping[str, int] = field(default_factory=dict)  # by cause


@dataclass(frozen=True, eq=False)
class Bearings:
    """The paths of a station's latest burst, as the best hypothesis sees them."""

    origin: Floats  # (3,) the array in the map frame
    azimuths: Floats  # (paths,) in the map frame
    direct: int | None  # the path that was associated with the station
    # (n, 3) in the map frame: where the reflections that the floor plan predicted, and that were heard, left a wall
    reflections: Floats = field(default_factory=lambda: np.zeros((0, 3)))


@dataclass(frozen=True, eq=False)
class Scene:
    hypotheses: Floats = field(default_factory=lambda: np.zeros((0, 3)))  # (n, 3) base poses in the map frame
    weights: Floats = field(default_factory=lambda: np.zeros(0))  # (n,) summing to 1
    bearings: Mapping[str, Bearings] = field(default_factory=dict)

"""What walls are made of, as far as a radio wave can tell."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from ..config.simulation import MaterialSettings

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Material:
    permittivity: float  # relative; sets how much is reflected
    transmission: float  # share of the amplitude that passes one wall


# Reinforced. It gives back 45 % of the amplitude head-on, and takes 22 dB, the middle of what NLOS links lose indoors.
CONCRETE = Material(permittivity=7.0, transmission=0.08)
# A mirror. The 40 dB stand for what gets round its edges and through its gaps.
METAL = Material(permittivity=1e7, transmission=0.01)
# Plasterboard or wood. It gives back 24 % of the amplitude head-on, and takes 4 dB.
DRYWALL = Material(permittivity=2.7, transmission=0.6)


def materials_of(names: Sequence[str], settings: MaterialSettings) -> list[Material]:
    """The material of each named wall. Metal goes before drywall, and the rest is concrete."""
    chosen = dict.fromkeys(names, CONCRETE)
    for key, material in (("drywall", DRYWALL), ("metal", METAL)):
        for pattern in getattr(settings, key) or ():
            matching = [name for name in chosen if _matches(name, pattern)]
            if not matching:
                _log.warning("simulation.materials.%s: no wall's name matches %s", key, pattern)
            chosen.update(dict.fromkeys(matching, material))
    return [chosen[name] for name in names]


def _matches(name: str, pattern: str) -> bool:
    """A wall is named model::link::collision. The pattern may stand for any part of that, in any case."""
    return fnmatchcase(f"::{name}::".lower(), f"*::{pattern}::*".lower())

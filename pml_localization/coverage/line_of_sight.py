"""How much of a station's direct path reaches each place."""

from collections.abc import Sequence

import numpy as np

from ..core.geometry import Floats
from ..simulation.materials import Material
from ..world.walls import Walls

LINE_OF_SIGHT = 0.3  # of the amplitude; two sheets of drywall leave more, and concrete far less
_SECTORS = 16  # of azimuth around the station; each is tested only against the walls that reach into it


def transmission(walls: Walls, materials: Sequence[Material], station: Floats, places: Floats) -> Floats:
    """The share of the amplitude that is left at each of the (n, 3) places."""
    log_transmissions = np.log([material.transmission for material in materials])
    width = 2 * np.pi / _SECTORS
    offsets = places - station
    sectors = np.floor(np.arctan2(offsets[:, 1], offsets[:, 0]) / width).astype(int)
    corners = (walls.corners() - station)[..., :2]
    total = np.zeros(len(places))
    for sector in np.unique(sectors):
        right = sector * width
        left = right + width
        past_the_right = (corners @ [-np.sin(right), np.cos(right)] < 0).all(axis=1)
        past_the_left = (corners @ [-np.sin(left), np.cos(left)] > 0).all(axis=1)
        within = ~(past_the_right | past_the_left)
        ends = places[sectors == sector]
        starts = np.tile(station, (len(ends), 1))
        total[sectors == sector] = walls[within].crossings(starts, ends, log_transmissions[within])
    return np.exp(total)

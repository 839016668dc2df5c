"""The floor that a robot can drive on, as places on a square grid."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..core.geometry import Floats, Indices, between, compose
from ..errors import ConfigError
from ..world.floor_plan import FloorPlan
from ..world.walls import Walls

_CLEARANCE = 0.2  # m; no robot comes closer to a wall
_ABOVE_FLOOR = 0.05  # m; keeps the test for obstacles at the base clear of thresholds and mats
_FINEST_CELL = 0.1  # m; of the raster that finds what is connected
_MOST_CELLS = 1_000_000  # of that raster
_FINEST_SPACING = 0.2  # m between places
_MOST_PLACES = 5000  # keeps a proposal to seconds
_SMALLEST_ROOM = 0.1  # share of the largest connected floor; what is smaller is the inside of a shelf, or outdoors


@dataclass(frozen=True, eq=False)
class Floor:
    drivable: NDArray[np.bool_]  # (rows, columns), along the map's y and x
    origin: Floats  # x, y of the place in row 0 and column 0
    spacing: float  # m
    height: float  # m; of the array

    @property
    def places(self) -> Floats:
        """(n, 3) where the array may be, in the order of the drivable cells."""
        flat = self.origin + self.spacing * np.argwhere(self.drivable)[:, ::-1]
        return np.column_stack([flat, np.full(len(flat), self.height)])

    def neighbours(self) -> Indices:
        """(pairs, 2) places that lie side by side."""
        index = self.image(np.arange(self.drivable.sum()))
        along_x = np.column_stack([index[:, :-1].ravel(), index[:, 1:].ravel()])
        along_y = np.column_stack([index[:-1].ravel(), index[1:].ravel()])
        pairs = np.vstack([along_x, along_y])
        return pairs[np.isfinite(pairs).all(axis=1)].astype(int)

    def at_the_edge(self) -> NDArray[np.bool_]:
        """Which places lie next to a wall, an obstacle or the end of the floor."""
        return ~ndimage.binary_erosion(self.drivable)[self.drivable]

    def image(self, values: np.ndarray) -> Floats:
        """A value for each place, laid out on the grid, with NaN elsewhere."""
        image = np.full(self.drivable.shape, np.nan)
        image[self.drivable] = values
        return image


def find_floor(outline: Floats, walls: Walls, plan: FloorPlan | None, height: float) -> Floor:
    """What is clear of the walls and free in the plan, within the rectangle around the (n, 2) outline."""
    low = outline.min(axis=0)
    size = np.ptp(outline, axis=0)
    cell = max(_FINEST_CELL, math.sqrt(size.prod() / _MOST_CELLS), size.max() / _MOST_CELLS)
    columns, rows = np.ceil(size / cell).astype(int)
    x, y = np.meshgrid(low[0] + (np.arange(columns) + 0.5) * cell, low[1] + (np.arange(rows) + 0.5) * cell)
    clear = np.ones(x.shape, bool) if plan is None else _is_free(plan, x, y)
    margin = max(_CLEARANCE, cell / 2)
    for z in (margin + _ABOVE_FLOOR, height):  # the base, and the array
        clear[clear] = ~walls.contain(np.column_stack([x[clear], y[clear], np.full(clear.sum(), z)]), margin)

    rooms, _ = ndimage.label(clear)
    areas = np.bincount(rooms[clear], minlength=1)
    is_large = areas >= _SMALLEST_ROOM * areas.max()
    clear &= is_large[rooms]

    step = math.ceil(max(_FINEST_SPACING / cell, math.sqrt(clear.sum() / _MOST_PLACES)))
    drivable = clear[step // 2 :: step, step // 2 :: step]
    if not drivable.any():
        raise ConfigError("the site has no free floor: check floor_plan, search_area and array.mount")
    return Floor(drivable=drivable, origin=low + (step // 2 + 0.5) * cell, spacing=step * cell, height=height)


def free_outline(plan: FloorPlan) -> Floats:
    """(4, 2) corners, in the map frame, of the rectangle around a plan's free cells."""
    if not plan.free.any():
        raise ConfigError("floor_plan has no free cell: check its negate and free_thresh")
    rows = np.flatnonzero(plan.free.any(axis=1))
    columns = np.flatnonzero(plan.free.any(axis=0))
    corners = [(x, y, 0) for x in (columns[0], columns[-1] + 1) for y in (rows[0], rows[-1] + 1)]
    return compose(plan.origin, plan.resolution * np.array(corners))[:, :2]


def _is_free(plan: FloorPlan, x: Floats, y: Floats) -> NDArray[np.bool_]:
    in_plan = between(plan.origin, np.stack([x, y, np.zeros_like(x)], axis=-1))
    cells = np.floor(in_plan[..., [1, 0]] / plan.resolution).astype(int)
    inside = ((cells >= 0) & (cells < plan.free.shape)).all(axis=-1)
    free = np.zeros(x.shape, bool)
    free[inside] = plan.free[tuple(cells[inside].T)]
    return free

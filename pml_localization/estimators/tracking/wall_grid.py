"""Turns a floor plan into what a ray needs: where the walls are, and which way they face."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...core.geometry import Complexes, Floats
from ...world.floor_plan import FloorPlan
from .site_model import Grid

_CELL = 0.1  # m; finer plans are coarsened to about this, which is a lidar map's own error
_MOST_CELLS = 1_500_000  # of this grid, which then takes about 30 MB
_SPECK = 0.02  # m²; a smaller obstacle is noise in the map, or too thin to matter
_EDGE_BLUR = 1.2  # cells over which a wall's direction is taken
_CORNER_BLUR = 8.0  # cells over which walls are taken to be parallel or square to each other
_SQUARE = 0.5  # rad; a wall that is further than this from square keeps its own direction


@dataclass(frozen=True, eq=False)
class WallGrid:
    """Arrays are (cells,) of the grid. Its border is unknown, and so is all beyond it."""

    grid: Grid
    free: np.ndarray
    occupied: np.ndarray
    clearance: Floats  # m to the nearest occupied cell
    depth: Floats  # m to the nearest free cell
    normals: Complexes  # of the nearest wall in the map frame, up to their sign

    @classmethod
    def of(cls, plan: FloorPlan) -> "WallGrid":
        factor = max(round(_CELL / plan.resolution), math.ceil(math.sqrt(plan.free.size / _MOST_CELLS)), 1)
        cell = plan.resolution * factor
        filled = _coarsened(plan.occupied, factor)
        labels, _ = ndimage.label(filled > 0, np.ones((3, 3)))
        areas = np.bincount(labels.ravel(), filled.ravel()) * cell**2
        occupied = (areas >= _SPECK)[labels] & (filled > 0)
        open_floor = _coarsened(plan.free, factor)
        free = (open_floor + filled > 0.5) & ~occupied

        x, y, yaw = plan.origin
        corner = complex(x, y) - cell * (1 + 1j) * cmath.rect(1, yaw)
        return cls(
            grid=Grid(corner=corner, yaw=yaw, cell=cell, rows=free.shape[0], columns=free.shape[1]),
            free=free.ravel(),
            occupied=occupied.ravel(),
            clearance=_distance_to(occupied, cell),
            depth=_distance_to(free, cell),
            normals=(_normals(open_floor) * cmath.rect(1, yaw)).astype(np.complex64).ravel(),
        )

    def distance_to_floor(self, places: Complexes) -> Floats:
        """Metres to the nearest free cell, also from outside the grid."""
        cells = self.grid.index(places)
        return self.depth[cells] + np.abs(places - self.grid.centres(cells))


def _coarsened(mask: np.ndarray, factor: int) -> Floats:
    """The share of each block of cells that is set, with a border of zeros."""
    rows, columns = mask.shape
    padded = np.pad(mask, ((factor, -rows % factor + factor), (factor, -columns % factor + factor)))
    return padded.reshape(len(padded) // factor, factor, -1, factor).mean(axis=(1, 3), dtype=np.float32)


def _distance_to(mask: np.ndarray, cell: float) -> Floats:
    if not mask.any():
        return np.full(mask.size, cell * max(mask.shape), np.float32)
    return (ndimage.distance_transform_edt(~mask) * cell).astype(np.float32).ravel()


def _normals(free: Floats) -> Complexes:
    """From the structure tensor. A slanted or ragged wall is a staircase of cells, which its neighbours straighten."""
    gradient = ndimage.gaussian_filter(free, _EDGE_BLUR, order=(0, 1))
    gradient = gradient + 1j * ndimage.gaussian_filter(free, _EDGE_BLUR, order=(1, 0))
    # Doubled angles cannot tell the two sides of a wall apart, and quadrupled ones not the two walls of a corner.
    doubled = ndimage.gaussian_filter(gradient**2, _EDGE_BLUR)
    own = np.angle(doubled) / 2
    square = np.angle(ndimage.gaussian_filter(doubled**2, _CORNER_BLUR)) / 4
    off_square = (own - square + np.pi / 4) % (np.pi / 2) - np.pi / 4
    return np.exp(1j * np.where(np.abs(off_square) < _SQUARE, own - off_square, own))

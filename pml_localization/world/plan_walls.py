"""Stands walls on the occupied cells of a floor plan."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import ndimage

from ..core import limits
from ..core.geometry import Floats
from ..errors import ConfigError
from . import frames
from .floor_plan import FloorPlan
from .lines import FACE_PERCENTILES, find_lines
from .surfaces import upright_axes
from .walls import Walls

_TOLERANCE = 0.2  # m; a lidar's walls are this ragged
_TOLERANCE_CELLS = 1.5  # the least tolerance, so that a coarse plan's slanted wall is not a staircase
_SPECK = 0.15  # m; a spot that is no wider is a chair's leg or a stray cell, and hides nothing
_PILLAR = 0.6  # m; a spot that is no wider becomes one box
_MOST_EDGE_CELLS = 1_000_000  # 50 km of wall at 5 cm


def walls_of_plan(plan: FloorPlan, height: float) -> Walls:
    """Walls of one height along the outline of what is occupied. Unknown cells hold none."""
    walls = list(islice(_walls_in_plan_frame(plan, height), limits.WALLS + 1))
    if len(walls) > limits.WALLS:
        raise _too_many_walls()
    x, y, yaw = plan.origin
    return Walls.joined(walls).moved(frames.from_angles((x, y, 0.0), yaw=yaw)).named("floor_plan")


def _walls_in_plan_frame(plan: FloorPlan, height: float) -> Iterator[Walls]:
    outline = plan.occupied & ~ndimage.binary_erosion(plan.occupied, border_value=True)
    if np.count_nonzero(outline) > _MOST_EDGE_CELLS:
        raise _too_many_walls()

    # Small connected spots become one box each, or nothing, and leave the outline.
    spots, _ = ndimage.label(outline, structure=np.ones((3, 3)))
    for label, (rows, columns) in enumerate(ndimage.find_objects(spots), start=1):
        cells = np.array([columns.stop - columns.start, rows.stop - rows.start])
        size = cells * plan.resolution
        if size.max() > _PILLAR:
            continue
        outline[rows, columns] &= spots[rows, columns] != label
        if size.max() > _SPECK and cells.max() > 1:
            centre = np.array([columns.start, rows.start]) * plan.resolution + size / 2
            yield Walls.box(centre=[*centre, height / 2], size=[*size, height])

    if outline.any():
        points = (np.argwhere(outline)[:, ::-1] + 0.5) * plan.resolution
        yield from _straight_walls(points, plan.resolution, height)


def _straight_walls(points: Floats, resolution: float, height: float) -> Iterator[Walls]:
    for line in find_lines(points, tolerance=max(_TOLERANCE, _TOLERANCE_CELLS * resolution)):
        axes = upright_axes(line.direction)
        along = points[line.members] @ axes[0, :2]
        faces = np.percentile(points[line.core] @ axes[1, :2], FACE_PERCENTILES)
        if np.ptp(along) > _SPECK:
            centre = np.array([(along.min() + along.max()) / 2, faces.mean(), height / 2]) @ axes
            size = [np.ptp(along) + resolution, np.ptp(faces) + resolution, height]
            yield Walls.box(centre=centre, size=size, axes=axes)


def _too_many_walls() -> ConfigError:
    return ConfigError(f"floor_plan gives too many walls: the limit is {limits.WALLS}, so crop or clean the map")

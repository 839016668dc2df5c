"""Reduces a surface of triangles to a few upright boxes.

A part that is a box stays one. The rest is sampled: upright triangles become walls along the lines that they form when
seen from above, level ones become slabs, and slopes become steps. Doors and windows stay open.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull

from ..core.geometry import Floats, Indices
from .lines import FACE_PERCENTILES, find_lines
from .rectangles import SAMPLES_TO_CELL, SMALLEST_AREA, cover
from .walls import SMALL, THINNEST, Walls

_TOLERANCE = 0.25  # m; surfaces that lie this close together become one wall
_TOLERANCES_IN_A_SURFACE = 20  # at the least, so that a small object is followed more closely
_UPRIGHT = 0.3  # a triangle whose unit normal has a smaller z is a part of a wall
_LEVEL = 0.95  # and one with a larger z, of a slab
_STEP = 0.6  # m; the height and the depth of the steps that stand for a slope
_MOST_SAMPLES = 400_000  # of one surface; bounds the time and the memory
_SMALLEST_BOX = 3.0  # m² of surface, for a part to be tested for being a box
_SMALLEST_ROOM = 2.2  # m each way; a smaller closed box is solid, and a larger one may be driven in
_BOX_VOLUME_ERROR = 0.01  # share of its bounding box that a part may leave empty and still be a box
_HULL_CORNERS = 500  # the most that are tried for the best heading of a box
_PLASTIC_NUMBER = 1.324717957244746  # steps of its inverse powers fill a square evenly


def walls_of_surface(triangles: Floats) -> Iterator[Walls]:
    """One wall after another for (n, corner, xyz) triangles, in a frame whose z is up."""
    vertices = triangles.reshape(-1, 3)
    bounds = _bounding_box(vertices, _best_axes(vertices))
    width = bounds.sizes[0, :2].max()
    if width <= SMALL:
        yield bounds
        return

    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normal_lengths = np.linalg.norm(normals, axis=1)
    areas = normal_lengths / 2
    remaining = areas > 0
    for members in _large_parts(triangles, areas):
        if box := _as_box(triangles[members]):
            remaining[members] = False
            yield box

    tolerance = min(_TOLERANCE, width / _TOLERANCES_IN_A_SURFACE)
    spacing = max(tolerance / SAMPLES_TO_CELL, np.sqrt(areas[remaining].sum() / _MOST_SAMPLES))
    upright = remaining & (np.abs(normals[:, 2]) < _UPRIGHT * normal_lengths)
    level = remaining & (np.abs(normals[:, 2]) > _LEVEL * normal_lengths)
    sloping = remaining & ~upright & ~level
    found: list[Walls] = []

    def uncovered(chosen: NDArray[np.bool_]) -> Floats:
        """Samples of the chosen triangles that lie in no wall so far."""
        points = _samples(triangles, areas * chosen, spacing)
        return points[~Walls.joined(found).contain(points, margin=tolerance / 2)]

    found += _upright_walls(uncovered(upright), tolerance, spacing)
    found += _level_slabs(uncovered(level), tolerance, spacing)
    found += _steps(uncovered(sloping), spacing)
    yield from found


def upright_axes(direction: Floats) -> Floats:
    """Rows: a level (2,) unit direction, the level one to its left, and up."""
    x, y = direction
    return np.array([[x, y, 0.0], [-y, x, 0.0], [0.0, 0.0, 1.0]])


def _best_axes(points: Floats) -> Floats:
    """The axes of the smallest upright box around the points, which has a side along an edge of their convex hull."""
    flat = points[:, :2] - points[0, :2]
    if len(flat) < 4 or not flat.any():
        return np.eye(3)
    hull = flat[ConvexHull(flat, qhull_options="QJ").vertices]  # QJ lets points on one line pass
    hull = hull[:: 1 + len(hull) // _HULL_CORNERS]
    edges = hull - np.roll(hull, 1, axis=0)
    angles = np.arctan2(edges[:, 1], edges[:, 0])
    along = np.array([np.cos(angles), np.sin(angles)])
    across = np.array([-np.sin(angles), np.cos(angles)])
    areas = (np.ptp(hull @ along, axis=0) + THINNEST) * (np.ptp(hull @ across, axis=0) + THINNEST)
    return upright_axes(along[:, areas.argmin()])


def _bounding_box(points: Floats, axes: Floats) -> Walls:
    local = points @ axes.T
    return _box_between(local.min(axis=0), local.max(axis=0), axes)


def _box_between(low: Floats, high: Floats, axes: Floats) -> Walls:
    return Walls.box(centre=(low + high) / 2 @ axes, size=np.maximum(high - low, THINNEST), axes=axes)


def _large_parts(triangles: Floats, areas: Floats) -> Iterator[Indices]:
    """The triangles of each part. Those that share a corner, to the millimetre, are of one part."""
    millimetres = np.rint(triangles.reshape(-1, 3) * 1000).astype(np.int64)
    keys = millimetres @ [1, 1 << 21, 1 << 42]  # 21 bits hold 2 km
    vertices, corners = np.unique(keys, return_inverse=True)
    corners = corners.reshape(-1, 3)  # each triangle's three vertex numbers
    edge_starts = corners[:, :2].ravel()
    edge_ends = corners[:, 1:].ravel()
    shape = (len(vertices), len(vertices))
    graph = sparse.coo_matrix((np.ones(len(edge_starts)), (edge_starts, edge_ends)), shape=shape)
    _, part_of_vertex = connected_components(graph, directed=False)
    parts = part_of_vertex[corners[:, 0]]
    order = np.argsort(parts)
    counts = np.bincount(parts)
    ends = np.cumsum(counts)
    for part in np.flatnonzero(np.bincount(parts, areas) >= _SMALLEST_BOX):
        yield order[ends[part] - counts[part] : ends[part]]


def _as_box(triangles: Floats) -> Walls | None:
    """The bounding box of a closed surface that fills it, unless that may be a room."""
    vertices = triangles.reshape(-1, 3)
    box = _bounding_box(vertices, _best_axes(vertices))
    volume = abs(np.linalg.det(triangles - box.centres[0]).sum()) / 6  # a signed tetrahedron for each triangle
    size = box.sizes[0]
    smallest_opening = SMALLEST_AREA * size.min()  # m³; a door takes only a tiny share of a long wall
    fills_box = abs(volume - size.prod()) < min(_BOX_VOLUME_ERROR * size.prod(), smallest_opening)
    return box if fills_box and size.min() < _SMALLEST_ROOM else None


def _samples(triangles: Floats, areas: Floats, spacing: float) -> Floats:
    """(n, 3) points that are spread evenly over the triangles, in proportion to the given areas."""
    index = np.arange(int(areas.sum() / spacing**2))
    corners = triangles[np.searchsorted(np.cumsum(areas), (index + 0.5) * spacing**2)]
    shares = index[:, None] / np.array([_PLASTIC_NUMBER, _PLASTIC_NUMBER**2]) % 1
    outside = shares.sum(axis=1) > 1  # in the other half of the parallelogram, which is folded over
    shares[outside] = 1 - shares[outside]
    return corners[:, 0] + np.einsum("ns,nsk->nk", shares, corners[:, 1:] - corners[:, :1])


def _upright_walls(points: Floats, tolerance: float, spacing: float) -> Iterator[Walls]:
    if not len(points):
        return
    for line in find_lines(points[:, :2], max(tolerance, spacing)):
        if len(line.core) * spacing**2 < SMALLEST_AREA / 2:
            continue
        axes = upright_axes(line.direction)
        faces = np.percentile(points[line.core] @ axes[1], FACE_PERCENTILES)
        for low, high in cover(points[line.members] @ axes[[0, 2]].T, spacing):
            yield _box_between(np.insert(low, 1, faces[0]), np.insert(high, 1, faces[1]), axes)


def _level_slabs(points: Floats, tolerance: float, spacing: float) -> Iterator[Walls]:
    """Takes the height with the most surface, again and again."""
    points = points[np.argsort(points[:, 2])]
    while len(points):
        ends = np.searchsorted(points[:, 2], points[:, 2] + 2 * tolerance, side="right")
        start = int(np.argmax(ends - np.arange(len(points))))
        layer = points[start : ends[start]]
        if len(layer) * spacing**2 < SMALLEST_AREA:
            return
        points = np.delete(points, slice(start, ends[start]), axis=0)
        axes = _best_axes(layer)
        faces = np.percentile(layer[:, 2], FACE_PERCENTILES)
        for low, high in cover(layer @ axes[:2].T, spacing):
            if (high - low).min() > 2 * _TOLERANCE:  # or else it is the top of a wall
                yield _box_between(np.append(low, faces[0]), np.append(high, faces[1]), axes)


def _steps(points: Floats, spacing: float) -> Iterator[Walls]:
    if not len(points):
        return
    axes = _best_axes(points)
    layers = (points[:, 2] - points[:, 2].min()) // _STEP
    for number in np.unique(layers):
        layer = points[layers == number]
        bottom = layer[:, 2].min() - THINNEST  # so that no gap opens between two steps
        for low, high in cover(layer @ axes[:2].T, spacing, smallest_cell=_STEP):
            yield _box_between(np.append(low, bottom), np.append(high, layer[:, 2].max()), axes)

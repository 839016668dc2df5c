"""Turns the <geometry> of a collision into walls."""

import math
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ..core import limits
from ..core.geometry import Floats
from ..errors import ConfigError
from . import frames
from .locate import locate
from .meshes import Unreadable, read_triangles
from .sdf import is_true, numbers, numbers_of, text_of
from .walls import SMALL, THINNEST, Walls

_ROUND = ("cylinder", "capsule", "cone", "sphere", "ellipsoid")
_SIDES = 24  # of the polygon that stands for a circle
_EQUAL_AREA_SIDE = math.sqrt(math.pi) / 2  # of the square that is as large as a circle of diameter 1
_WIDEST_SURFACE = limits.SEARCH_SIDE  # m; a wider mesh is in the wrong unit
_THICKEST_DISC = SMALL / 4  # m; a round shape that is no longer becomes one box


@dataclass(frozen=True, eq=False)
class Collision:
    name: str  # model::link::collision
    model: str
    geometry: Element
    pose: Floats  # (4, 4) in the world frame
    folder: Path  # that a mesh's URI counts from

    def mesh_file(self) -> Path | None:
        uri = text_of(self.geometry, "mesh/uri")
        return locate(uri, self.folder) if uri else None


class ShapeReader:
    """Reads each mesh once, and reduces it once for all the copies that are only moved and turned about z."""

    def __init__(self) -> None:
        self._triangles: dict[tuple[Path, str], Floats] = {}  # by file and submesh
        self._reduced: dict[tuple[object, ...], Walls] = {}

    def walls(self, collision: Collision) -> Walls:
        """In the world frame. Raises Unreadable for a shape that gives none though it may be in the way."""
        shape = next((child for child in collision.geometry if ":" not in child.tag), None)
        if shape is None or shape.tag == "empty":
            return Walls()
        if shape.tag == "box":
            return _box(numbers_of(shape, "size", "1 1 1")).moved(collision.pose)
        if shape.tag == "plane":
            return _plane(shape).moved(collision.pose)
        if shape.tag in _ROUND:
            size = _round_size(shape)
            if np.median(size) <= SMALL or size[2] <= _THICKEST_DISC:  # a post, a pipe or a disc
                return _box(size * [_EQUAL_AREA_SIDE, _EQUAL_AREA_SIDE, 1]).moved(collision.pose)
            return self._surface(_round_triangles(shape.tag, size), collision.pose, key=(shape.tag, *size))
        if shape.tag == "polyline":
            triangles = np.concatenate([_polyline_triangles(each) for each in collision.geometry.findall("polyline")])
            return self._surface(triangles, collision.pose, key=(triangles.tobytes(),))
        if shape.tag == "mesh":
            return self._mesh(shape, collision)
        raise Unreadable(f"a <{shape.tag}> is not read")

    def _mesh(self, mesh: Element, collision: Collision) -> Walls:
        file = collision.mesh_file()
        if file is None:
            raise Unreadable(f"{text_of(mesh, 'uri', 'its <uri>')} was not found")
        submesh = text_of(mesh, "submesh/name")
        source = (file.resolve(), submesh)
        if source not in self._triangles:
            self._triangles[source] = read_triangles(file, submesh)
        triangles = self._triangles[source]
        centred = is_true(mesh.findtext("submesh/center"))
        if centred:
            triangles = triangles - (triangles.min(axis=(0, 1)) + triangles.max(axis=(0, 1))) / 2
        scale = numbers_of(mesh, "scale", "1 1 1")
        return self._surface(triangles * scale, collision.pose, key=(source, centred, *scale))

    def _surface(self, triangles: Floats, pose: Floats, key: tuple[object, ...]) -> Walls:
        """`key` tells this surface from any other."""
        from .surfaces import walls_of_surface  # loads SciPy, which a world of boxes need not wait for

        up = pose[2, :3].round(9)  # the world's z in the shape's frame
        tilt = frames.from_rotation_vector(np.zeros(3), _rotation_between(up, np.array([0.0, 0.0, 1.0])))
        key = (*key, *up)
        if key not in self._reduced:
            extent = np.ptp(triangles, axis=(0, 1)).max()
            if extent > _WIDEST_SURFACE:
                raise ConfigError(
                    f"it is {extent:.0f} m across, and the limit is {_WIDEST_SURFACE:.0f} m: "
                    "a mesh in millimetres needs <scale>0.001 0.001 0.001</scale>"
                )
            walls = walls_of_surface(frames.transform(tilt, triangles))
            self._reduced[key] = Walls.joined(islice(walls, limits.WALLS + 1))
        if not self._reduced[key]:
            raise Unreadable("too slender to block")
        return self._reduced[key].moved(pose @ tilt.T)


def _box(size: Floats) -> Walls:
    if size.min() < 0:
        raise ConfigError("its size must not be negative")
    return Walls.box(centre=np.zeros(3), size=np.where(size > 0, size, THINNEST))


def _plane(plane: Element) -> Walls:
    """As large as Gazebo draws it, with its face at the origin."""
    normal = numbers_of(plane, "normal", "0 0 1")
    if not normal.any():
        raise ConfigError("<normal> must not be zero")
    sheet = _box(np.append(numbers_of(plane, "size", "1 1"), THINNEST))
    normal /= np.linalg.norm(normal)
    rotation = _rotation_between(np.array([0.0, 0.0, 1.0]), normal)
    return sheet.moved(frames.from_rotation_vector(-normal * THINNEST / 2, rotation))


def _rotation_between(start: Floats, end: Floats) -> Floats:
    """The rotation vector of the shortest turn between two unit vectors, one of which is along z."""
    axis = np.cross(start, end)
    sine = np.linalg.norm(axis)
    angle = np.arctan2(sine, start @ end)
    return angle * (axis / sine if sine > 1e-9 else np.array([1.0, 0.0, 0.0]))


def _round_size(shape: Element) -> Floats:
    """The size of its bounding box. The defaults are SDFormat's."""
    if shape.tag == "ellipsoid":
        return 2 * numbers_of(shape, "radii", "1 1 1")
    diameter = 2 * numbers_of(shape, "radius", "0.5" if shape.tag == "capsule" else "1")[0]
    length = 0.0 if shape.tag == "sphere" else numbers_of(shape, "length", "1")[0]
    caps = diameter if shape.tag in ("sphere", "capsule") else 0.0
    return np.array([diameter, diameter, length + caps])


def _round_triangles(kind: str, size: Floats) -> Floats:
    """A profile of radii and heights, both as shares of the half size, turned about z."""
    if kind == "cylinder":
        radii = np.array([0, 1, 1, 0])
        heights = np.array([-1, -1, 1, 1])
    elif kind == "cone":
        radii = np.array([0, 1, 0])
        heights = np.array([-1, -1, 1])
    else:
        latitudes = np.linspace(-np.pi / 2, np.pi / 2, _SIDES // 2)
        cap = size[0] / size[2] if kind == "capsule" else 1.0
        radii = np.cos(latitudes)
        heights = cap * np.sin(latitudes) + (1 - cap) * np.sign(latitudes)
    around = np.linspace(0, 2 * np.pi, _SIDES + 1)[:, None]
    grid = np.stack(np.broadcast_arrays(radii * np.cos(around), radii * np.sin(around), heights), axis=-1)
    return _grid_triangles(grid * size / 2)


def _polyline_triangles(polyline: Element) -> Floats:
    """The sides of the closed outline. It needs no lid, since what enters from above must leave by a side."""
    points = [numbers(point.text or "0 0", 2, "<point>") for point in polyline.findall("point")]
    if len(points) < 2:
        raise ConfigError("<polyline> needs two or more points")
    height = numbers_of(polyline, "height", "1")[0]
    return _grid_triangles(np.array([[(x, y, 0.0), (x, y, height)] for x, y in [*points, points[0]]]))


def _grid_triangles(grid: Floats) -> Floats:
    """Two triangles for each cell of a (rows, columns, xyz) grid."""
    lower = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:]], axis=2)
    upper = np.stack([grid[:-1, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=2)
    return np.concatenate([lower, upper]).reshape(-1, 3, 3)

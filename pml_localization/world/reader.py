"""Reads stations and walls from an SDF world. The world frame is the map frame."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ..core import limits
from ..core.geometry import Floats
from ..errors import ConfigError
from .classic import rewrite_classic_elements
from .locate import require
from .meshes import Unreadable
from .sdf import Scope, is_true, text_of
from .shapes import Collision, ShapeReader
from .walls import Walls
from .xml_file import parse

STATION_PREFIX = "station_"
_FLOOR_HEIGHT = 0.1  # m; what rises no higher is a part of the floor


def read_world(path: str | Path) -> "World":
    """Takes a path or a package:// URI."""
    file = require(str(path), "world")
    with _errors_of(file):
        return World(file)


class World:
    """The walls are made when they are first asked for, so a program that wants only the stations reads no mesh."""

    def __init__(self, file: Path) -> None:
        self.file = file
        self.document = parse(file)  # with xacro, <population> and <state> expanded
        self.stations: dict[str, tuple[float, ...]] = {}  # the origin of each model named station_<name>
        self._collisions: list[Collision] = []
        self._left_out: dict[str, str] = {}
        world = self.document.find("world")
        if world is None:
            raise ConfigError("it has no <world>")
        self.classic_tags = rewrite_classic_elements(world, file.parent)  # that were applied, and that gz-sim ignores
        for actor in world.findall("actor"):
            self._left_out[actor.get("name", "")] = "not static"
        self._gather(Scope(world, file.parent), prefix="", origin=np.eye(4), static=False)

    @property
    def walls(self) -> Walls:
        """From the collisions of the static models, stations aside."""
        walls, _ = self._shapes
        return walls

    @property
    def left_out(self) -> dict[str, str]:
        """The models that may stand in the way but are transparent here, wholly or in part, each with the reason."""
        _, left_out = self._shapes
        return left_out

    def _gather(self, scope: Scope, prefix: str, origin: Floats, static: bool) -> None:
        for name, model in scope.models.items():
            pose = origin @ scope.frame(name)
            if name.startswith(STATION_PREFIX):
                self._add_station(name, model, pose)
            elif model.missing:
                self._left_out[prefix + name] = model.missing
            else:
                fixed = static or is_true(model.element.findtext("static"))
                self._add_collisions(prefix + name, model, pose, fixed)
                self._gather(model, prefix=f"{prefix}{name}::", origin=pose, static=fixed)

    def _add_station(self, name: str, model: Scope, pose: Floats) -> None:
        station = name.removeprefix(STATION_PREFIX)
        if station in self.stations:
            raise ConfigError(f"two models are named {name}")
        if model.missing and model.element.find("pose") is None:
            raise ConfigError(f"{name} has no <pose>, and {model.missing}")
        self.stations[station] = tuple(pose[:3, 3].tolist())

    def _add_collisions(self, name: str, model: Scope, origin: Floats, static: bool) -> None:
        if model.element.find("experimental:params") is not None:
            self._left_out[name] = "<experimental:params> is not applied"
        if model.element.find("link/visual") is not None and model.element.find("link/collision") is None:
            self._left_out[name] = "no <collision>"
        anchored = _links_fixed_to_the_world(model.element)
        for link in model.element.findall("link"):
            link_name = link.get("name", "")
            for collision in link.findall("collision"):
                geometry = collision.find("geometry")
                if not static and link_name not in anchored:
                    self._left_out[name] = "not static"
                elif geometry is not None:
                    self._collisions.append(
                        Collision(
                            name=f"{name}::{link_name}::{collision.get('name', '')}",
                            model=name,
                            geometry=geometry,
                            pose=origin @ model.pose_of(collision, link_name),
                            folder=model.folder,
                        )
                    )
                if len(self._collisions) > 2 * limits.WALLS:  # even if half of them are floor
                    raise _too_many_walls()

    @cached_property
    def _shapes(self) -> tuple[Walls, dict[str, str]]:
        reader = ShapeReader()
        left_out = dict(self._left_out)
        parts = []
        count = 0
        with _errors_of(self.file):
            _check_mesh_sizes(self._collisions)
            for collision in self._collisions:
                try:
                    walls = reader.walls(collision)
                except Unreadable as reason:
                    left_out[collision.model] = str(reason)
                    continue
                except ConfigError as error:
                    raise ConfigError(f"{collision.name}: {error}") from None
                tops = walls.corners()[..., 2].max(axis=1)
                walls = walls[tops > _FLOOR_HEIGHT]
                parts.append(walls.named(collision.name))
                count += len(walls)
                if count > limits.WALLS:
                    raise _too_many_walls()
        return Walls.joined(parts), left_out


def _links_fixed_to_the_world(model: Element) -> set[str]:
    joints = model.findall("joint[@type='fixed']")
    return {text_of(joint, "child") for joint in joints if text_of(joint, "parent") == "world"}


def _check_mesh_sizes(collisions: list[Collision]) -> None:
    """Before any is read, so that the refusal comes at once."""
    files = filter(None, (collision.mesh_file() for collision in collisions))
    sizes = {file.resolve(): file.stat().st_size for file in files}
    if sum(sizes.values()) > limits.MESH_BYTES:
        largest = max(sizes, key=sizes.__getitem__)
        raise ConfigError(
            f"its collision meshes have {sum(sizes.values()) / 1e6:.0f} MB, and the limit is "
            f"{limits.MESH_BYTES / 1e6:.0f} MB: simplify {largest.name}, or use floor_plan with simulation.wall_height"
        )


def _too_many_walls() -> ConfigError:
    return ConfigError(
        f"it gives too many walls, and the limit is {limits.WALLS}: "
        "simplify its collisions, or use floor_plan with simulation.wall_height"
    )


@contextmanager
def _errors_of(file: Path) -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise ConfigError(f"world {file}: its includes or its relative_to attributes form a loop") from None
    except ConfigError as error:
        raise ConfigError(f"world {file}: {error}") from None

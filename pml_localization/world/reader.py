"""Reads stations and walls from an SDF world. The world frame is the map frame."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.geometry import Floats
from ..errors import ConfigError
from .locate import require
from .sdf import Scope, is_true, numbers, parse
from .walls import Walls

STATION_PREFIX = "station_"


@dataclass(frozen=True, eq=False)
class World:
    stations: dict[str, tuple[float, ...]]  # the origin of each model named station_<name>
    walls: Walls  # the box collisions of the other static models
    left_out: tuple[str, ...]  # what may stand in the way but is transparent here, each with the reason


def read_world(path: str | Path) -> World:
    """Takes a path or a package:// URI."""
    file = require(str(path), "world")
    try:
        element = parse(file).find("world")
        if element is None:
            raise ConfigError("it has no <world>")
        contents = _Contents()
        contents.gather(Scope(element, file.parent), np.eye(4), static=False)
    except RecursionError:
        raise ConfigError(f"world {file}: its includes or its relative_to attributes form a loop") from None
    except ConfigError as error:
        raise ConfigError(f"world {file}: {error}") from None
    poses = np.reshape(contents.poses, (-1, 4, 4))
    sizes = np.reshape(contents.sizes, (-1, 3))
    walls = Walls(poses[:, :3, 3], sizes, poses[:, :3, :3].transpose(0, 2, 1), tuple(contents.names))
    return World(contents.stations, walls, tuple(dict.fromkeys(contents.left_out)))


class _Contents:
    def __init__(self) -> None:
        self.stations: dict[str, tuple[float, ...]] = {}
        self.poses: list[Floats] = []
        self.sizes: list[list[float]] = []
        self.names: list[str] = []
        self.left_out: list[str] = []

    def gather(self, scope: Scope, origin: Floats, static: bool) -> None:
        for name, model in scope.models.items():
            pose = origin @ scope.frame(name)
            if name.startswith(STATION_PREFIX):
                self._add_station(name, model, pose)
            elif model.missing:
                self.left_out.append(f"{name} ({model.missing} was not found)")
            else:
                fixed = static or is_true(model.element.findtext("static"))
                self._add_boxes(name, model, pose, fixed)
                self.gather(model, pose, fixed)

    def _add_station(self, name: str, model: Scope, pose: Floats) -> None:
        station = name.removeprefix(STATION_PREFIX)
        if station in self.stations:
            raise ConfigError(f"two models are named {name}")
        if model.missing and model.element.find("pose") is None:
            raise ConfigError(f"{name} has no <pose>, and {model.missing} was not found")
        self.stations[station] = tuple(pose[:3, 3].tolist())

    def _add_boxes(self, name: str, model: Scope, origin: Floats, static: bool) -> None:
        for link in model.element.findall("link"):
            for collision in link.findall("collision"):
                if collision.find("geometry/plane") is not None:
                    continue
                if not static or (box := collision.find("geometry/box")) is None:
                    self.left_out.append(f"{name} ({'a collision is no box' if static else 'not static'})")
                    continue
                size = numbers(box.findtext("size") or "1 1 1", 3, f"<size> in {name}")
                if min(size) <= 0:
                    raise ConfigError(f"<size> in {name} must be positive")
                self.poses.append(origin @ model.pose_of(collision, link.get("name", "")))
                self.sizes.append(size)
                self.names.append(f"{name}::{link.get('name')}::{collision.get('name')}")

"""The walls that a site file describes: a world's or a floor plan's, and a ceiling."""

import logging
from collections import defaultdict

import numpy as np

from ..config.simulation import Simulation
from ..config.site import Config
from ..errors import ConfigError
from ..world.floor_plan import read_floor_plan
from ..world.reader import read_world
from ..world.walls import Walls

_log = logging.getLogger(__name__)

CEILING = "ceiling"  # its name among the walls
_CEILING_THICKNESS = 0.2  # m
_CEILING_OVERHANG = 100.0  # m beyond the walls and the stations, so that the robot stays below it
_NAMES_SHOWN = 3  # of the models that are left out for one reason


def site_walls(config: Config, settings: Simulation, world_file: str | None) -> Walls:
    if settings.wall_height is not None:
        if not config.floor_plan:
            raise ConfigError("simulation.wall_height needs floor_plan, the map that the walls are taken from")
        from ..world.plan_walls import walls_of_plan  # loads SciPy, which a world of boxes need not wait for

        walls = walls_of_plan(read_floor_plan(config.floor_plan), settings.wall_height)
    else:
        walls = _world_walls(world_file) if world_file else Walls()
    if settings.ceiling_height is not None:
        walls = Walls.joined([walls, _ceiling(settings.ceiling_height, config, walls)])
    return walls


def _world_walls(file: str) -> Walls:
    world = read_world(file)
    names_by_reason = defaultdict(list)
    for name, reason in world.left_out.items():
        names_by_reason[reason].append(name)
    for reason, names in names_by_reason.items():
        more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
        _log.warning("The signal passes through %s%s: %s", ", ".join(names[:_NAMES_SHOWN]), more, reason)
    if world.classic_tags:
        tags = " and ".join(world.classic_tags)
        _log.warning("The radio applies the world's %s, which gz-sim does only under gazebo.launch.py", tags)
    return world.walls


def _ceiling(height: float, config: Config, walls: Walls) -> Walls:
    for name, station in config.stations.items():
        if station.position[2] > height:
            raise ConfigError(f"simulation.ceiling_height is {height:g} m, which is below the station {name}")
    stations = [station.position for station in config.stations.values()]
    covered = np.vstack([*stations, *walls.corners()] or [np.zeros(3)])[:, :2]
    middle = (covered.min(axis=0) + covered.max(axis=0)) / 2
    size = np.ptp(covered, axis=0) + 2 * _CEILING_OVERHANG
    ceiling = Walls.box(centre=[*middle, height + _CEILING_THICKNESS / 2], size=[*size, _CEILING_THICKNESS])
    return ceiling.named(CEILING)

"""The walls that a site file describes."""

import logging

import numpy as np

from ..config.simulation import Simulation
from ..config.site import Config
from ..errors import ConfigError
from ..world.reader import read_world
from ..world.walls import Walls

_log = logging.getLogger(__name__)

_CEILING_THICKNESS = 0.2  # m
_CEILING_OVERHANG = 100.0  # m beyond the walls and the stations, so that the robot stays below it


def site_walls(config: Config, settings: Simulation, world_file: str | None) -> Walls:
    if settings.channel == "paper":
        return Walls()
    walls = Walls()
    if world_file:
        world = read_world(world_file)
        if world.left_out:
            _log.warning("The signal passes through: %s", ", ".join(world.left_out))
        walls = world.walls
    if settings.ceiling_height is not None:
        walls = Walls.joined([walls, _ceiling(settings.ceiling_height, config, walls)])
    return walls


def _ceiling(height: float, config: Config, walls: Walls) -> Walls:
    for name, station in config.stations.items():
        if station.position[2] > height:
            raise ConfigError(f"simulation.ceiling_height is {height:g} m, which is below the station {name}")
    stations = [station.position for station in config.stations.values()]
    covered = np.vstack([stations, walls.corners().reshape(-1, 3)])[:, :2]
    middle = (covered.min(axis=0) + covered.max(axis=0)) / 2
    size = np.ptp(covered, axis=0) + 2 * _CEILING_OVERHANG
    ceiling = Walls.box(centre=[*middle, height + _CEILING_THICKNESS / 2], size=[*size, _CEILING_THICKNESS])
    return ceiling.named("ceiling")

"""Reads a site's floor, walls and array, and predicts what any set of stations would give on it."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..config.reader import WorldSettings, build, config_from, is_absent
from ..config.simulation import SimulatorSettings
from ..config.site import Config
from ..core.geometry import LIGHT_SPEED, Floats, Indices
from ..errors import ConfigError
from ..radio.array import AntennaArray
from ..simulation.radio import carriers_of
from ..simulation.scenarios import Site
from ..simulation.site_walls import CEILING, site_walls
from ..world.floor_plan import FloorPlan, read_floor_plan
from ..world.reader import read_world
from .accuracy import ErrorModel
from .floor import find_floor, free_outline
from .line_of_sight import LINE_OF_SIGHT, transmission

_log = logging.getLogger(__name__)

_ARRAY_HEIGHT = 0.5  # m; when the mount comes from TF
_ABOVE_ANY_STATION = 100.0  # m


@dataclass(frozen=True, eq=False)
class Coverage:
    """What some stations give at each place of the floor."""

    line_of_sight: Indices  # (places,) how many of them are in line of sight
    information: Floats  # (places, 3, 3) Fisher information on x, y and yaw

    def __add__(self, other: "Coverage") -> "Coverage":
        return Coverage(
            line_of_sight=self.line_of_sight + other.line_of_sight, information=self.information + other.information
        )


class Predictor:
    """`stations` are those of the site file. `coverage` takes any, so that others can be tried."""

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        self.site = _read_site(parameters)
        config = self.site.config
        self.stations = {name: np.array(station.position) for name, station in config.stations.items()}
        plan = read_floor_plan(config.floor_plan) if config.floor_plan else None
        self.floor = find_floor(self._outline(plan), self.site.walls, plan, _array_height(config))
        self.array = AntennaArray.from_settings(config.array)
        self.wavelength = _wavelength(parameters, self.site, self.array)
        self.model = ErrorModel(self.floor, self.site.walls, self.array, self.wavelength)

    def coverage(self, stations: Iterable[Floats]) -> Coverage:
        places = self.floor.places
        total = Coverage(line_of_sight=np.zeros(len(places), int), information=np.zeros((len(places), 3, 3)))
        for station in stations:
            transmitted = transmission(self.site.walls, self.site.materials, station, places)
            total += Coverage(
                line_of_sight=(transmitted >= LINE_OF_SIGHT).astype(int),
                information=self.model.information(station, transmitted),
            )
        return total

    def errors(self, coverage: Coverage) -> Floats:
        return self.model.errors(coverage.information)

    def _outline(self, plan: FloorPlan | None) -> Floats:
        """(n, 2) points that the floor lies between."""
        if plan is not None:
            return free_outline(plan)
        if area := self.site.config.search_area:
            west, east, south, north = area
            return np.array([[west, south], [east, north]])
        walls = self.site.walls[np.array([name != CEILING for name in self.site.walls.names], bool)]
        outline = np.vstack([walls.corners().reshape(-1, 3), *self.stations.values()])[:, :2]
        if not len(outline) or not np.ptp(outline, axis=0).all():
            raise ConfigError("nothing says where the floor is: give floor_plan, a world with walls, or search_area")
        return outline


def _read_site(parameters: Mapping[str, Any]) -> Site:
    """Unlike the simulator's, this site may have no station yet, and a floor plan's walls need no height."""
    world = build(WorldSettings, parameters).world
    config = build(Config, parameters)
    if config.stations or (world and read_world(world).stations):
        config = config_from(parameters)
    settings = replace(build(SimulatorSettings, parameters).simulation, channel="geometric")
    if config.floor_plan and not world and settings.wall_height is None:
        _log.info("Taking all that floor_plan shows to be taller than the stations; simulation.wall_height lowers it")
        settings = replace(settings, wall_height=_ABOVE_ANY_STATION)
    return Site(config=config, settings=settings, walls=site_walls(config, settings, world))


def _array_height(config: Config) -> float:
    if config.array.mount is None:
        _log.warning("array.mount is absent: taking the array to be %g m above the floor", _ARRAY_HEIGHT)
        return _ARRAY_HEIGHT
    return config.array.mount[2]


def _wavelength(parameters: Mapping[str, Any], site: Site, array: AntennaArray) -> float:
    """The simulator's default carrier says nothing about a real site, so it counts only where the file gives it."""
    if site.settings.hop_frequencies or not is_absent(parameters.get("simulation.carrier_frequency")):
        return LIGHT_SPEED / float(np.mean(carriers_of(site.settings)))
    if carrier := site.config.calibration.carrier_frequency:
        return LIGHT_SPEED / carrier
    wavelength = 2 * array.spacing
    _log.info(
        "Taking the carrier to be %.0f MHz, where the elements are half a wavelength apart; "
        "simulation.carrier_frequency sets another",
        LIGHT_SPEED / wavelength / 1e6,
    )
    return wavelength

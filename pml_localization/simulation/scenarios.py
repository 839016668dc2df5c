"""Drives that are ready to use: a user's site, the demo's warehouse, and the paper's scenario."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from ..config.parameter_file import read_parameters
from ..config.reader import WorldSettings, build, config_from
from ..config.simulation import Simulation, SimulatorSettings, WheelErrors
from ..config.site import ArraySettings, Config, InitialPose, OdometrySettings, Station
from ..core.geometry import LIGHT_SPEED
from ..world.locate import require
from ..world.walls import Walls
from .channels import Channel, GeometricChannel, PaperChannel
from .drive import Drive
from .materials import Material, materials_of
from .radio import Radio
from .route import Route
from .site_walls import CEILING, site_walls

WAREHOUSE = "package://pml_localization/config/warehouse.yaml"

_INSIDE_WALL = 0.001  # m; a station that is less deep in a wall hangs on its face

_PAPER_SECONDS = 8.0
_PAPER_STATIONS = {"ahead": (72.0, 18.0, 0.0), "beside": (25.0, -9.0, 0.0)}  # chosen here; the paper names no places
_PAPER_SPEED_NOISE = 0.1  # share of each speed reading
_PAPER_START = (13.0, 7.0)  # m
_PAPER_SPEEDS = (25, 50, 50, 25)  # km/h, at the start and after each third
_PAPER_LATERAL_ACCELERATION = -0.025  # m/s², to the left
_PAPER_HALF_AREA = 20.0  # m; half of the search area's side
_PAPER_AREA_OFFSET = 8.0  # m along each axis; the most that the area's centre lies from the start
_PAPER_ROUTE_POINTS = 801  # one every 10 ms


@dataclass(frozen=True, eq=False)
class Site:
    config: Config
    settings: Simulation
    walls: Walls

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, Any]) -> "Site":
        config = config_from(parameters)
        settings = build(SimulatorSettings, parameters).simulation
        world = build(WorldSettings, parameters).world
        walls = Walls() if settings.channel == "paper" else site_walls(config, settings, world)
        return cls(config=config, settings=settings, walls=walls)

    def report(self, logger: Any) -> None:
        """Tells a Python or a ROS logger what was read, and what of it is probably a mistake."""
        walls = sum(name != CEILING for name in self.walls.names)
        logger.info(f"Read {_counted(walls, 'wall')} and {_counted(len(self.config.stations), 'station')}")
        if not walls and self.settings.channel != "paper":
            logger.warning("There are no walls: give a world that has some, or floor_plan and simulation.wall_height")
        for name, station in self.config.stations.items():
            if self.walls.contain(np.array([station.position]), margin=-_INSIDE_WALL)[0]:
                logger.warning(f"The station {name} is inside a wall, which weakens all of its signal: move it out")

    @cached_property
    def materials(self) -> list[Material]:
        return materials_of(self.walls.names, self.settings.materials)

    @cached_property
    def channel(self) -> Channel:
        return PaperChannel() if self.settings.channel == "paper" else GeometricChannel(self.walls, self.materials)

    def radio(self) -> Radio:
        return Radio(self.config, self.settings, self.channel)

    def drive(self, duration: float = math.inf) -> Drive:
        route = Route.from_settings(self.settings)
        return Drive(config=self.config, settings=self.settings, route=route, channel=self.channel, duration=duration)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def read_site_file(uri: str, namespace: str = "") -> dict[str, Any]:
    """The parameters that the file gives to the node `radio_simulator`."""
    return read_parameters([require(uri, "site")], str(PurePosixPath("/", namespace, "radio_simulator")))


def warehouse_drive(duration: float = math.inf, seed: int = 0, changes: Mapping[str, Any] | None = None) -> Drive:
    """The demo's drive. `changes` overrides parameters by dotted name, and None removes one."""
    parameters = {**read_site_file(WAREHOUSE), "simulation.seed": seed, **(changes or {})}
    return Site.from_parameters(parameters).drive(duration)


def paper_drive(
    seed: int = 0,
    *,
    stations: int = 2,
    elements: int = 64,
    echoes: tuple[int, int] = (10, 15),
    assumed_echoes: int = 15,
    nlos_share: float = 0.1,
    heading_known: bool = True,
) -> Drive:
    """Eight seconds in a car with a line array. The search area is 40 m wide, and off-centre by a random amount."""
    errors = WheelErrors(
        scale=0, turn_scale=0, turn_bias=0, translation_noise=0, rotation_noise=0, speed_noise=_PAPER_SPEED_NOISE
    )
    settings = Simulation(channel="paper", phase_error=0, gain_error=0, seed=seed, odometry=errors)
    route = _paper_route()
    rate = settings.burst_rate * stations  # Hz; one odometry message for each burst
    length = np.hypot(*np.diff(route.poses[:, :2], axis=0).T).sum()
    step = length / (_PAPER_SECONDS * rate)  # m from one odometry message to the next
    offset = np.random.default_rng([seed, 2]).uniform(-_PAPER_AREA_OFFSET, _PAPER_AREA_OFFSET, 2)
    x, y = (route.poses[0, :2] + offset).tolist()
    spacing = LIGHT_SPEED / settings.carrier_frequency / 2
    config = Config(
        array=ArraySettings(shape="linear", count=elements, spacing=spacing, mount=(0.0, 0.0, 0.0, 0.0)),
        stations={name: Station(position=place) for name, place in list(_PAPER_STATIONS.items())[:stations]},
        search_area=(x - _PAPER_HALF_AREA, x + _PAPER_HALF_AREA, y - _PAPER_HALF_AREA, y + _PAPER_HALF_AREA),
        max_paths=assumed_echoes + 1,
        odometry=OdometrySettings(translation_noise=_PAPER_SPEED_NOISE * math.sqrt(step)),
        initial_pose=InitialPose(yaw=0.0, yaw_stddev=0.0) if heading_known else InitialPose(),
    )
    return Drive(
        config=config,
        settings=settings,
        route=route,
        channel=PaperChannel(echoes=echoes, nlos_share=nlos_share),
        duration=_PAPER_SECONDS,
        odometry_rate=rate,
    )


def _paper_route() -> Route:
    """The car speeds up, keeps its speed and slows down, for a third of the time each, in a slight right curve."""
    times, step = np.linspace(0, _PAPER_SECONDS, _PAPER_ROUTE_POINTS, retstep=True)
    middle_times = times[:-1] + step / 2
    thirds = np.linspace(0, _PAPER_SECONDS, 4)
    speed = np.interp(middle_times, thirds, _PAPER_SPEEDS) / 3.6  # m/s
    yaw = np.append(0, np.cumsum(_PAPER_LATERAL_ACCELERATION / speed * step))
    middle_yaw = (yaw[:-1] + yaw[1:]) / 2
    x = _PAPER_START[0] + np.append(0, np.cumsum(speed * step * np.cos(middle_yaw)))
    y = _PAPER_START[1] + np.append(0, np.cumsum(speed * step * np.sin(middle_yaw)))
    return Route(times=times, poses=np.column_stack([x, y, yaw]))

"""What the Gazebo plugin does without ROS: its settings, Gazebo's bindings, and a world with the shipped robot."""

import re
import sys
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ..config.node import NodeSettings
from ..config.reader import WorldSettings, build, config_from
from ..config.simulation import SimulatorSettings
from ..errors import ConfigError
from ..world.locate import require
from ..world.reader import read_world
from ..world.xml_file import parse
from .radio import mount_setting
from .route import Route
from .scenarios import read_site_file

ROBOT = "package://pml_localization/worlds/pml_robot/model.sdf"
_BINDINGS = ("gz.sim", "gz.sim9", "gz.sim8")  # Jetty and later, Ionic, Harmonic
_NAMESPACE = re.compile(r"/|/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


@dataclass(frozen=True, kw_only=True)
class PluginSettings:
    """The elements inside <plugin>; docs/gazebo.md describes them."""

    module_name: str  # read by Gazebo's loader
    site: str
    link: str
    namespace: str = ""
    frame_id: str = ""

    @classmethod
    def from_elements(cls, elements: Mapping[str, str]) -> "PluginSettings":
        names = [field.name for field in fields(cls)]
        for name in elements.keys() - names:
            likely = get_close_matches(name, names, 1)
            hint = f"did you mean <{likely[0]}>?" if likely else f"there are <{'>, <'.join(names)}>"
            raise ConfigError(f"<{name}> is not a setting of this plugin: {hint}")
        given = {name: text.strip() for name, text in elements.items() if text.strip()}
        for field in fields(cls):
            if field.default is MISSING and field.name not in given:
                raise ConfigError(f"<{field.name}> is missing")
        if not _NAMESPACE.fullmatch(given.get("namespace", "/")):
            raise ConfigError(f"<namespace> {given['namespace']} is no ROS name: use letters, digits, _ and /")
        return cls(**given)


def gazebo_bindings() -> ModuleType:
    """gz-sim's Python module. A server has imported its own already, which matters where several are installed."""
    for name in sorted(_BINDINGS, key=lambda name: name not in sys.modules):
        try:
            return import_module(name)
        except ModuleNotFoundError:
            continue
    raise ModuleNotFoundError(f"Gazebo's Python bindings are missing: none of {', '.join(_BINDINGS)} is installed")


def write_world(site_file: str, namespace: str, plugin: bool, output: Path) -> Path:
    """Writes the site's world with the shipped robot in it, and returns the file that the world came from.

    A robot that is part of the world comes back after a reset, which a spawned one does not.
    """
    parameters = read_site_file(site_file, namespace)
    if not (world := build(WorldSettings, parameters).world):
        raise ConfigError(f"world is missing in {site_file}: Gazebo needs an SDF world")
    robot = _robot(parameters)
    radio = robot.findall("plugin")[0]
    _set(radio, "site", str(require(site_file, "site").absolute()))
    _set(radio, "namespace", namespace)
    if not plugin:
        robot.remove(radio)
    source = read_world(world)
    source.document.findall("world")[0].append(robot)
    ElementTree.ElementTree(source.document).write(output, encoding="utf-8", xml_declaration=True)
    return source.file.absolute()


def _robot(parameters: Mapping[str, Any]) -> Element:
    """At the start of the site's route, with the site's mount and frames."""
    settings = build(SimulatorSettings, parameters).simulation
    names = build(NodeSettings, parameters)
    [robot] = parse(require(ROBOT, "robot"))
    x, y, yaw = Route.from_settings(settings).pose(0) if settings.route else (0, 0, 0)
    _set(robot, "pose", _pose(x, y, 0, yaw))
    _set(robot.findall("link[@name='array']")[0], "pose", _pose(*mount_setting(config_from(parameters))))
    _radio, wheels, truth = robot.findall("plugin")
    _set(wheels, "child_frame_id", names.base_frame)
    _set(truth, "robot_base_frame", names.base_frame)
    _set(truth, "odom_frame", names.map_frame)
    return robot


def _pose(x: float, y: float, z: float, yaw: float) -> str:
    return f"{x} {y} {z} 0 0 {yaw}"


def _set(parent: Element, tag: str, text: str) -> None:
    child = parent.find(tag)
    if child is None:
        child = ElementTree.SubElement(parent, tag)
    child.text = text

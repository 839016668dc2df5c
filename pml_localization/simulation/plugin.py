"""The Gazebo plugin's settings, and a world that holds the shipped robot. Neither needs Gazebo."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from difflib import get_close_matches
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ..errors import ConfigError
from .locate import require
from .route import Route
from .scenarios import Site
from .sdf import parse

ROBOT = "package://pml_localization/worlds/pml_robot/model.sdf"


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
        return cls(**given)


def robot_model(site: Site, plugin: Mapping[str, str] | None, odom_frame: str, base_frame: str) -> Element:
    """The shipped robot at the start of the site's route, with the site's mount, and with these plugin settings."""
    [model] = parse(require(ROBOT, "robot"))
    x, y, yaw = Route.from_settings(site.settings).pose(0) if site.settings.route else (0, 0, 0)
    _set(model, "pose", _pose(x, y, 0, yaw))
    if site.config.array.mount:
        _set(model.findall("link[@name='array']")[0], "pose", _pose(*site.config.array.mount))
    radio, wheels, _ = model.findall("plugin")
    _set(wheels, "frame_id", odom_frame)
    _set(wheels, "child_frame_id", base_frame)
    if plugin is None:
        model.remove(radio)
    for name, text in (plugin or {}).items():
        _set(radio, name, text)
    return model


def write_world(world: Path, robots: Sequence[Element], output: Path) -> None:
    """A robot that is part of the world comes back after a reset, which a spawned one does not."""
    root = parse(world)
    root.findall("world")[0].extend(robots)
    ElementTree.ElementTree(root).write(output, encoding="utf-8", xml_declaration=True)


def _pose(x: float, y: float, z: float, yaw: float) -> str:
    return f"{x} {y} {z} 0 0 {yaw}"


def _set(parent: Element, tag: str, text: str) -> None:
    (parent.findall(tag) or [ElementTree.SubElement(parent, tag)])[0].text = text

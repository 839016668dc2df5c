"""Builds settings from parameters, which a node gets from ROS and a command from `read_parameters`."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, is_dataclass
from difflib import get_close_matches
from functools import cache
from os import PathLike
from typing import Any, TypeVar, get_args, get_origin

from ..core import limits
from ..errors import ConfigError
from .declaration import ANY_NAME, declared, entry_names, member_types, setting
from .node import NodeSettings
from .parameter_file import ABSENT_TEXTS, read_parameters
from .plausibility import check_plausibility
from .sdr import DriverConfig
from .simulation import SimulatorSettings
from .site import Config
from .values import checked

_log = logging.getLogger(__name__)
T = TypeVar("T")

_SIMILAR = 0.8  # difflib's ratio, from which an unknown key is taken for a misspelt one
_ROS_OWN = r"use_sim_time|start_type_description_service|qos_overrides\..*"


@dataclass(frozen=True, kw_only=True)
class WorldSettings:
    world: str | None = setting("An SDF world whose station models are added to `stations`.", None)


# The settings of every program, since one file may serve them all.
SETTINGS_CLASSES = (Config, WorldSettings, NodeSettings, DriverConfig, SimulatorSettings)


def load_config(*paths: str | PathLike[str]) -> Config:
    """The localizer's settings from ROS 2 parameter files, which are merged as ROS merges them."""
    return config_from(read_parameters(paths))


def config_from(parameters: Mapping[str, Any]) -> Config:
    """The localizer's settings, with a warning for what is allowed but probably a mistake."""
    if world := build(WorldSettings, parameters).world:
        from ..world.reader import read_world

        stations = read_world(world).stations
        parameters = {**{f"stations.{name}.position": place for name, place in stations.items()}, **parameters}
    config = build(Config, parameters)
    for key in _unknown(parameters):
        _log.warning("%s is not a parameter of this package, and is ignored", key)
    if not config.stations:
        raise ConfigError("stations is missing: give each transmitter as stations.<name>.position: [x, y, z]")
    if len(config.stations) > limits.STATIONS:
        raise ConfigError(f"stations has {len(config.stations)} entries: the limit is {limits.STATIONS}")
    check_plausibility(config)
    return config


def build(cls: type[T], parameters: Mapping[str, Any]) -> T:
    """An instance of a settings class. Keys of the package's other programs pass, and misspelt ones are refused."""
    given = {key: value for key, value in parameters.items() if not is_absent(value)}
    settings = declared(cls, given)
    for key in _unknown(given.keys() - {each.name for each in settings}):
        _refuse_if_misspelt(key)
    values = {}
    for each in settings:
        if each.name in given:
            values[each.name] = checked(each, given[each.name])
        elif each.required:
            raise ConfigError(f"{each.name} is missing: {each.constraints.description}")
    return _assemble(cls, "", values, list(given))


def is_absent(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value in ABSENT_TEXTS)


def _assemble(cls: Any, prefix: str, values: Mapping[str, Any], keys: list[str]) -> Any:
    members = {}
    for member, hint in member_types(cls).items():
        name = prefix + member
        if is_dataclass(hint):
            members[member] = _assemble(hint, f"{name}.", values, keys)
        elif get_origin(hint) is dict:
            entries = entry_names(name, keys)
            members[member] = {each: _assemble(get_args(hint)[1], f"{name}.{each}.", values, keys) for each in entries}
        elif name in values:
            members[member] = values[name]
    return cls(**members)


@cache
def _names() -> tuple[str, ...]:
    return tuple(dict.fromkeys(each.name for cls in SETTINGS_CLASSES for each in declared(cls)))


def _unknown(keys: Iterable[str]) -> list[str]:
    known = re.compile("|".join([_ROS_OWN, *(re.escape(name).replace(ANY_NAME, ".+") for name in _names())]))
    return sorted(key for key in keys if not known.fullmatch(key))


def _refuse_if_misspelt(key: str) -> None:
    """A key like none of ours may be meant for another node under `/**`, so it passes."""
    group, *rest = key.split(".")
    names = [name.replace(ANY_NAME, rest[0] if rest else ANY_NAME) for name in _names()]
    misplaced = [name for name in names if name.endswith(f".{key}") or key.endswith(f".{name}")]
    if members := [name for name in names if name.startswith(f"{key}.")]:
        raise ConfigError(f"{key} takes keys, not a value: give {', '.join(members[:3])}")
    siblings = [name for name in names if name.startswith(f"{group}.")]
    if likely := get_close_matches(key.lower(), names, n=1, cutoff=_SIMILAR) or misplaced:
        raise ConfigError(f"{key} is not a parameter: did you mean {likely[0]}?")
    if siblings:
        raise ConfigError(f"{key} is not a parameter: there are {', '.join(siblings)}")

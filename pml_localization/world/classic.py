"""Rewrites <population> and <state> as plain models. Gazebo Classic acts on both, and gz-sim on neither."""

import math
from copy import deepcopy
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ..core import limits
from ..core.geometry import Floats
from ..errors import ConfigError
from . import frames
from .sdf import Scope, numbers_of, read_pose, text_of

_ROW_AXES = {"linear-x": 0, "linear-y": 1, "linear-z": 2}  # the axis that each runs along
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))  # rad; steps of it fill a disc evenly
_SAME_POSE = 0.01  # m or rad; a saved state differs by this much from where a model was put


def rewrite_classic_elements(world: Element, folder: Path) -> list[str]:
    """Changes the world in place, and returns the tags that made a difference."""
    tags = []
    for population in world.findall("population"):
        world.remove(population)
        world.extend(_clones(population, models_left=limits.MODELS - len(world)))
        tags.append("<population>")
    for state in world.findall("state"):
        world.remove(state)
        if _apply_state(state, world, folder):
            tags.append("<state>")
    return list(dict.fromkeys(tags))


def _apply_state(state: Element, world: Element, folder: Path) -> bool:
    """Returns whether anything changed. A model moves as a whole, with its links and nested models."""
    inserted = state.findall("insertions/model")
    world.extend(inserted)
    changed = bool(inserted)
    scope = Scope(world, folder)
    for model in [*state.findall("model"), *state.findall("model_state")]:
        name = model.get("name", "")
        pose = model.find("pose")
        if name not in scope.models or pose is None:
            continue
        if not np.allclose(read_pose(pose, f"<pose> of {name}"), scope.frame(name), rtol=0, atol=_SAME_POSE):
            _replace_pose(scope.entries[name], pose)
            changed = True
    deleted = {(element.text or "").strip() for element in state.findall("deletions/name")}
    for name in deleted & scope.entries.keys():
        world.remove(scope.entries[name])
        changed = True
    return changed


def _clones(population: Element, models_left: int) -> list[Element]:
    name = population.get("name")
    model = population.find("model")
    if model is None:
        raise ConfigError(f"the population {name} has no <model>")
    collisions = len(model.findall(".//collision"))
    try:
        offsets = _offsets(population, most=models_left // max(collisions, 1))
    except ConfigError as error:
        raise ConfigError(f"the population {name}: {error}") from None
    clones = []
    origin = read_pose(population.find("pose"), f"<pose> of {name}")
    for number, (x, y, z) in enumerate(frames.transform(origin, offsets)):
        clone = deepcopy(model)
        clone.set("name", f"{model.get('name')}_clone_{number}")
        pose = Element("pose")
        pose.text = f"{x} {y} {z} 0 0 0"
        _replace_pose(clone, pose)
        clones.append(clone)
    return clones


def _offsets(population: Element, most: int) -> Floats:
    """(n, 3) from the middle of the region. Gazebo draws `random` and `uniform` anew each time; here they are fixed."""
    kind = text_of(population, "distribution/type", "random")
    rows = int(numbers_of(population, "distribution/rows", "1")[0])
    columns = int(numbers_of(population, "distribution/cols", "1")[0])
    count = rows * columns if kind == "grid" else int(numbers_of(population, "model_count", "1")[0])
    if count > most:
        raise ConfigError(f"{count} models are too many: the limit for a world is {limits.MODELS}")
    if min(rows, columns, count) <= 0:
        return np.zeros((0, 3))
    index = np.arange(count)
    if kind == "grid":
        row, column = np.divmod(index, columns)
        cells = np.column_stack([column - (columns - 1) / 2, row - (rows - 1) / 2, np.zeros(count)])
        return cells * numbers_of(population, "distribution/step", "0.5 0.5 0")
    if kind in _ROW_AXES:
        shares = np.full((count, 3), 0.5)
        shares[:, _ROW_AXES[kind]] = index / count
    elif kind == "uniform":
        around = index * _GOLDEN_ANGLE / math.tau % 1
        shares = np.column_stack([(index + 0.5) / count, around, np.full(count, 0.5)])
    elif kind == "random":
        shares = np.random.default_rng(0).random((count, 3))
    else:
        raise ConfigError(f"there is no distribution '{kind}'")
    if population.find("cylinder") is None:
        return (shares - 0.5) * numbers_of(population, "box/size", "1 1 1")
    radii = np.sqrt(shares[:, 0]) * numbers_of(population, "cylinder/radius", "1")
    angles = math.tau * shares[:, 1]
    heights = shares[:, 2] * numbers_of(population, "cylinder/length", "1")
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])


def _replace_pose(entry: Element, pose: Element) -> None:
    for old in entry.findall("pose"):
        entry.remove(old)
    entry.insert(0, pose)

"""As much of SDFormat as placing things needs: includes, nested models, frames and poses."""

import math
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

import numpy as np

from ..core import limits
from ..core.geometry import Floats
from ..errors import ConfigError
from . import frames
from .locate import locate


def parse(file: Path) -> Element:
    """SDFormat lets a prefix such as `gz:` go undeclared, so this parser must not resolve namespaces."""
    builder, parser = ElementTree.TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(file.read_bytes().lstrip(), True)
    except (OSError, expat.ExpatError, LookupError, ValueError) as error:
        raise ConfigError(f"{file.name} cannot be read as XML: {error}") from None
    return builder.close()


def is_true(text: str | None) -> bool:
    return (text or "").strip().lower() in ("true", "1")


def numbers(text: str, count: int, what: str) -> list[float]:
    try:
        values = [float(word) for word in text.split()]
    except ValueError:
        values = []
    if len(values) != count or not all(abs(value) <= limits.COORDINATE for value in values):
        raise ConfigError(f"{what} must be {count} numbers, not '{' '.join(text.split())}'")
    return values


class Scope:
    """A world or a model, and the frames that are named in it."""

    def __init__(self, element: Element, folder: Path, missing: str = "") -> None:
        self.element = element
        self.missing = missing  # the URI of an include that could not be found, whose model is then empty
        self.models: dict[str, Scope] = {}
        self._merged: list[str] = []
        for child in element:
            if child.tag in ("model", "include"):
                model = Scope(child, folder) if child.tag == "model" else _included(child, folder)
                name = model.element.get("name", "")
                if name in self.models:
                    raise ConfigError(f"two models are named {name}")
                self.models[name] = model
                if is_true(child.get("merge")):
                    self._merged.append(name)
        self._parts = {child.get("name"): child for child in element if child.tag in ("link", "joint", "frame")}

    def frame(self, name: str) -> Floats:
        """(4, 4) pose of a named frame in this scope's own."""
        if name in ("", "world", "__model__"):
            return np.eye(4)
        if (part := self._parts.get(name)) is not None:
            return self.pose_of(part, part.get("attached_to") or (part.findtext("child") or "").strip())
        outer, _, inner = name.partition("::")
        if model := self.models.get(outer):
            placed = model.frame(model.element.get("placement_frame", ""))
            return self.pose_of(model.element) @ np.linalg.inv(placed) @ model.frame(inner)
        for merged in self._merged:
            if outer in self.models[merged]._parts or outer in self.models[merged].models:
                return self.frame(f"{merged}::{name}")
        if self.missing:
            raise ConfigError(f"the frame {name} is in {self.missing}, which was not found")
        raise ConfigError(f"there is no frame {name} in {self.element.get('name')}")

    def pose_of(self, element: Element, parent: str = "") -> Floats:
        """Where an element's <pose> puts it. It counts from the frame `parent` unless it names another."""
        pose = element.find("pose")
        if pose is None:
            return self.frame(parent)
        return self.frame(pose.get("relative_to") or parent) @ _transform(pose, f"<pose> of {element.get('name')}")


def _transform(pose: Element, what: str) -> Floats:
    if not (pose.text and pose.text.strip()):
        return np.eye(4)
    if pose.get("rotation_format") == "quat_xyzw":
        values = numbers(pose.text, 7, what)
        try:
            return frames.from_quaternion(values[:3], values[3:])
        except ValueError:
            raise ConfigError(f"{what} has a quaternion that is no rotation") from None
    values = numbers(pose.text, 6, what)
    unit = math.pi / 180 if is_true(pose.get("degrees")) else 1.0
    return frames.from_angles(values[:3], *(unit * angle for angle in values[3:]))


def _included(include: Element, folder: Path) -> Scope:
    """The included model, with the name, pose and the like that the <include> overrides."""
    uri = (include.findtext("uri") or "").strip()
    file = locate(uri, folder) if uri else None
    if file and file.is_dir():
        file /= _newest_sdf(file / "model.config")
    model = parse(file).find("model") if file else None
    if model is None:  # not found, or a light or an actor
        model = Element("model", name=uri.rstrip("/").rpartition("/")[2])
    for key in ("name", "placement_frame"):
        if text := (include.findtext(key) or "").strip():
            model.set(key, text)
    for key in ("pose", "static"):
        if (override := include.find(key)) is not None:
            model.insert(0, override)  # `find` takes the first
    return Scope(model, file.parent) if file else Scope(model, folder, missing=uri or "its <uri>")


def _newest_sdf(manifest: Path) -> str:
    listed = parse(manifest).findall("sdf") if manifest.exists() else []
    versions = {entry.get("version", ""): (entry.text or "").strip() for entry in listed}
    return versions[max(versions, key=lambda version: (len(version), version))] if versions else "model.sdf"

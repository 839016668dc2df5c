"""As much of SDFormat as placing things needs: includes, nested models, frames and poses."""

import math
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ..core import limits
from ..core.geometry import Floats
from ..errors import ConfigError
from . import frames
from .locate import locate
from .xml_file import parse


def is_true(text: str | None) -> bool:
    return (text or "").strip().lower() in ("true", "1")


def text_of(element: Element, path: str, default: str = "") -> str:
    return (element.findtext(path) or "").strip() or default


def numbers_of(element: Element, path: str, default: str) -> Floats:
    """The numbers in a child element, which has as many as its default."""
    return np.array(numbers(text_of(element, path, default), len(default.split()), f"<{path}>"))


def numbers(text: str, count: int, what: str) -> list[float]:
    try:
        values = [float(word) for word in text.split()]
    except ValueError:
        values = []
    if len(values) != count or not all(abs(value) <= limits.COORDINATE for value in values):
        expected = "a number" if count == 1 else f"{count} numbers"
        raise ConfigError(f"{what} must be {expected}, not '{' '.join(text.split())[:80]}'")
    return values


def read_pose(pose: Element | None, what: str) -> Floats:
    """(4, 4) from a <pose>, in whichever frame that counts from."""
    if pose is None or not (pose.text and pose.text.strip()):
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


@dataclass
class _Tally:
    """Includes multiply, so a few small files can make a world of any size."""

    models: int = 0
    size: int = 0  # bytes

    def add(self, models: int = 0, size: int = 0) -> None:
        self.models += models
        self.size += size
        if self.models > limits.MODELS:
            raise ConfigError(f"it has too many models: the limit is {limits.MODELS}")
        if self.size > limits.WORLD_BYTES:
            raise ConfigError(f"its includes are too large: the limit is {limits.WORLD_BYTES // 10**6} MB")


class Scope:
    """A world or a model, and the frames that are named in it."""

    def __init__(self, element: Element, folder: Path, missing: str = "", tally: _Tally | None = None) -> None:
        self.element = element
        self.folder = folder  # of the file that it stands in
        self.missing = missing  # why an included model could not be read, which is then empty
        self.models: dict[str, Scope] = {}
        self.entries: dict[str, Element] = {}  # the <model> or <include> that brought each of them in
        self._tally = tally or _Tally()
        self._merged: list[str] = []
        self._parts = {child.get("name"): child for child in element if child.tag in ("link", "joint", "frame")}
        entries = [child for child in element if child.tag in ("model", "include")]
        self._tally.add(models=len(entries))
        for entry in entries:
            self._add_model(entry)

    def frame(self, name: str) -> Floats:
        """(4, 4) pose of a named frame in this scope's own."""
        if name in ("", "world", "__model__"):
            return np.eye(4)
        if (part := self._parts.get(name)) is not None:
            return self.pose_of(part, part.get("attached_to") or text_of(part, "child"))
        outer, _, inner = name.partition("::")
        if name in self.models:  # before SDFormat 1.8, a name could hold "::"
            outer = name
            inner = ""
        if model := self.models.get(outer):
            # A model's <pose> is that of its placement frame, which is its own origin unless it names another.
            placement = model.frame(model.element.get("placement_frame", ""))
            return self.pose_of(model.element) @ np.linalg.inv(placement) @ model.frame(inner)
        for merged in self._merged:
            if outer in self.models[merged]._parts or outer in self.models[merged].models:
                return self.frame(f"{merged}::{name}")
        if self.missing:
            raise ConfigError(f"the frame {name} is unknown, since {self.missing}")
        raise ConfigError(f"there is no frame {name} in {self.element.get('name')}")

    def pose_of(self, element: Element, parent: str = "") -> Floats:
        """Where an element's <pose> puts it. It counts from the frame `parent` unless it names another."""
        pose = element.find("pose")
        if pose is None:
            return self.frame(parent)
        return self.frame(pose.get("relative_to") or parent) @ read_pose(pose, f"<pose> of {element.get('name')}")

    def _add_model(self, entry: Element) -> None:
        model = Scope(entry, self.folder, tally=self._tally) if entry.tag == "model" else self._included(entry)
        name = model.element.get("name", "")
        if name in self.models and model.missing:
            name = f"{name}_{len(self.models)}"  # its true name is in the file that is missing
        if name in self.models:
            raise ConfigError(f"two models are named {name}")
        self.models[name] = model
        self.entries[name] = entry
        if is_true(entry.get("merge")):
            self._merged.append(name)

    def _included(self, include: Element) -> "Scope":
        """The included model, with the name, pose and the like that the <include> overrides."""
        uri = text_of(include, "uri")
        model = Element("model", name=uri.rstrip("/").rpartition("/")[2])
        missing = ""
        file = _model_file(uri, self.folder)
        if file is None:
            missing = f"{uri or 'its <uri>'} was not found"
        else:
            root = parse(file)
            self._tally.add(size=file.stat().st_size)
            if (found := root.find("model")) is not None:
                model = found
            elif root.find("light") is None:
                missing = f"{uri} holds no SDF model"
        for key in ("name", "placement_frame"):
            if text := text_of(include, key):
                model.set(key, text)
        for key in ("pose", "static", "experimental:params"):
            if (override := include.find(key)) is not None:
                model.insert(0, override)  # `find` takes the first
        return Scope(model, file.parent if file else self.folder, missing=missing, tally=self._tally)


def _model_file(uri: str, beside: Path) -> Path | None:
    """In a model's folder, that of the newest SDF version which its manifest lists."""
    file = locate(uri, beside) if uri else None
    if file is None or not file.is_dir():
        return file
    manifest = file / "model.config"
    listed = parse(manifest).findall("sdf") if manifest.exists() else []
    versions = {entry.get("version", ""): (entry.text or "").strip() for entry in listed}
    newest = max(versions, key=lambda version: (len(version), version), default="")  # 1.10 comes after 1.9
    file /= versions.get(newest, "model.sdf")
    return file if file.is_file() else None

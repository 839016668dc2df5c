"""Finds the file behind a path or an SDF URI. Nothing is downloaded."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from ..errors import ConfigError

_PACKAGE = __name__.partition(".")[0]


def locate(uri: str, beside: Path = Path()) -> Path | None:
    """A path, relative to `beside` or to Gazebo's resource path, or a package://, model://, file:// or Fuel URI."""
    scheme, _, name = uri.rpartition("://")
    if scheme in ("http", "https"):
        cache = Path(os.environ.get("GZ_FUEL_CACHE_PATH", Path.home() / ".gz/fuel"))
        folder = cache / re.sub(r"/\d+\.\d+/", "/", unquote(name).lower(), count=1)  # less the server's version
        versions = [folder] if folder.name.isdigit() else list(folder.glob("[0-9]*"))
        return max(filter(Path.exists, versions), key=lambda path: (len(path.name), path.name), default=None)
    roots = [beside, *_folders("GZ_SIM_RESOURCE_PATH"), *_folders("SDF_PATH")]
    if scheme == "package":
        roots += [prefix / "share" for prefix in _folders("AMENT_PREFIX_PATH")]
        if name.startswith(f"{_PACKAGE}/") and (own := _own_share()):
            roots, name = [own], name.removeprefix(f"{_PACKAGE}/")
    return next(filter(os.path.exists, (root / Path(name).expanduser() for root in roots)), None)


def require(uri: str, what: str) -> Path:
    if (file := locate(uri)) is None:
        raise ConfigError(f"there is no {what} file {uri}")
    return file


def _folders(variable: str) -> list[Path]:
    return [Path(folder) for folder in os.environ.get(variable, "").split(os.pathsep) if folder]


def _own_share() -> Path | None:
    """Where this package keeps config/ and worlds/: in its checkout, or under the prefix that it is installed in."""
    parents = Path(__file__).absolute().parents
    places = [parents[2], *(prefix / "share" / _PACKAGE for prefix in parents)]
    return next((place for place in places if (place / "worlds").is_dir()), None)

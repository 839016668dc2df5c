"""Finds the file behind a path or an SDF URI. Nothing is downloaded."""

import os
import re
from itertools import product
from pathlib import Path
from urllib.parse import unquote

from ..errors import ConfigError

_PACKAGE = __name__.partition(".")[0]
_RESOURCE_VARIABLES = ("GZ_SIM_RESOURCE_PATH", "SDF_PATH", "IGN_GAZEBO_RESOURCE_PATH", "GAZEBO_MODEL_PATH")
_FUEL_URL = re.compile(
    r"https?://(?P<server>[^/]+)/+(?:\d+\.\d+/+)?(?P<model>[^/]+/+models/+[^/]+)"
    r"(?:/+(?P<version>\d+|tip))?(?:/+files/+(?P<file>.+))?/*",
    re.IGNORECASE,
)
_FUEL_SERVERS = ("fuel.gazebosim.org", "fuel.ignitionrobotics.org")  # one server under two names
_LEVELS_UP = 3  # from package/worlds/site/ or package/models/shelf/ to the package and its neighbours


def locate(uri: str, beside: Path | None = None) -> Path | None:
    """A path, or a package://, model://, file:// or Fuel URI. `beside` is the folder of the file that names it."""
    scheme, _, name = uri.rpartition("://")
    if scheme in ("http", "https"):
        return _in_fuel_cache(uri)
    roots = [beside or Path()]
    for variable in _RESOURCE_VARIABLES:
        roots += _folders(variable)
    if scheme in ("package", "model"):
        roots += [prefix / "share" for prefix in _folders("AMENT_PREFIX_PATH")]
    if scheme and beside:
        # Launch files put these folders on the resource path, which a command in another shell does not see.
        for parent in list(beside.absolute().parents)[:_LEVELS_UP]:
            roots += [parent, parent / "models"]
    if scheme == "package" and name.startswith(f"{_PACKAGE}/") and (own := _own_share()):
        roots = [own]
        name = name.removeprefix(f"{_PACKAGE}/")
    path = os.path.expanduser(name)  # noqa: PTH111  (pathlib raises for an unknown user)
    return next(filter(os.path.exists, (root / path for root in roots)), None)


def require(uri: str, what: str) -> Path:
    if (file := locate(uri)) is None:
        raise ConfigError(f"there is no {what} file {uri}")
    return file


def _in_fuel_cache(url: str) -> Path | None:
    """gz-fuel-tools keeps server/owner/models/name/version, in lower case and with any %20 as it was written."""
    parts = _FUEL_URL.fullmatch(url)
    if parts is None:
        return None
    caches = _folders("GZ_FUEL_CACHE_PATH") or [Path.home() / ".gz/fuel", Path.home() / ".ignition/fuel"]
    server = parts["server"].replace(":", "%3A")
    servers = [server, *_FUEL_SERVERS] if server in _FUEL_SERVERS else [server]
    model = parts["model"].lower()
    spellings = [model, unquote(model), model.replace(" ", "%20")]
    for cache, server, spelling in product(caches, servers, spellings):
        versions = [folder for folder in (cache / server / spelling).glob("*") if folder.name.isdecimal()]
        if parts["version"] not in (None, "tip"):
            versions = [folder for folder in versions if folder.name == parts["version"]]
        if versions:
            found = max(versions, key=lambda folder: int(folder.name)) / (parts["file"] or "")
            return found if found.exists() else None
    return None


def _folders(variable: str) -> list[Path]:
    return [Path(folder) for folder in os.environ.get(variable, "").split(os.pathsep) if folder]


def _own_share() -> Path | None:
    """Where this package keeps config/ and worlds/: in its checkout, or under the prefix that it is installed in."""
    parents = Path(__file__).absolute().parents
    places = [parents[2], *(prefix / "share" / _PACKAGE for prefix in parents)]
    return next((place for place in places if (place / "worlds").is_dir()), None)

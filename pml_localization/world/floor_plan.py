"""Floor plans: from an OccupancyGrid, or from the files that nav2_map_server reads."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from numpy.typing import ArrayLike, NDArray
from PIL import Image

from ..core import limits
from ..errors import ConfigError
from .locate import require
from .xml_file import decoded

_UNKNOWN = -1  # in an OccupancyGrid, whose other values are percentages
_FREE_UP_TO = 25  # %; the default of Nav2's map saver
_OCCUPIED_FROM = 65  # %; likewise
_MODES = ("trinary", "scale", "raw")
_LARGEST_DESCRIPTION = 1 << 16  # bytes; a map's YAML file has seven short lines


@dataclass(frozen=True, eq=False)
class FloorPlan:
    """Laid out as an OccupancyGrid: columns run along the plan's x axis, and rows along its y axis.

    A cell that is neither occupied nor free is unknown.
    """

    occupied: NDArray[np.bool_]  # (rows, columns)
    free: NDArray[np.bool_]  # (rows, columns)
    resolution: float  # m; the side of a cell
    origin: tuple[float, float, float]  # x, y, yaw of the outer corner of cell [0, 0], in the map frame

    @classmethod
    def from_occupancy(cls, values: ArrayLike, resolution: float, origin: Sequence[float]) -> "FloorPlan":
        """From an OccupancyGrid's (rows, columns) values: 0 to 25 is free, 65 to 100 occupied, the rest unknown."""
        grid = np.asarray(values)
        if grid.ndim != 2 or grid.size == 0:
            raise ConfigError(f"a floor plan needs rows and columns of cells, not the shape {grid.shape}")
        _check_size(columns=grid.shape[1], rows=grid.shape[0])
        if not 0 < resolution <= limits.COORDINATE:
            raise ConfigError(f"resolution must be a positive number of metres, not {resolution}")
        if len(origin) != 3 or not all(abs(value) <= limits.COORDINATE for value in origin):
            raise ConfigError(f"origin must be x, y, yaw, not {list(origin)}")
        return cls(
            occupied=(grid >= _OCCUPIED_FROM) & (grid <= 100),
            free=(grid >= 0) & (grid <= _FREE_UP_TO),
            resolution=float(resolution),
            origin=(float(origin[0]), float(origin[1]), float(origin[2])),
        )


def read_floor_plan(path: str | Path) -> FloorPlan:
    """From the path or package:// URI of a map's YAML file. It equals the plan that map_server would publish."""
    file = require(str(path), "floor plan")
    try:
        description = _read_description(file)
        origin = description["origin"]
        if not isinstance(origin, list):
            raise ConfigError(f"origin must be [x, y, yaw], not {origin!r}")
        occupancy_of_grey = _occupancy_table(description)
        grey, transparent = _read_image(image_file(file))
        values = occupancy_of_grey[grey]
        if _mode(description) != "raw":
            values[transparent] = _UNKNOWN
        return FloorPlan.from_occupancy(
            values[::-1],  # an image starts with its top row
            resolution=_number(description["resolution"], "resolution"),
            origin=[_number(value, "origin") for value in origin],
        )
    except ConfigError as error:
        raise ConfigError(f"floor plan {file}: {error}") from None


def image_file(path: str | Path) -> Path:
    """The image that a map's YAML file names."""
    file = require(str(path), "floor plan")
    return file.parent / str(_read_description(file)["image"])


def _read_description(file: Path) -> dict[str, Any]:
    not_a_map = "it is not a map's YAML file, which names the image and gives its resolution and origin"
    try:
        if file.stat().st_size > _LARGEST_DESCRIPTION:
            raise ConfigError(not_a_map)
        description = yaml.safe_load(decoded(file.read_bytes()))
    except OSError as error:
        raise ConfigError(f"it cannot be read: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ConfigError(f"line {line} is not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, RecursionError):
        raise ConfigError(not_a_map) from None
    if not isinstance(description, dict):
        raise ConfigError(not_a_map)
    for key in ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh"):
        if description.get(key) in (None, ""):
            raise ConfigError(f"{key} is missing")
    return description


def _number(value: Any, key: str) -> float:
    """Also takes text, since PyYAML reads 5e-2 as such and map_server as a number."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ConfigError(f"{key} must be a number, not {value!r}")
    return number


def _mode(description: dict[str, Any]) -> str:
    mode = str(description.get("mode", "trinary")).lower()
    if mode not in _MODES:
        raise ConfigError(f"mode must be one of {', '.join(_MODES)}, not {description['mode']!r}")
    return mode


def _occupancy_table(description: dict[str, Any]) -> NDArray[np.int8]:
    """The OccupancyGrid value of each of the 256 grey levels, by the rules of nav2_map_server's map_io.cpp."""
    grey = np.arange(256)
    mode = _mode(description)
    if mode == "raw":
        return np.where(grey <= 100, grey, _UNKNOWN).astype(np.int8)

    free_threshold = _number(description["free_thresh"], "free_thresh")
    occupied_threshold = _number(description["occupied_thresh"], "occupied_thresh")
    if not 0 <= free_threshold <= occupied_threshold <= 1:
        raise ConfigError("free_thresh and occupied_thresh must lie between 0 and 1, and free_thresh be the lower")
    occupancy = grey / 255 if _number(description["negate"], "negate") else 1 - grey / 255
    table = np.full(256, _UNKNOWN, np.int8)
    if mode == "scale":
        table[:] = np.rint(np.interp(occupancy, [free_threshold, occupied_threshold], [0, 100]))
    table[occupancy >= occupied_threshold] = 100
    table[occupancy <= free_threshold] = 0
    return table


def _read_image(file: Path) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
    """Each pixel's grey level, and whether it is at all transparent."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # our own limit is lower
            image = Image.open(file)  # reads only the header
        with image:
            _check_size(columns=image.width, rows=image.height)
            if image.mode.startswith("I"):  # 16 bits, which Pillow's conversion would clip rather than scale
                levels = np.asarray(image)
                return (levels >> 8).astype(np.uint8), levels == image.info.get("transparency", -1)
            pixels = np.asarray(image.convert("RGBA").convert("LA"))
            return pixels[..., 0], pixels[..., 1] < 255
    except Image.DecompressionBombError:
        raise ConfigError(f"its image is too large: the limit is {limits.FLOOR_PLAN_CELLS:,} cells") from None
    except FileNotFoundError:
        raise ConfigError(f"there is no image {file}") from None
    except (OSError, ValueError, SyntaxError) as error:  # Pillow raises the last for a broken PNG
        raise ConfigError(f"{file.name} cannot be read as an image: {error}") from None


def _check_size(columns: int, rows: int) -> None:
    if columns * rows > limits.FLOOR_PLAN_CELLS:
        raise ConfigError(
            f"{columns} by {rows} cells are too many: the limit is {limits.FLOOR_PLAN_CELLS:,}, "
            "so crop the map or save it with a coarser resolution"
        )

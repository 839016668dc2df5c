"""Where an array's elements are, from a list of positions or from a shape."""

import numpy as np

from ..core import limits
from ..core.geometry import Floats
from ..errors import ConfigError
from .site import ArraySettings


def element_positions(settings: ArraySettings) -> Floats:
    """(elements, 3) in the array frame, in channel order."""
    if (settings.positions is None) == (settings.shape is None):
        raise ConfigError("array: give either array.positions, or array.shape with count and spacing")
    if settings.positions is None:
        return _shaped(settings)
    if len(settings.positions) % 3:
        raise ConfigError(f"array.positions has {len(settings.positions)} numbers: give x, y, z for each element")
    positions = np.reshape(np.array(settings.positions, float), (-1, 3))
    if not 2 <= len(positions) <= limits.ELEMENTS:
        raise ConfigError(f"array.positions lists {len(positions)} elements: the limits are 2 and {limits.ELEMENTS}")
    if len(np.unique(positions, axis=0)) < len(positions):
        raise ConfigError("array.positions has two elements at the same place")
    if not np.ptp(positions[:, :2], axis=0).any():
        raise ConfigError("array.positions is a vertical line, which cannot measure a bearing")
    return positions


def element_spacing(positions: Floats) -> float:
    """The median distance from an element to its nearest neighbour."""
    distance = np.linalg.norm(positions[:, None] - positions, axis=-1)
    return float(np.median(np.sort(distance, axis=1)[:, 1]))


def _shaped(settings: ArraySettings) -> Floats:
    if settings.count is None:
        raise ConfigError(f"array.count is missing: a {settings.shape} array needs it")
    if settings.shape == "circular":
        return _ring(settings, settings.count)
    return _grid(settings, settings.count)


def _ring(settings: ArraySettings, count: int) -> Floats:
    radius = settings.radius
    if radius is None and settings.spacing is not None:
        radius = settings.spacing / (2 * np.sin(np.pi / count))
    elif radius is None or settings.spacing is not None:
        raise ConfigError("array: a circular array needs either array.radius or array.spacing")
    sense = -1 if settings.clockwise else 1
    angle = sense * 2 * np.pi * np.arange(count) / count
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), np.zeros(count)])


def _grid(settings: ArraySettings, count: int) -> Floats:
    """A line is a grid with one element in each row."""
    if settings.spacing is None:
        raise ConfigError(f"array.spacing is missing: a {settings.shape} array needs it")
    rows = count if settings.shape == "linear" else settings.rows or round(count**0.5)
    if count % rows or (settings.shape == "rectangular" and settings.rows is None and rows**2 != count):
        raise ConfigError(f"array.rows must be given and divide array.count, which is {count}")
    row, column = np.divmod(np.arange(count), count // rows)
    return settings.spacing * np.column_stack([column - column.mean(), row - row.mean(), np.zeros(count)])

"""An antenna array's geometry, and its response to a plane wave."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..config.site import ArraySettings
from ..errors import ConfigError
from ..geometry import Complexes, Floats, Indices

# Listed positions are rounded. An element this close to its place, as a share of the spacing, is on it.
_ROUNDING = 0.05


@dataclass(frozen=True, eq=False)
class UniformLine:
    order: Indices  # the channels from one end to the other
    spacing: float


@dataclass(frozen=True, eq=False)
class AntennaArray:
    positions: Floats  # (elements, 3) in the array frame, in channel order

    @classmethod
    def from_settings(cls, settings: ArraySettings) -> "AntennaArray":
        if (settings.positions is None) == (settings.shape is None):
            raise ConfigError("array: give either array.positions, or array.shape with count and spacing")
        if settings.positions is None:
            return cls(_shaped(settings))
        if len(settings.positions) % 3:
            raise ConfigError(f"array.positions has {len(settings.positions)} numbers: give x, y, z for each element")
        positions = np.reshape(np.array(settings.positions, float), (-1, 3))
        if not 2 <= len(positions) <= limits.ELEMENTS:
            raise ConfigError(
                f"array.positions lists {len(positions)} elements: the limits are 2 and {limits.ELEMENTS}"
            )
        if len(np.unique(positions, axis=0)) < len(positions):
            raise ConfigError("array.positions has two elements at the same place")
        if not np.ptp(positions[:, :2], axis=0).any():
            raise ConfigError("array.positions is a vertical line, which cannot measure a bearing")
        return cls(positions)

    def __len__(self) -> int:
        return len(self.positions)

    def steering(self, wavelength: float, azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> Complexes:
        """(elements, ...) response to waves from the given directions, in the array frame."""
        azimuth, elevation = np.broadcast_arrays(azimuth, elevation)
        flat = np.cos(elevation)
        toward = np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)])
        return np.exp(2j * np.pi / wavelength * np.tensordot(self.positions, toward, 1))

    @cached_property
    def centred(self) -> Floats:
        return self.positions - self.positions.mean(axis=0)

    @cached_property
    def spacing(self) -> float:
        """The median distance from an element to its nearest neighbour."""
        distance = np.linalg.norm(self.positions[:, None] - self.positions, axis=-1)
        return float(np.median(np.sort(distance, axis=1)[:, 1]))

    @cached_property
    def level(self) -> bool:
        return bool(np.abs(self.centred[:, 2]).max() <= _ROUNDING * self.spacing)

    @cached_property
    def axis(self) -> Floats | None:
        """The (2,) direction of an array that is a line seen from above, and cannot tell its two sides apart."""
        axis = np.linalg.svd(self.centred[:, :2], full_matrices=False)[2][0]
        along = self.centred[:, :2] @ axis
        if np.abs(self.centred[:, :2] - np.outer(along, axis)).max() > _ROUNDING * self.spacing:
            return None
        return axis if along[-1] > along[0] else -axis

    @cached_property
    def line(self) -> UniformLine | None:
        if self.axis is None or not self.level:
            return None
        along = self.centred[:, :2] @ self.axis
        order, index = np.argsort(along), np.arange(len(self)) - (len(self) - 1) / 2
        spacing = float(along[order] @ index / (index @ index))
        return (
            UniformLine(order, spacing) if np.abs(along[order] - index * spacing).max() <= _ROUNDING * spacing else None
        )


def _shaped(settings: ArraySettings) -> Floats:
    count, spacing, radius = settings.count, settings.spacing, settings.radius
    if count is None:
        raise ConfigError(f"array.count is missing: a {settings.shape} array needs it")
    index = np.arange(count)
    if settings.shape == "circular":
        if radius is None and spacing is not None:
            radius = spacing / (2 * np.sin(np.pi / count))
        elif radius is None or spacing is not None:
            raise ConfigError("array: a circular array needs either array.radius or array.spacing")
        angle = (-1 if settings.clockwise else 1) * 2 * np.pi * index / count
        return np.c_[radius * np.cos(angle), radius * np.sin(angle), np.zeros(count)]
    if spacing is None:
        raise ConfigError(f"array.spacing is missing: a {settings.shape} array needs it")
    rows = count if settings.shape == "linear" else settings.rows or round(count**0.5)
    if count % rows or (settings.shape == "rectangular" and settings.rows is None and rows**2 != count):
        raise ConfigError(f"array.rows must be given and divide array.count, which is {count}")
    row, column = np.divmod(index, count // rows)
    return spacing * np.c_[column - column.mean(), row - row.mean(), np.zeros(count)]

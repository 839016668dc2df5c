"""An antenna array's geometry, and its response to a plane wave."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..config.array_layout import element_positions, element_spacing
from ..config.site import ArraySettings
from ..core.geometry import Complexes, Floats, Indices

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
        return cls(element_positions(settings))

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
        return element_spacing(self.positions)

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

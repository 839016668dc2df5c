"""An antenna array's geometry, and its response to a plane wave."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..config.array_layout import element_positions, element_spacing
from ..config.site import ArraySettings
from ..core.geometry import Complexes, Floats, Indices

# Listed positions are rounded. An element this close to its place, as a share of the spacing, is on it.
_ROUNDING = 0.05
WIDEST_BEAM = 2.0  # rad, or direction cosine; an array that is smaller still tells no direction
_LEAST_FOR_SMOOTHING = 6  # elements; a shorter line has too little left after spatial smoothing


def unit_vectors(azimuth: ArrayLike, elevation: ArrayLike) -> Floats:
    """(3, ...) x, y, z of the given directions. Angles are in radians, and broadcast."""
    horizontal = np.cos(elevation)
    x = horizontal * np.cos(azimuth)
    vectors = np.empty((3, *np.shape(x)))
    vectors[0] = x
    vectors[1] = horizontal * np.sin(azimuth)
    vectors[2] = np.sin(elevation)
    return vectors


def angle_from_axis(direction_cosine: ArrayLike, elevation: ArrayLike = 0.0) -> Floats:
    """The azimuth between a line's axis and a wave, from 0 to pi. The line cannot tell on which side."""
    return np.arccos(np.minimum(np.maximum(direction_cosine / np.cos(elevation), -1), 1))


@dataclass(frozen=True, eq=False)
class UniformLine:
    order: Indices  # the channels from one end to the other
    spacing: float  # m


@dataclass(frozen=True, eq=False)
class AntennaArray:
    positions: Floats  # (elements, 3) in the array frame, in channel order

    @classmethod
    def from_settings(cls, settings: ArraySettings) -> "AntennaArray":
        return cls(element_positions(settings))

    def __len__(self) -> int:
        return len(self.positions)

    def steering(self, wavelength: float | Floats, azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> Complexes:
        """(elements, ...) response to waves from the given directions, in the array frame.

        `wavelength` is one for all directions, or one for each.
        """
        toward = unit_vectors(azimuth, elevation)
        path_differences = self.positions.dot(toward.reshape(3, -1)).reshape(len(self), *toward.shape[1:])
        return np.exp(2j * np.pi / wavelength * path_differences)

    def direction_of(self, azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> Floats:
        """What the array measures of a wave: the direction cosine along its `axis`, or without one the azimuth."""
        if self.axis is None:
            return np.asarray(azimuth, float)
        return np.tensordot(self.axis, unit_vectors(azimuth, elevation)[:2], 1)

    def azimuth_of(self, direction: ArrayLike, elevation: ArrayLike = 0.0, side: ArrayLike = 1) -> Floats:
        """The inverse of `direction_of`, not wrapped.

        A direction cosine has two azimuths: `side` is 1 for the one left of the axis, and -1 for the other.
        """
        if self.axis is None:
            return np.asarray(direction, float)
        return np.asarray(self.axis_angle + np.multiply(side, angle_from_axis(direction, elevation)))

    def beamwidth(self, wavelength: float) -> float:
        """The change of direction that turns the elements' phases by 1 rad RMS."""
        return 1 / max(2 * math.pi * self._aperture / wavelength, 1 / WIDEST_BEAM)

    @cached_property
    def _aperture(self) -> float:
        """RMS distance of the elements from their centre, across a wave's path."""
        spread = float(np.var(self.positions[:, :2], axis=0).sum())
        return math.sqrt(spread / 2 if self.axis is None else spread)

    @cached_property
    def axis_angle(self) -> float:
        """The azimuth of `axis` in the array frame; zero without one."""
        return 0.0 if self.axis is None else math.atan2(self.axis[1], self.axis[0])

    @cached_property
    def centred(self) -> Floats:
        """(elements, 3) positions relative to their mean."""
        return self.positions - self.positions.mean(axis=0)

    @cached_property
    def spacing(self) -> float:
        return element_spacing(self.positions)

    @cached_property
    def level(self) -> bool:
        """Whether all elements are at one height."""
        return bool(np.abs(self.centred[:, 2]).max() <= _ROUNDING * self.spacing)

    @cached_property
    def axis(self) -> Floats | None:
        """The (2,) direction of an array that is a line seen from above, and cannot tell its two sides apart."""
        _, _, principal_axes = np.linalg.svd(self.centred[:, :2], full_matrices=False)
        axis = principal_axes[0]
        along = self.centred[:, :2] @ axis
        if np.abs(self.centred[:, :2] - np.outer(along, axis)).max() > _ROUNDING * self.spacing:
            return None
        return axis if along[-1] > along[0] else -axis

    @cached_property
    def line(self) -> UniformLine | None:
        """The order and spacing of a uniform linear array. None for any other."""
        if self.axis is None or not self.level:
            return None
        along = self.centred[:, :2] @ self.axis
        order = np.argsort(along)
        index = np.arange(len(self)) - (len(self) - 1) / 2
        spacing = float(along[order] @ index / (index @ index))  # by least squares
        if np.abs(along[order] - index * spacing).max() > _ROUNDING * spacing:
            return None
        return UniformLine(order=order, spacing=spacing)

    @cached_property
    def smoothable_line(self) -> UniformLine | None:
        """`line`, if it has enough elements for spatial smoothing, which MUSIC and ESPRIT need to separate echoes."""
        return self.line if len(self) >= _LEAST_FOR_SMOOTHING else None

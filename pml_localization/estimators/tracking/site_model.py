"""Which paths to expect from a station at a place: the direct one alone or, with a floor plan, its reflections too."""

import cmath
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...core.geometry import Complexes, Floats, Indices


class Expected(NamedTuple):
    """For places of any shape (...)."""

    shadows: Floats  # (...) the chance that an obstacle of the floor plan is in the way
    images: Complexes  # (..., reflections) from the station to where each reflection seems to come from
    shares: Floats  # (..., reflections) of the power that arrives without a line of sight


class SiteModel(Protocol):
    def expect(self, stations: int | Indices, places: Complexes) -> Expected:
        """The `places` are x + iy in the map frame, and the `stations` broadcast against them."""

    def obstruction(self, places: Complexes) -> Floats:
        """From 0 on free floor to 1 deep in an obstacle."""


class UnknownSite:
    """Without a floor plan, no shadow and no reflection is expected."""

    def expect(self, stations: int | Indices, places: Complexes) -> Expected:
        return Expected(
            shadows=np.zeros(places.shape, np.float32),
            images=np.empty((*places.shape, 0), np.complex64),
            shares=np.empty((*places.shape, 0), np.float32),
        )

    def obstruction(self, places: Complexes) -> Floats:
        return np.zeros(places.shape, np.float32)


@dataclass(frozen=True)
class Grid:
    """Square cells, numbered row by row."""

    corner: complex  # of the first cell, in the map frame
    yaw: float  # of the rows
    cell: float  # m
    rows: int
    columns: int

    def index(self, places: Complexes) -> Indices:
        """Places outside count to the nearest cell of the border."""
        local = (places - self.corner) * (cmath.rect(1, -self.yaw) / self.cell)
        column = np.minimum(np.maximum(local.real, 0), self.columns - 1).astype(np.intp)
        row = np.minimum(np.maximum(local.imag, 0), self.rows - 1).astype(np.intp)
        return row * self.columns + column

    def centres(self, cells: Indices) -> Complexes:
        row, column = np.divmod(cells, self.columns)
        return self.corner + (column + 0.5 + 1j * (row + 0.5)) * cmath.rect(self.cell, self.yaw)

    def border(self) -> np.ndarray:
        """(cells,) whether each lies in an outermost row or column."""
        return np.pad(np.zeros((self.rows - 2, self.columns - 2), bool), 1, constant_values=True).ravel()

    def way_out(self, starts: Complexes, directions: Complexes) -> Floats:
        """Metres until each ray has left the grid for good."""
        back = cmath.rect(1, -self.yaw)
        local = (starts - self.corner) * back
        ahead = directions * back + (1e-9 + 1e-9j)
        across = (self.columns * self.cell * (ahead.real > 0) - local.real) / ahead.real
        along = (self.rows * self.cell * (ahead.imag > 0) - local.imag) / ahead.imag
        return np.minimum(across, along)


@dataclass(frozen=True, eq=False)
class PlannedSite:
    """Tables over a floor plan, made by `propagation.trace_plan`. Their border holds what is expected without one."""

    grid: Grid
    shadows: Floats  # (stations, cells)
    images: Complexes  # (stations, cells, reflections)
    shares: Floats  # (stations, cells, reflections)
    obstructions: Floats  # (cells,)
    stray_stations: int  # that stand far from any free floor

    def expect(self, stations: int | Indices, places: Complexes) -> Expected:
        cells = self.grid.index(places)
        return Expected(
            shadows=self.shadows[stations, cells],
            images=self.images[stations, cells],
            shares=self.shares[stations, cells],
        )

    def obstruction(self, places: Complexes) -> Floats:
        return self.obstructions[self.grid.index(places)]

"""Which paths to expect from a station at a place: the direct one alone or, with a floor plan, its reflections too."""

import cmath
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...core.geometry import Complexes, Floats, Indices
from . import model

_FURTHEST = 4.0  # usual ranges; a station that is heard from further away is in open country


class Expected(NamedTuple):
    """For places of any shape (...)."""

    line_of_sight: Floats  # (...) its chance
    images: Complexes  # (..., reflections) from the station to where each reflection seems to come from
    shares: Floats  # (..., reflections) of the power that arrives without a line of sight


class SiteModel(Protocol):
    def expect(self, stations: int | Indices, positions: complex | Complexes, places: Complexes) -> Expected:
        """The stations' `positions` and the `places` are x + iy in the map frame. All three broadcast."""

    def obstruction(self, places: Complexes) -> Floats:
        """From 0 on free floor to 1 deep in an obstacle."""


@dataclass(frozen=True)
class UnknownSite:
    """Without a floor plan, all that is known is that a longer path is likelier blocked."""

    usual_range: float  # m

    def expect(self, stations: int | Indices, positions: complex | Complexes, places: Complexes) -> Expected:
        ranges = np.minimum(np.abs(positions - places) / self.usual_range, _FURTHEST)
        blocked_odds = (1 / model.LINE_OF_SIGHT - 1) * np.exp(model.BLOCKAGE_RATE * (ranges - 1))
        nothing = np.empty((*ranges.shape, 0), np.float32)
        return Expected(line_of_sight=1 / (1 + blocked_odds), images=nothing, shares=nothing)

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
    line_of_sight: Floats  # (stations, cells)
    images: Complexes  # (stations, cells, reflections)
    shares: Floats  # (stations, cells, reflections)
    obstructions: Floats  # (cells,)
    stray_stations: int  # that stand far from any free floor

    def expect(self, stations: int | Indices, positions: complex | Complexes, places: Complexes) -> Expected:
        cells = self.grid.index(places)
        return Expected(
            line_of_sight=self.line_of_sight[stations, cells],
            images=self.images[stations, cells],
            shares=self.shares[stations, cells],
        )

    def obstruction(self, places: Complexes) -> Floats:
        return self.obstructions[self.grid.index(places)]

"""Where the robot may be before any sighting is counted: its start, carried along by the odometry."""

import cmath
import math

import numpy as np

from ...core.geometry import Floats, wrap
from ...inputs.odometry import Travel
from ..base import Start
from .motion import KIND_CHANCES, Motion
from .stretch import BEARING_STEP, BEARINGS

_CELL_SHARE = 0.08  # the largest cell, as a share of its distance to the nearest station
_FINEST = (0.15, 2.0)  # m; between these, the smallest cell is a share of the area's diagonal
_FINEST_SHARE = 0.006
_OUTSIDE = 0.03  # a robot may have left the area where it started, but mostly it has not
_FURTHEST = 2000.0  # m that it is looked for beyond that area
_VAGUE_HEADING = 0.3  # rad; with a wider start, the odometry does not tell which way the area has moved


class Prior:
    def __init__(self, start: Start, travel: Travel, motion: Motion) -> None:
        self.travel, then = travel, start.travel
        self.heading = 0.0 if start.yaw is None else start.yaw + travel.yaw - then.yaw
        # For each kind of odometry; None when no heading was given.
        self.heading_variances = (
            None if start.yaw is None else start.yaw_stddev**2 + motion.heading_variances(then, travel) + 1e-10
        )
        moved, margin = complex(travel.x - then.x, travel.y - then.y), 2 * math.sqrt(motion.drift(then, travel)[0])
        if start.yaw is None or start.yaw_stddev > _VAGUE_HEADING:
            shift, margin = 0j, margin + abs(moved)
        else:
            shift, margin = moved * cmath.rect(1, start.yaw - then.yaw), margin + 3 * start.yaw_stddev * abs(moved)
        self._likely = np.reshape(start.area, (2, 2)).T + np.array([shift.real, shift.imag])  # lower and upper corner
        self._possible = self._likely + np.array([[-1], [1]]) * min(margin + 0.05, _FURTHEST)

    def heading_chances(self) -> Floats:
        """For each step on from `heading`."""
        chances = np.ones(BEARINGS)
        if self.heading_variances is not None:
            variances = self.heading_variances[:, None] + BEARING_STEP**2 / 12
            offsets = wrap(np.arange(BEARINGS) * BEARING_STEP)
            chances = KIND_CHANCES @ (np.exp(-(offsets**2) / (2 * variances)) / np.sqrt(variances))
        return (chances / chances.sum() + 1e-9).astype(np.float32)

    def cells(self, stations: Floats) -> tuple[Floats, Floats, Floats]:
        """Centres, sizes and chances of cells that are small near a station, where a step turns its bearing most."""
        extent = self._possible[1] - self._possible[0]
        finest = float(np.clip(_FINEST_SHARE * np.hypot(*extent), *_FINEST))
        counts = np.ceil(extent / max(extent.min(), extent.max() / 64) * 4).astype(int)
        size, places = extent / counts, (stations - self._possible[0]) @ [1, 1j]
        centres = np.add.outer(
            (np.arange(counts[0]) + 0.5) * size[0], 1j * (np.arange(counts[1]) + 0.5) * size[1]
        ).ravel()
        done, sizes = [], []
        while len(centres):
            largest = np.maximum(_CELL_SHARE * np.abs(centres - places[:, None]).min(axis=0), finest)
            fine = size.max() <= largest * np.where(self._is_likely(centres, size.max()), 1, 2)
            done.append(centres[fine])
            sizes.append(np.full(len(done[-1]), math.sqrt(size.prod())))
            size = size / 2
            centres = np.add.outer(
                centres[~fine], np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) @ (size / 2 * [1, 1j])
            ).ravel()
        cells, widths = np.concatenate(done), np.concatenate(sizes)
        chances = widths**2 * np.where(self._is_likely(cells, 0), 1, _OUTSIDE)
        return cells.view(float).reshape(-1, 2) + self._possible[0], widths, chances / chances.sum()

    def _is_likely(self, places: np.ndarray, margin: float) -> np.ndarray:
        """For places that count from the lower corner of the possible area."""
        (west, south), (east, north) = self._likely - self._possible[0] + [[-margin], [margin]]
        return (places.real >= west) & (places.real <= east) & (places.imag >= south) & (places.imag <= north)

"""Finds the straight walls among points that are seen from above, by growing each from a seed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from ..core.geometry import Floats, Indices

FACE_PERCENTILES = (10, 90)  # of the points across a wall, at which its two faces are taken to be
_CELLS_TO_TOLERANCE = 3  # points are thinned to a grid that is this much finer than the tolerance
_NEIGHBOURS = 16  # that tell how straight a wall is at a seed
_CORNER = 1.5  # tolerances; this much of a wall's end may belong to the next wall too
_GAP = 2.5  # tolerances; a wall goes on past one that crosses it, and ends at a door
_FIRST_REACH = 4.0  # tolerances around the seed; doubled until the whole wall is in reach
_SEEDS_AT_ONCE = 1 << 15  # bounds the memory
_TRIAL_ANGLES = np.radians(np.arange(0, 180, 3))
_TRIAL_DIRECTIONS = np.column_stack([np.cos(_TRIAL_ANGLES), np.sin(_TRIAL_ANGLES)])

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Line:
    direction: Floats  # (2,) unit vector
    members: Indices  # the points on it, with those that it shares with its neighbours at corners
    core: Indices  # its own points away from its ends, which tell where its two faces are


def find_lines(points: Floats, tolerance: float) -> Iterator[Line]:
    """Lines that hold every one of the (n, 2) points within the tolerance, the straightest first."""
    cells = np.floor((points - points.min(axis=0)) * _CELLS_TO_TOLERANCE / tolerance).astype(np.int64)
    cell_numbers = cells[:, 0] * (cells[:, 1].max() + 1) + cells[:, 1]
    _, cell_of_point = np.unique(cell_numbers, return_inverse=True)
    counts = np.bincount(cell_of_point)
    means = np.column_stack([np.bincount(cell_of_point, column) / counts for column in points.T])
    points_by_cell = np.split(np.argsort(cell_of_point), np.cumsum(counts)[:-1])

    def points_in(chosen: Indices) -> Indices:
        return np.concatenate([points_by_cell[cell] for cell in chosen])

    grower = _Grower(means, tolerance)
    for seed in grower.seeds:
        if not grower.taken[seed]:
            line = grower.grow(seed)
            yield Line(direction=line.direction, members=points_in(line.members), core=points_in(line.core))


class _Grower:
    """Region growing: each line starts at a seed, the point whose neighbourhood is straightest of those left."""

    def __init__(self, points: Floats, tolerance: float) -> None:
        self._points = points
        self._tolerance = tolerance
        self._tree = cKDTree(points)
        self.taken = np.zeros(len(points), bool)
        roundness = np.zeros(len(points))
        ranks = list(range(1, min(_NEIGHBOURS, len(points)) + 1))  # as a list, so that the result is always 2-D
        for first in range(0, len(points), _SEEDS_AT_ONCE):
            chunk = slice(first, first + _SEEDS_AT_ONCE)
            _, neighbours = self._tree.query(points[chunk], ranks)
            _, roundness[chunk] = _principal_axis(points[neighbours])
        self.seeds = np.argsort(roundness, kind="stable")

    def grow(self, seed: int) -> Line:
        """The line through a seed, whose points are then taken."""
        direction, centre, near = self._follow_face(seed)
        along, across = self._coordinates(near, seed, direction, centre)
        in_band = (np.abs(across) <= self._tolerance) | (near == seed)
        own, core = self._unbroken_run(along, in_band & ~self.taken[near])
        # What stands clear of the wall's two faces is left for another line, or a short jog would become a gap.
        low, high = np.percentile(across[core], FACE_PERCENTILES)
        between_faces = (across >= low - self._tolerance / 2) & (across <= high + self._tolerance / 2)
        self.taken[near[own & between_faces]] = True
        self.taken[seed] = True
        overlap = _CORNER * self._tolerance
        members = in_band & (along >= along[own].min() - overlap) & (along <= along[own].max() + overlap)
        return Line(direction=direction, members=near[members], core=near[core])

    def _follow_face(self, seed: int) -> tuple[Floats, Floats, Indices]:
        """The direction and the middle of the face that a seed is on, and all points as far out as that reaches.

        The band is narrow here, or the line could run aslant from one face of a thick wall to the other.
        """
        centre = self._points[seed]
        reach = _FIRST_REACH * self._tolerance
        near = np.array(self._tree.query_ball_point(centre, reach))

        # A first direction, by a Hough vote of the free points near the seed.
        offsets = self._points[near[~self.taken[near]]] - centre
        distances = offsets @ [-_TRIAL_DIRECTIONS[:, 1], _TRIAL_DIRECTIONS[:, 0]]
        votes = np.exp(-((distances * _CELLS_TO_TOLERANCE / self._tolerance) ** 2)).sum(axis=0)
        direction = _TRIAL_DIRECTIONS[votes.argmax()]

        # Fit the line to its inliers, and look twice as far for as long as they reach the rim.
        while True:
            along, across = self._coordinates(near, seed, direction, centre)
            on_face = (np.abs(across) <= self._tolerance / 2) & ~self.taken[near]
            on_face |= near == seed
            own, core = self._unbroken_run(along, on_face)
            centre = self._points[near[core]].mean(axis=0)
            if np.ptp(along[core]) > 2 * self._tolerance:
                direction, _ = _principal_axis(self._points[near[core]])
            if np.abs(along[own]).max() < reach - (_GAP + 1) * self._tolerance:
                return direction, centre, near
            reach *= 2
            near = np.array(self._tree.query_ball_point(self._points[seed], reach))

    def _coordinates(self, chosen: Indices, seed: int, direction: Floats, centre: Floats) -> tuple[Floats, Floats]:
        """Along a line from the seed, and across it from its centre."""
        along = (self._points[chosen] - self._points[seed]) @ direction
        across = (self._points[chosen] - centre) @ [-direction[1], direction[0]]
        return along, across

    def _unbroken_run(self, along: Floats, eligible: Mask) -> tuple[Mask, Mask]:
        """The eligible points that no gap parts from the seed, and the same without the ends, where walls branch."""
        ordered = np.sort(along[eligible])
        is_gap = np.diff(ordered) > _GAP * self._tolerance
        run_of_point = np.append(0, np.cumsum(is_gap))
        run_of_seed = run_of_point[np.abs(ordered).argmin()]
        start, end = ordered[run_of_point == run_of_seed][[0, -1]]
        own = eligible & (along >= start) & (along <= end)
        trim = min(_CORNER * self._tolerance, (end - start) / 4)
        core = own & (along >= start + trim) & (along <= end - trim)
        return own, core if core.any() else own


def _principal_axis(points: Floats) -> tuple[Floats, Floats]:
    """Of (..., n, 2) points: the direction of their widest spread, and a roundness from 0 for a line to 1."""
    offsets = points - points.mean(axis=-2, keepdims=True)
    variances, axes = np.linalg.eigh(np.swapaxes(offsets, -1, -2) @ offsets)
    return axes[..., 1], variances[..., 0] / np.maximum(variances[..., 1], 1e-12)

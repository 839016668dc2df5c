"""Walls: boxes that block a radio path, and their faces, which reflect it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.geometry import Floats, Indices
from . import frames

FLOOR = -1  # in `Faces.walls`
SMALL = 1.0  # m; a thing that is no wider than this is one box, whatever its shape
THINNEST = 0.02  # m; of a wall that is made from a single sheet
_SKIN = 1e-3  # m; a path that ends on a face, or grazes one by less than this, does not pass through its box
_LEAST_EXTENT = 1e-12  # m; for a segment that is parallel to a face, in place of a division by zero
_PAIRS_AT_ONCE = 1 << 16  # of a wall and a segment; bounds the memory of an intersection test


@dataclass(frozen=True, eq=False)
class Faces:
    """Rectangles that reflect on the side that their normal points to."""

    centres: Floats  # (n, 3)
    normals: Floats  # (n, 3)
    spans: Floats  # (n, 2, 3): each axis over its half length, so that the face is where both give at most 1
    walls: Indices  # (n,): the wall that each belongs to, or FLOOR

    def __getitem__(self, chosen: np.ndarray) -> "Faces":
        return Faces(
            centres=self.centres[chosen],
            normals=self.normals[chosen],
            spans=self.spans[chosen],
            walls=self.walls[chosen],
        )

    def __len__(self) -> int:
        return len(self.centres)

    def height_of(self, points: Floats) -> Floats:
        """The signed distance of a point, or of one point for each face, in front of each face."""
        return np.einsum("ij,ij->i", points - self.centres, self.normals)

    def mirror(self, points: Floats) -> Floats:
        return points - 2 * self.height_of(points)[:, None] * self.normals

    def bounce(self, images: Floats, targets: Floats) -> tuple[Indices, Floats]:
        """The indices of the faces that lie between their image and the target, and the points of reflection."""
        if not len(self):
            return np.zeros(0, int), np.zeros((0, 3))
        ahead = self.height_of(targets)
        behind = self.height_of(images)
        share = ahead / np.maximum(ahead - behind, _SKIN)
        points = targets + share[:, None] * (images - targets)
        across = np.abs(np.einsum("ijk,ik->ij", self.spans, points - self.centres))
        hit = np.flatnonzero((ahead > _SKIN) & (behind < -_SKIN) & (across[:, 0] <= 1) & (across[:, 1] <= 1))
        return hit, points[hit]


@dataclass(frozen=True, eq=False)
class Walls:
    """Boxes in the map frame, above a floor at z = 0."""

    centres: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    sizes: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    axes: Floats = field(default_factory=lambda: np.zeros((0, 3, 3)))  # (walls, axis, xyz)
    names: tuple[str, ...] = ()  # of what each wall is a part of

    @classmethod
    def box(cls, centre: ArrayLike, size: ArrayLike, axes: ArrayLike | None = None) -> "Walls":
        """One wall with no name. The rows of `axes` are its own x, y and z; the map's when absent."""
        return cls(
            centres=np.array([centre], float),
            sizes=np.array([size], float),
            axes=np.array([np.eye(3) if axes is None else axes], float),
            names=("",),
        )

    @classmethod
    def joined(cls, parts: Iterable["Walls"]) -> "Walls":
        parts = [cls(), *parts]
        return cls(
            centres=np.concatenate([part.centres for part in parts]),
            sizes=np.concatenate([part.sizes for part in parts]),
            axes=np.concatenate([part.axes for part in parts]),
            names=tuple(name for part in parts for name in part.names),
        )

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, mask: NDArray[np.bool_]) -> "Walls":
        return Walls(
            centres=self.centres[mask],
            sizes=self.sizes[mask],
            axes=self.axes[mask],
            names=tuple(self.names[index] for index in np.flatnonzero(mask)),
        )

    def named(self, name: str) -> "Walls":
        return replace(self, names=(name,) * len(self))

    def moved(self, pose: Floats) -> "Walls":
        return replace(self, centres=frames.transform(pose, self.centres), axes=self.axes @ pose[:3, :3].T)

    def contain(self, points: Floats, margin: float = 0.0) -> NDArray[np.bool_]:
        """Which of the (n, 3) points lie in a wall that has grown by the margin on every side."""
        inside = np.zeros(len(points), bool)
        order = np.argsort(points[:, 0])
        ordered_x = points[order, 0]
        for centre, half_size, axes in zip(self.centres, self.sizes / 2 + margin, self.axes, strict=True):
            reach = np.abs(axes[:, 0]) @ half_size  # along the map's x, which rules out most points at once
            first, last = np.searchsorted(ordered_x, [centre[0] - reach, centre[0] + reach])
            near = order[first:last]
            inside[near] |= (np.abs((points[near] - centre) @ axes.T) < half_size).all(axis=1)
        return inside

    def crossings(self, starts: Floats, ends: Floats, weights: Floats | None = None) -> Floats:
        """How many walls each of the (n, 3) segments passes through, or the sum of those walls' weights."""
        weights = np.ones(len(self)) if weights is None else weights
        total = np.zeros(len(starts))
        step = max(_PAIRS_AT_ONCE // max(len(self), 1), 1)
        for first in range(0, len(starts), step):
            chunk = slice(first, first + step)
            total[chunk] = weights @ self._crossed(starts[chunk], ends[chunk])
        return total

    def faces(self) -> Faces:
        """The floor, then every face of a box that stands above it."""
        # Each of a box's three axes is the normal of two opposite faces, which the other two axes span.
        half = self.sizes[..., None] / 2
        scaled = self.axes / half
        spans = np.stack([np.roll(scaled, 1, axis=1), np.roll(scaled, 2, axis=1)], axis=2).reshape(-1, 2, 3)
        outward = np.concatenate([self.axes * half, -self.axes * half])
        centres = (np.tile(self.centres, (2, 1))[:, None] + outward).reshape(-1, 3)
        normals = np.concatenate([self.axes, -self.axes]).reshape(-1, 3)
        walls = np.tile(np.repeat(np.arange(len(self)), 3), 2)
        above = centres[:, 2] > _SKIN
        return Faces(
            centres=np.vstack([np.zeros(3), centres[above]]),
            normals=np.vstack([[0, 0, 1], normals[above]]),
            spans=np.concatenate([np.zeros((1, 2, 3)), np.tile(spans, (2, 1, 1))[above]]),
            walls=np.append(FLOOR, walls[above]),
        )

    def edges(self) -> Floats:
        """(n, 3) middles of the edges along each box's own z axis."""
        points = self._points([[x, y, 0] for x, y in product((-1, 1), repeat=2)]).reshape(-1, 3)
        return points[points[:, 2] > _SKIN]

    def corners(self) -> Floats:
        """(walls, 8, 3) in the map frame."""
        return self._points(list(product((-1, 1), repeat=3)))

    def outline(self) -> Floats:
        """(n, 3) ends of every edge, in pairs."""
        along_z = np.array(list(product((-1, 1), repeat=3)))
        return self._points(np.vstack([np.roll(along_z, axis, axis=1) for axis in range(3)])).reshape(-1, 3)

    def _points(self, shares: ArrayLike) -> Floats:
        """(walls, n, 3): the same points on every box, given as (n, 3) shares of its half sizes."""
        return self.centres[:, None] + (np.asarray(shares) * self.sizes[:, None] / 2) @ self.axes

    def _crossed(self, starts: Floats, ends: Floats) -> NDArray[np.bool_]:
        """(walls, segments), by the slab method: a segment is in a box where it is between all three pairs of faces."""
        axes, centres, half_sizes = self._slabs
        extents = axes @ (ends - starts).T  # of each segment along each axis
        extents[extents == 0] = _LEAST_EXTENT
        # Where a segment passes the box's centre, and how far from there the faces are, as shares of its length.
        middle = (centres - axes @ starts.T) / extents
        reach = half_sizes / np.abs(extents)
        shape = (3, len(self), len(starts))
        enters = (middle - reach).reshape(shape).max(axis=0, initial=0)
        leaves = (middle + reach).reshape(shape).min(axis=0, initial=1)
        return enters < leaves

    @cached_property
    def _slabs(self) -> tuple[Floats, Floats, Floats]:
        """A row for each axis of each box: the axis, and the box's centre and half size along it."""
        axes = self.axes.transpose(1, 0, 2).reshape(-1, 3)
        centres = np.einsum("wak,wk->aw", self.axes, self.centres).reshape(-1, 1)
        half_sizes = np.maximum(self.sizes.T / 2 - _SKIN, self.sizes.T / 4).reshape(-1, 1)
        return axes, centres, half_sizes

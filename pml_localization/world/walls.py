"""Boxes that block a radio path, and their faces, which reflect it."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from ..core.geometry import Floats, Indices

# A path that ends on a face, or grazes one by less than this, does not pass through its box.
_SKIN = 1e-3  # m


@dataclass(frozen=True, eq=False)
class Faces:
    """Rectangles that reflect on the side that their normal points to."""

    centres: Floats  # (n, 3)
    normals: Floats  # (n, 3)
    spans: Floats  # (n, 2, 3): each axis over its half length, so that the face is where both give at most 1

    def __getitem__(self, chosen: np.ndarray) -> "Faces":
        return Faces(self.centres[chosen], self.normals[chosen], self.spans[chosen])

    def height_of(self, points: Floats) -> Floats:
        """How far a point, or one point for each face, lies in front."""
        return np.einsum("ij,ij->i", points - self.centres, self.normals)

    def mirror(self, points: Floats) -> Floats:
        return points - 2 * self.height_of(points)[:, None] * self.normals

    def bounce(self, images: Floats, targets: Floats) -> tuple[Indices, Floats]:
        """Which faces lie between their image and the target, and where the line meets each of those."""
        ahead, behind = self.height_of(targets), self.height_of(images)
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
    axes: Floats = field(default_factory=lambda: np.zeros((0, 3, 3)))  # (boxes, axis, xyz)

    def __len__(self) -> int:
        return len(self.centres)

    def crossings(self, starts: Floats, ends: Floats) -> Indices:
        """How many boxes each of the (n, 3) segments passes through."""
        axes = self.axes.transpose(1, 0, 2)
        origin = axes @ starts.T - np.einsum("abk,bk->ab", axes, self.centres)[..., None]  # (axis, boxes, n)
        heading = axes @ (ends - starts).T
        heading[heading == 0] = 1e-12
        half = np.maximum(self.sizes.T / 2 - _SKIN, self.sizes.T / 4)[..., None]
        middle, reach = -origin / heading, half / np.abs(heading)
        enters, leaves = (middle - reach).max(axis=0), (middle + reach).min(axis=0)
        return np.sum(np.maximum(enters, 0) < np.minimum(leaves, 1), axis=0)

    def faces(self) -> Faces:
        """The floor, then every face of a box that stands above it."""
        half = self.sizes[..., None] / 2
        scaled = self.axes / half
        spans = np.stack([np.roll(scaled, 1, axis=1), np.roll(scaled, 2, axis=1)], axis=2).reshape(-1, 2, 3)
        outward = np.concatenate([self.axes * half, -self.axes * half])
        centres = (np.tile(self.centres, (2, 1))[:, None] + outward).reshape(-1, 3)
        normals = np.concatenate([self.axes, -self.axes]).reshape(-1, 3)
        above = centres[:, 2] > _SKIN
        return Faces(
            np.vstack([np.zeros(3), centres[above]]),
            np.vstack([[0, 0, 1], normals[above]]),
            np.concatenate([np.zeros((1, 2, 3)), np.tile(spans, (2, 1, 1))[above]]),
        )

    def edges(self) -> Floats:
        """(n, 3) middles of the edges along each box's own z axis."""
        points = self._points(np.array([[x, y, 0] for x, y in product((-1, 1), repeat=2)]))
        return points[points[:, 2] > _SKIN]

    def outline(self) -> Floats:
        """(n, 3) ends of every edge, in pairs."""
        along_z = np.array(list(product((-1, 1), repeat=3)))
        return self._points(np.vstack([np.roll(along_z, axis, axis=1) for axis in range(3)]))

    def _points(self, shares: Indices) -> Floats:
        """The same points on every box, given as shares of its half sizes."""
        return (self.centres[:, None] + (shares * self.sizes[:, None] / 2) @ self.axes).reshape(-1, 3)

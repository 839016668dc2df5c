"""The paths from one station through the walls, by the image method."""

import numpy as np

from ..core.geometry import Complexes, Floats
from ..world.walls import Faces, Walls

_PERMITTIVITY = 7.0  # relative; reinforced concrete, which gives back 45 % of the amplitude head-on
_LEAKAGE = 0.08  # amplitude that passes one box: -22 dB, the middle of what blocked links lose indoors
_EDGE_SIZE = 0.15  # m; an edge scatters like a target of this size
_NEAREST = 0.1  # m; keeps a path's gain finite
# Pairs of faces grow with the square of the world, so only those that look largest from the station take part.
_DOUBLE_BOUNCE_FACES = 80
_EDGES = 24


class Tracer:
    """Holds what depends on the station alone: its images behind one and two faces, and the edges that it lights."""

    def __init__(self, walls: Walls, station: Floats) -> None:
        self._walls, self._station = walls, station
        faces = walls.faces()
        self._single = faces[faces.height_of(station) > 0]
        self._images = self._single.mirror(station)

        inverse_area = np.linalg.norm(faces.spans, axis=2).prod(axis=1)
        large = np.argsort(inverse_area * np.sum((faces.centres - station) ** 2, axis=1))[:_DOUBLE_BOUNCE_FACES]
        first, second = faces[np.repeat(large, len(large))], faces[np.tile(large, len(large))]
        images = first.mirror(station)
        possible = (first.height_of(station) > 0) & (second.height_of(images) > 0)
        self._first, self._second, self._first_images = first[possible], second[possible], images[possible]
        self._second_images = self._second.mirror(self._first_images)

        edges = walls.edges()
        reach = np.maximum(np.linalg.norm(edges - station, axis=1), _NEAREST)
        light = _EDGE_SIZE / reach * _LEAKAGE ** walls.crossings(np.tile(station, (len(edges), 1)), edges)
        lit = np.argsort(-light)[:_EDGES]
        self._edges, self._edge_light, self._edge_reach = edges[lit], light[lit], reach[lit]

    def trace(self, receiver: Floats, wavelength: float) -> tuple[Floats, Complexes]:
        """(paths, 3) unit directions that the paths come from, and their gains. The straight path is the first."""
        single, points = self._single.bounce(self._images, receiver)
        double, lasts = self._second.bounce(self._second_images, receiver)
        valid, firsts = self._first[double].bounce(self._first_images[double], lasts)
        double, lasts = double[valid], lasts[valid]

        # Each path seems to come from a source, and really comes from its last corner.
        sources = np.vstack([self._station, self._images[single], self._second_images[double], self._edges])
        corners = np.vstack([self._station, points, lasts, self._edges])
        length = np.maximum(np.linalg.norm(sources - receiver, axis=1), _NEAREST)
        directions = (sources - receiver) / length[:, None]
        bounced = slice(1, 1 + len(single) + len(double))
        twice, scattered = slice(1 + len(single), bounced.stop), slice(bounced.stop, None)

        starts = np.vstack([corners, points, firsts, firsts])
        ends = np.vstack([np.tile(receiver, (len(corners), 1)), np.tile(self._station, (bounced.stop - 1, 1)), lasts])
        paths = np.arange(len(corners))
        owners = np.concatenate([paths, paths[bounced], paths[twice]])
        amplitude = _LEAKAGE ** np.bincount(owners, self._walls.crossings(starts, ends)) / length

        amplitude[1 : twice.start] *= _reflection(self._single[single], points - receiver)
        amplitude[twice] *= _reflection(self._second[double], lasts - receiver)
        amplitude[twice] *= _reflection(self._first[double], firsts - lasts)
        amplitude[scattered] *= self._edge_light
        length[scattered] += self._edge_reach
        return directions, wavelength / (4 * np.pi) * amplitude * np.exp(-2j * np.pi * length / wavelength)


def _reflection(faces: Faces, rays: Floats) -> Floats:
    """Fresnel's coefficient for vertical polarization, which lies along a wall but across the floor."""
    squared = np.einsum("ij,ij->i", faces.normals, rays) ** 2 / np.einsum("ij,ij->i", rays, rays)
    outside = np.sqrt(squared) * np.where(np.abs(faces.normals[:, 2]) > 0.7, _PERMITTIVITY, 1)
    inside = np.sqrt(_PERMITTIVITY - 1 + squared)
    return (outside - inside) / (outside + inside)

"""The paths from one station through the walls, by the image method."""

from collections.abc import Sequence

import numpy as np

from ..core.geometry import Complexes, Floats, Indices
from ..world.walls import Faces, Walls
from .materials import CONCRETE, Material

_EDGE_SIZE = 0.15  # m; an edge scatters like a target of this size
_NEAREST = 0.1  # m; keeps a path's gain finite
_LEVEL = 0.7  # a face whose normal has a larger z is a floor or a ceiling to the wave's polarization
# Pairs of faces grow with the square of the world, so only those that look largest from the station take part.
_DOUBLE_BOUNCE_FACES = 80
_EDGES = 24  # that scatter: the most strongly lit
_EDGES_TRIED = 500  # the nearest ones, among which those are sought


class Tracer:
    """Holds what depends on the station alone: its images behind one and two faces, and the edges that it lights."""

    def __init__(self, walls: Walls, station: Floats, materials: Sequence[Material] | None = None) -> None:
        """`materials` has one entry for each wall; all are concrete when it is absent."""
        materials = [CONCRETE] * len(walls) if materials is None else materials
        self._walls = walls
        self._station = station
        self._log_transmissions = np.log([material.transmission for material in materials])
        self._permittivities = np.array([material.permittivity for material in [*materials, CONCRETE]])  # floor last
        faces = walls.faces()
        self._single = faces[faces.height_of(station) > 0]
        self._images = self._single.mirror(station)
        self._pair_faces(faces)
        self._light_edges()

    def trace(self, receiver: Floats, wavelength: float) -> tuple[Floats, Complexes]:
        """(paths, 3) unit directions that the paths come from, and their gains.

        The straight path is the first. Then come those with one bounce, those with two, and those from edges.
        """
        single, bounces = self._single.bounce(self._images, receiver)
        double, last_bounces = self._second.bounce(self._second_images, receiver)
        valid, first_bounces = self._first[double].bounce(self._first_images[double], last_bounces)
        double = double[valid]
        last_bounces = last_bounces[valid]
        once = slice(1, 1 + len(single))
        twice = slice(once.stop, once.stop + len(double))
        scattered = slice(twice.stop, None)

        # Each path seems to come from a source, and really comes from its last corner.
        sources = np.concatenate([[self._station], self._images[single], self._second_images[double], self._edges])
        corners = np.concatenate([[self._station], bounces, last_bounces, self._edges])
        length = np.maximum(np.linalg.norm(sources - receiver, axis=1), _NEAREST)
        directions = (sources - receiver) / length[:, None]

        # Walls weaken each leg of a path: to the receiver, from the station, and between two bounces.
        amplitude = 1 / length
        if len(self._walls):
            starts = np.concatenate([corners, bounces, first_bounces, first_bounces])
            to_receiver = np.full(corners.shape, receiver)
            to_station = np.full((len(single) + len(double), 3), self._station)
            ends = np.concatenate([to_receiver, to_station, last_bounces])
            paths = np.arange(len(corners))
            path_of_leg = np.concatenate([paths, paths[once], paths[twice], paths[twice]])
            log_transmissions = self._walls.crossings(starts, ends, self._log_transmissions)
            amplitude *= np.exp(np.bincount(path_of_leg, log_transmissions))

        amplitude[once] *= self._reflection(self._single, single, bounces - receiver)
        if len(double):
            amplitude[twice] *= self._reflection(self._second, double, last_bounces - receiver)
            amplitude[twice] *= self._reflection(self._first, double, first_bounces - last_bounces)
        amplitude[scattered] *= self._edge_amplitudes
        length[scattered] += self._edge_distances
        return directions, wavelength / (4 * np.pi) * amplitude * np.exp(-2j * np.pi * length / wavelength)

    def _pair_faces(self, faces: Faces) -> None:
        inverse_area = np.linalg.norm(faces.spans, axis=2).prod(axis=1)
        squared_distance = np.sum((faces.centres - self._station) ** 2, axis=1)
        large = np.argsort(inverse_area * squared_distance)[:_DOUBLE_BOUNCE_FACES]
        first = faces[np.repeat(large, len(large))]
        second = faces[np.tile(large, len(large))]
        images = first.mirror(self._station)
        possible = (first.height_of(self._station) > 0) & (second.height_of(images) > 0)
        self._first = first[possible]
        self._second = second[possible]
        self._first_images = images[possible]
        self._second_images = self._second.mirror(self._first_images)

    def _light_edges(self) -> None:
        edges = self._walls.edges()
        distances = np.maximum(np.linalg.norm(edges - self._station, axis=1), _NEAREST)
        near = np.sort(np.argsort(distances)[:_EDGES_TRIED])
        edges = edges[near]
        distances = distances[near]
        starts = np.tile(self._station, (len(edges), 1))
        amplitudes = _EDGE_SIZE / distances * np.exp(self._walls.crossings(starts, edges, self._log_transmissions))
        lit = np.argsort(-amplitudes)[:_EDGES]
        self._edges = edges[lit]
        self._edge_amplitudes = amplitudes[lit]
        self._edge_distances = distances[lit]

    def _reflection(self, faces: Faces, chosen: Indices, rays: Floats) -> Floats:
        """Fresnel's coefficient for vertical polarization, which lies along a wall but across the floor."""
        permittivity = self._permittivities[faces.walls[chosen]]
        normals = faces.normals[chosen]
        squared_cosine = np.einsum("ij,ij->i", normals, rays) ** 2 / np.einsum("ij,ij->i", rays, rays)
        outside = np.sqrt(squared_cosine) * np.where(np.abs(normals[:, 2]) > _LEVEL, permittivity, 1)
        inside = np.sqrt(permittivity - 1 + squared_cosine)
        return (outside - inside) / (outside + inside)

"""Launches level rays from each station through a floor plan, and tabulates what arrives where.

The plan has no heights. So at each obstacle a ray both bounces and passes over, each with the chance that the obstacle
is taller or lower than the ray is there.
"""

import cmath
import math
from dataclasses import dataclass, fields, replace

import numpy as np

from ...core.geometry import Complexes, Floats
from ...world.floor_plan import FloorPlan
from .site_model import Grid, PlannedSite
from .wall_grid import WallGrid

_RAYS = 4000  # from each station; they are 8 cm apart after 50 m
_MOST_BOUNCES = 3
_MOST_EVENTS = 7  # bounces and passes together
_LONGEST = 120.0  # m of path
_THICKEST = 15.0  # m; what a ray has not crossed by then is an outer wall
_CELL = 0.4  # m between the places that are tabulated, unless that would be too many
_MOST_ENTRIES = 1_300_000  # cells times stations, which is 85 MB
_SECTORS = 24  # of the direction of arrival; rays within one are one reflection
_GOLDEN_RATIO = 0.618  # cells by which each ray's samples are shifted from its neighbour's, so that they spread evenly
_REFLECTIONS = 5  # that each cell keeps

_LOWEST_OBSTACLE = 0.8  # m; desks and pallets
_HIGHEST_OBSTACLE = 4.2  # m; racks and containers
_TO_THE_CEILING = 0.2  # share of the obstacles that are taller still
_THIN_WALL = 0.45  # m; a thinner obstacle is a partition or a door
_THROUGH_THIN_WALL = 0.4  # chance that the direct path crosses one
_OUTER_WALL_POWER = 0.2  # share of the power that concrete reflects
_OBSTACLE_POWER = 0.5  # and an obstacle that may be of metal
_DIFFUSE_POWER = 0.02  # of free space's; what arrives around edges and over the ceiling
_FURTHER_ON = 5.0  # m; about how far beyond an obstacle the robot stands, which sets the ray's height at it
_STRAY = 2.0  # m from free floor; a station on a wall or on a rack is nearer


@dataclass(frozen=True, eq=False)
class _Rays:
    """Straight pieces of rays. Arrays are (rays,)."""

    starts: Complexes  # in the map frame
    directions: Complexes
    travelled: Floats  # m from the station to the start
    bounces: np.ndarray
    weights: Floats  # power times chance, leaving out the last bounce's and the last pass's chance
    last_bounce: Floats  # m from the station to the last obstacle that reflected it, or infinite
    last_pass: Floats  # m from the station to the far edge of the last obstacle that it passed, or infinite
    leak: Floats  # chance that this obstacle lets it through at any height

    def __getitem__(self, rows: np.ndarray) -> "_Rays":
        return _Rays(*(getattr(self, each.name)[rows] for each in fields(self)))

    def __add__(self, other: "_Rays") -> "_Rays":
        return _Rays(*(np.concatenate([getattr(self, each.name), getattr(other, each.name)]) for each in fields(self)))


def trace_plan(plan: FloorPlan, stations: Floats, array_height: float) -> PlannedSite:
    """`stations` is (n, 3) in the map frame."""
    walls = WallGrid.of(plan)
    fine = walls.grid
    width = fine.columns * fine.cell
    length = fine.rows * fine.cell
    cell = max(_CELL, math.sqrt(width * length * len(stations) / _MOST_ENTRIES))
    corner = fine.corner - cell * (1 + 1j) * cmath.rect(1, fine.yaw)
    grid = Grid(
        corner=corner, yaw=fine.yaw, cell=cell, rows=math.ceil(length / cell) + 2, columns=math.ceil(width / cell) + 2
    )
    centres = grid.centres(np.arange(grid.rows * grid.columns))

    shadows = np.empty((len(stations), len(centres)), np.float32)
    images = np.empty((len(stations), len(centres), _REFLECTIONS), np.complex64)
    shares = np.empty(images.shape, np.float32)
    rng = np.random.default_rng(0)
    for index, (x, y, z) in enumerate(stations.tolist()):
        tally = _Tally(grid, complex(x, y), z, array_height)
        rays = _launch(complex(x, y), walls)
        for _ in range(_MOST_EVENTS + 1):
            lengths, hit = _fly(rays, walls)
            tally.add(rays, lengths)
            rays = _meet_obstacles(rays[hit], lengths[hit], walls, tally, rng)
        shadows[index], images[index], shares[index] = tally.tables(centres)

    # Where the plan shows no floor it tells nothing about the paths.
    depth = walls.depth[fine.index(centres)]
    unknown = (depth > cell) | grid.border()
    shadows[:, unknown] = 0
    shares[:, unknown] = 0
    obstructions = np.where(grid.border(), 1, np.minimum(depth / cell, 1)).astype(np.float32)
    return PlannedSite(
        grid=grid,
        shadows=shadows,
        images=images,
        shares=shares,
        obstructions=obstructions,
        stray_stations=int(np.count_nonzero(walls.distance_to_floor(stations[:, 0] + 1j * stations[:, 1]) > _STRAY)),
    )


def _launch(station: complex, walls: WallGrid) -> _Rays:
    directions = np.exp(2j * np.pi * (np.arange(_RAYS) + 0.5) / _RAYS)
    # A station that hangs on a wall may lie just inside it in the plan.
    inside = float(walls.depth[walls.grid.index(np.array(station))])
    skipped = np.full(_RAYS, min(inside + walls.grid.cell, _THIN_WALL) if inside else 0.0)
    return _Rays(
        starts=station + directions * skipped,
        directions=directions,
        travelled=skipped,
        bounces=np.zeros(_RAYS, int),
        weights=np.ones(_RAYS),
        last_bounce=np.full(_RAYS, np.inf),
        last_pass=np.full(_RAYS, np.inf),
        leak=np.zeros(_RAYS),
    )


def _march(
    starts: Complexes, directions: Complexes, limits: Floats, gaps: Floats, grid: Grid
) -> tuple[Floats, np.ndarray]:
    """How far each ray goes until it is in a cell whose gap is zero, and whether that was within its limit.

    `gaps` are each cell's distance to the nearest such cell, so a ray can take steps of that size.
    """
    lengths = np.zeros(len(starts))
    arrived = np.zeros(len(starts), bool)
    going = np.arange(len(starts))
    while len(going):
        gap = gaps[grid.index(starts[going] + directions[going] * lengths[going])]
        arrived[going] = gap == 0
        lengths[going] += np.maximum(gap - grid.cell, grid.cell / 2) * (gap > 0)
        going = going[(gap > 0) & (lengths[going] < limits[going])]
    return np.minimum(lengths, limits), arrived


def _fly(rays: _Rays, walls: WallGrid) -> tuple[Floats, np.ndarray]:
    """How far each ray goes, and whether an obstacle ends it."""
    limits = np.minimum(_LONGEST - rays.travelled, walls.grid.way_out(rays.starts, rays.directions))
    return _march(rays.starts, rays.directions, np.maximum(limits, 0), walls.clearance, walls.grid)


def _meet_obstacles(rays: _Rays, lengths: Floats, walls: WallGrid, tally: "_Tally", rng: np.random.Generator) -> _Rays:
    """The rays that leave the obstacles which these ran into."""
    grid = walls.grid
    hits = rays.starts + rays.directions * lengths
    travelled = rays.travelled + lengths
    thickness, crossed = _march(hits, rays.directions, np.full(len(hits), _THICKEST), walls.depth, grid)

    # The chances of earlier obstacles are settled now, as for a robot somewhat further on.
    ahead = travelled + _FURTHER_ON
    passed = replace(
        rays,
        starts=hits + rays.directions * thickness,
        travelled=travelled + thickness,
        weights=rays.weights * tally.passes(rays, ahead),
        last_pass=travelled + thickness,
        leak=np.where(thickness < _THIN_WALL, _THROUGH_THIN_WALL, 0.0),
    )
    normals = walls.normals[grid.index(hits)]
    power = np.where(crossed, _OBSTACLE_POWER, _OUTER_WALL_POWER)
    bounced = replace(
        rays,
        starts=hits - rays.directions * grid.cell,
        directions=-(normals**2) * rays.directions.conj(),
        travelled=travelled,
        bounces=rays.bounces + 1,
        weights=rays.weights * power * tally.bounces(rays, ahead),
        last_bounce=np.where(crossed, travelled, np.inf),
    )
    # A ray that grazes a ragged wall must leave it, not skip along its steps.
    off_wall = bounced.starts + bounced.directions * grid.cell
    off_wall += normals * grid.cell * np.sign((bounced.directions * normals.conj()).real)
    bounced = replace(bounced, starts=off_wall)
    rays = passed[crossed] + bounced[(bounced.bounces <= _MOST_BOUNCES) & ~walls.occupied[grid.index(off_wall)]]

    # Russian roulette keeps the number of reflected rays bounded, and their expected power as it is.
    reflected = rays.bounces > 0
    survival = np.where(reflected, np.minimum(rays.weights * _RAYS / (rays.weights[reflected].sum() + 1e-9), 1), 1)
    lucky = rng.random(len(survival)) < survival
    return replace(rays[lucky], weights=rays.weights[lucky] / survival[lucky])


class _Tally:
    """What one station's rays bring to each cell."""

    def __init__(self, grid: Grid, station: complex, station_height: float, array_height: float) -> None:
        self._grid = grid
        self._station = station
        self._station_height = station_height
        self._array_height = array_height
        self._direct: list[tuple[np.ndarray, Floats]] = []  # cells and chances
        self._reflected: list[tuple[np.ndarray, Floats, Complexes]] = []  # cells and sectors, powers, images

    def passes(self, rays: _Rays, total: Floats) -> Floats:
        """The chance that each ray passed its last obstacle, on its way to an array after `total` metres."""
        return self._passes(rays.last_pass, rays.leak, total)

    def bounces(self, rays: _Rays, total: Floats) -> Floats:
        """The chance that the last obstacle which reflected it was tall enough."""
        return self._bounces(rays.last_bounce, total)

    def add(self, rays: _Rays, lengths: Floats) -> None:
        """Samples each ray once for each cell's length, evenly along its whole path."""
        step = self._grid.cell
        phases = (np.arange(len(lengths)) * _GOLDEN_RATIO) % 1
        counts = np.maximum(np.ceil(lengths / step - phases), 0).astype(int)
        owners = np.repeat(np.arange(len(counts)), counts)
        along = (np.arange(len(owners)) - (np.cumsum(counts) - counts - phases)[owners]) * step
        total = rays.travelled[owners] + along + 1e-3
        cells = self._grid.index(rays.starts[owners] + rays.directions[owners] * along)
        weights = rays.weights[owners] * self._passes(rays.last_pass[owners], rays.leak[owners], total)

        direct = rays.bounces[owners] == 0
        self._direct.append((cells[direct], weights[direct]))
        owners = owners[~direct]
        total = total[~direct]
        cells = cells[~direct]
        weights = weights[~direct]
        sectors = ((np.angle(rays.directions) + np.pi) * (_SECTORS / (2 * np.pi))).astype(int) % _SECTORS
        images = rays.starts - rays.directions * rays.travelled - self._station
        # Level rays thin out as 1 / distance, and a wave as its square.
        powers = weights * self._bounces(rays.last_bounce[owners], total) / (total + 1)
        self._reflected.append((cells * _SECTORS + sectors[owners], powers, images[owners]))

    def tables(self, centres: Complexes) -> tuple[Floats, Complexes, Floats]:
        """Each cell's chance of lying in a shadow, and its strongest reflections' images and shares."""
        size = len(centres)
        cells, chances = (np.concatenate(each) for each in zip(*self._direct, strict=True))
        seen = np.bincount(cells, chances, size) / np.maximum(np.bincount(cells, minlength=size), 1)

        keys, powers, images = (np.concatenate(each) for each in zip(*self._reflected, strict=True))
        power, east, north = (
            np.bincount(keys, powers * each, size * _SECTORS).reshape(size, _SECTORS)
            for each in (1, images.real, images.imag)
        )
        strongest = np.argpartition(-power, _REFLECTIONS, axis=1)[:, :_REFLECTIONS]
        power, east, north = (np.take_along_axis(each, strongest, axis=1) for each in (power, east, north))
        free_space = _RAYS * self._grid.cell / (2 * np.pi * (np.abs(centres - self._station) + 1) ** 2)
        shares = power / (power.sum(axis=1) + _DIFFUSE_POWER * free_space)[:, None]
        return 1 - seen, (east + 1j * north) / (power + 1e-30), shares

    def _passes(self, edges: Floats, leak: Floats, total: Floats) -> Floats:
        return np.where(np.isinf(edges), 1, leak + (1 - leak) * self._lower_than_ray(edges, total))

    def _bounces(self, edges: Floats, total: Floats) -> Floats:
        return np.where(np.isinf(edges), 1, 1 - self._lower_than_ray(edges, total))

    def _lower_than_ray(self, edges: Floats, total: Floats) -> Floats:
        heights = self._station_height + (self._array_height - self._station_height) * np.minimum(edges / total, 1)
        return (1 - _TO_THE_CEILING) * np.clip(
            (heights - _LOWEST_OBSTACLE) / (_HIGHEST_OBSTACLE - _LOWEST_OBSTACLE), 0, 1
        )

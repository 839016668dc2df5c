"""A station's sightings over a short stretch of the drive, and the polar map of where they put that station."""

import cmath
import math
from functools import lru_cache

import numpy as np

from ...core.geometry import Floats
from ...inputs.odometry import Travel
from .sighting import TABLE, Sighting

BEARINGS = 180
BEARING_STEP = 2 * np.pi / BEARINGS
_NEAREST, _RANGE_STEP = 0.4, 0.07  # m, and the share by which each ring of a map is wider than the last
_LOOKS = 16  # independent bursts in a stretch
_LONGEST = 30.0  # m; a station that is seldom heard ends its stretch by this
_TURN = 0.03  # rad within which sightings can share a table
_SHARED_BEARING = 0.025  # rad by which all bearings of a stretch may be off together
_SHARED = 0.1  # part of their error that bursts among walls have in common


@lru_cache(maxsize=8)
def polar_places(rings: int) -> tuple[Floats, Floats, Floats]:
    """The (rings,) radii of a map, and its (rings, bearings) x and y."""
    radii = _NEAREST * np.exp(_RANGE_STEP * np.arange(rings))
    places = np.multiply.outer(radii, np.exp(1j * BEARING_STEP * np.arange(BEARINGS)))
    return radii, places.real.astype(np.float32), places.imag.astype(np.float32)


def ring_of(squared_range: Floats, rings: int) -> np.ndarray:
    ring = np.log(squared_range * np.float32(_NEAREST**-2) + np.float32(1e-9)) * np.float32(0.5 / _RANGE_STEP)
    return (ring + np.float32(0.5)).astype(np.intp).clip(0, rings - 1)


def rings_to(reach: float) -> int:
    return math.ceil(math.log(reach / _NEAREST + 1) / _RANGE_STEP) + 1


def image_chances(rings: int) -> Floats:
    """(rings, 1) chance for each cell that a wall makes a station seem to stand there: alike for all ranges."""
    radii = polar_places(rings)[0]
    return (radii / radii.sum() / BEARINGS).astype(np.float32)[:, None]


class Stretch:
    """A station is taken to be in view for all of a stretch or for none of it, and the odometry to be exact in it."""

    def __init__(self) -> None:
        self.sightings: list[Sighting] = []
        self.novelty = 0.0
        self._spectra: dict[tuple[int, bool], np.ndarray] = {}  # of the map along its rings

    @property
    def full(self) -> bool:
        return self.novelty >= _LOOKS

    @property
    def middle(self) -> Sighting:
        return self.sightings[len(self.sightings) // 2]

    def add(self, sighting: Sighting) -> None:
        self.sightings.append(sighting)
        self.novelty += sighting.novelty

    def takes(self, sighting: Sighting) -> bool:
        return not self.full and sighting.travel.distance - self.sightings[0].travel.distance < _LONGEST

    def since(self, time: float) -> "Stretch":
        """A new one with the sightings from that time on, and at least the last."""
        later = Stretch()
        for each in [each for each in self.sightings[:-1] if each.travel.time >= time] + self.sightings[-1:]:
            later.add(each)
        return later

    def power(self) -> float | None:
        powers = [each.power for each in self.sightings if each.power is not None]
        return sum(powers) / len(powers) if len(powers) == len(self.sightings) else None

    def prepare(self, rings: int, mirrored: bool) -> int:
        """Makes the map unless it is made, and returns the look-ups that this took."""
        if (rings, mirrored) in self._spectra:
            return 0
        _, x, y = polar_places(rings)
        score, groups = np.zeros_like(x), self._groups()
        for group in groups:
            table = sum(each.novelty * each.log_ratios() for each in group)
            score += np.asarray(table, np.float32)[:: -1 if mirrored else 1].take(
                self._entries(group[len(group) // 2], x, y), mode="clip"
            )
        score /= 1 + _SHARED * (1 - self.middle.richness) * max(self.novelty - 1, 0)
        peak = float(score.max())
        ratio = np.exp(np.maximum(score - peak, -30))
        # Against a station that seems to stand anywhere, or is not heard along any one path.
        ratio /= (ratio * image_chances(rings)).sum() + math.exp(min(-peak, 30))
        self._spectra[rings, mirrored] = np.fft.rfft(ratio).astype(np.complex64)
        return (len(groups) + 2) * x.size

    def ratios(self, now: Travel, drift: tuple[float, float], rings: int, mirrored: bool) -> tuple[Floats, Floats]:
        """For each place of a map about the robot now: the likelihood ratio, and the squared range from the stretch.

        `drift` is the variance that the odometry has added to position and heading since.
        """
        radii, x, y = polar_places(rings)
        swing = (drift[1] + _SHARED_BEARING**2 + drift[0] / radii**2).astype(np.float32)
        spectra = self._spectra[rings, mirrored] * np.exp(
            np.maximum(np.multiply.outer(swing, np.arange(BEARINGS // 2 + 1, dtype=np.float32) ** 2 / -2), -30)
        )
        along = np.exp(np.maximum((radii[:, None] - radii) ** 2 / (-2 * drift[0] - 1e-6), -30)) * radii
        blurred = (along / along.sum(axis=1, keepdims=True)).astype(np.float32) @ np.fft.irfft(spectra).astype(
            np.float32
        )

        then = self.middle.travel
        origin = complex(then.x - now.x, then.y - now.y) * cmath.rect(1, -now.yaw)
        dx, dy = x - np.float32(origin.real), y - np.float32(origin.imag)
        squared = dx * dx + dy * dy
        offset = (now.yaw - then.yaw) % (2 * np.pi) / BEARING_STEP + BEARINGS + 0.5
        bearings = (np.arctan2(dy, dx) * np.float32(1 / BEARING_STEP) + np.float32(offset)).astype(np.intp)
        ratios = np.tile(np.maximum(blurred, 1e-6), 3).take(
            ring_of(squared, rings) * (3 * BEARINGS) + bearings, mode="clip"
        )
        return ratios, squared + np.float32(self.middle.position[2] ** 2 + 0.01)

    def _groups(self) -> list[list[Sighting]]:
        """Runs of sightings from nearly one pose."""
        groups: list[list[Sighting]] = []
        novelty = math.inf
        for each in self.sightings:
            novelty += each.novelty
            if novelty > 1.3 or abs(each.travel.yaw - groups[-1][0].travel.yaw) > _TURN:
                groups.append([])
                novelty = each.novelty
            groups[-1].append(each)
        return groups

    def _entries(self, sighting: Sighting, x: Floats, y: Floats) -> np.ndarray:
        """The table entry of the direction from the sighting's array to each place about the stretch's middle."""
        origin, facing = sighting.array_from(self.middle.travel)
        dx, dy = x - np.float32(origin.real), y - np.float32(origin.imag)
        if sighting.cone:
            length = np.sqrt(dx * dx + dy * dy + np.float32(sighting.position[2] ** 2 + 1e-9))
            cones = (dx * np.float32(facing.real * TABLE / 2) + dy * np.float32(facing.imag * TABLE / 2)) / length
            return (cones + np.float32(TABLE / 2)).astype(np.intp)
        offset = np.float32(TABLE * (1.5 - cmath.phase(facing) / 2 / np.pi))
        return (np.arctan2(dy, dx) * np.float32(TABLE / 2 / np.pi) + offset).astype(np.intp) & (TABLE - 1)

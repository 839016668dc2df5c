"""How a station's signal reaches a point. Amplitudes are in square roots of milliwatts, directions in the map frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..config.site import Numbers
from ..core.geometry import Complexes, Floats
from ..world.walls import Walls
from .materials import Material
from .tracing import Tracer

_NOISE_FLOOR = 1e-11  # mW; -110 dBm
_BEST_SNR = 1000.0  # 30 dB; the receiver's own distortion allows no more
_NEAREST = 1e-9  # m; a receiver at the station itself divides by this

_PAPER_AMPLITUDE = 10 ** (18 / 20)  # 18 dBm at the reference distance
_PAPER_REFERENCE_DISTANCE = 1.0  # m
_PAPER_NOISE = 10**-12.7  # mW; thermal noise in 50 kHz


@dataclass(frozen=True, eq=False)
class Rays:
    """The first ray is the direct one, however weak."""

    directions: Floats  # (rays, 3) unit vectors toward where each comes from
    gains: Complexes  # (rays,)


class Channel(Protocol):
    def rays(self, station: Numbers, receiver: Floats, wavelength: float, rng: np.random.Generator) -> Rays: ...

    def noise_power(self, signal_power: float) -> float: ...


@dataclass(frozen=True)
class PaperChannel:
    """Clarke's model as the paper sets it: level echoes as strong as the direct path, redrawn for every burst."""

    echoes: tuple[int, int] = (10, 15)  # fewest and most
    nlos_share: float = 0.1  # of the bursts

    def rays(self, station: Numbers, receiver: Floats, wavelength: float, rng: np.random.Generator) -> Rays:
        offset = station - receiver
        distance = float(np.linalg.norm(offset))
        count = rng.integers(self.echoes[0], self.echoes[1] + 1)
        azimuth, phase = rng.uniform(0, 2 * np.pi, (2, count))
        direct = offset / max(distance, _NEAREST)
        echoes = np.column_stack([np.cos(azimuth), np.sin(azimuth), np.zeros(count)])
        directions = np.vstack([direct, echoes])
        has_line_of_sight = rng.random() >= self.nlos_share
        gains = np.append(has_line_of_sight, np.exp(1j * phase))
        amplitude = _PAPER_AMPLITUDE / max(distance, _PAPER_REFERENCE_DISTANCE) ** 2  # a path loss exponent of 4
        return Rays(directions=directions, gains=amplitude * gains)

    def noise_power(self, signal_power: float) -> float:
        return _PAPER_NOISE


class GeometricChannel:
    """Stations of 0 dBm among walls that stay put, so that blockage lasts and a reflection follows the robot."""

    def __init__(self, walls: Walls, materials: Sequence[Material] | None = None) -> None:
        self._walls = walls
        self._materials = materials
        self._tracers: dict[Numbers, Tracer] = {}

    def rays(self, station: Numbers, receiver: Floats, wavelength: float, rng: np.random.Generator) -> Rays:
        if station not in self._tracers:
            self._tracers[station] = Tracer(self._walls, np.array(station, float), self._materials)
        directions, gains = self._tracers[station].trace(receiver, wavelength)
        return Rays(directions=directions, gains=gains)

    def noise_power(self, signal_power: float) -> float:
        return _NOISE_FLOOR + signal_power / _BEST_SNR

"""How a station's signal reaches a point. Amplitudes are in square roots of milliwatts, directions in the map frame."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..config.site import Numbers
from ..core.geometry import Complexes, Floats
from ..world.walls import Walls
from .tracing import Tracer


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
    blocked: float = 0.1  # share of bursts without the direct path

    def rays(self, station: Numbers, receiver: Floats, wavelength: float, rng: np.random.Generator) -> Rays:
        offset = station - receiver
        distance = max(float(np.linalg.norm(offset)), 1.0)  # the path loss's reference distance
        count = rng.integers(self.echoes[0], self.echoes[1] + 1)
        azimuth, phase = rng.uniform(0, 2 * np.pi, (2, count))
        direct = offset / max(float(np.linalg.norm(offset)), 1e-9)
        directions = np.vstack([direct, np.column_stack([np.cos(azimuth), np.sin(azimuth), np.zeros(count)])])
        gains = np.append(rng.random() >= self.blocked, np.exp(1j * phase))
        return Rays(directions, 10 ** (18 / 20) / distance**2 * gains)  # 18 dBm, and a path loss exponent of 4

    def noise_power(self, signal_power: float) -> float:
        return 10**-12.7  # thermal noise in 50 kHz


class GeometricChannel:
    """Stations of 0 dBm among walls that stay put, so that blockage lasts and a reflection follows the robot."""

    def __init__(self, walls: Walls) -> None:
        self._walls = walls
        self._tracers: dict[Numbers, Tracer] = {}

    def rays(self, station: Numbers, receiver: Floats, wavelength: float, rng: np.random.Generator) -> Rays:
        if station not in self._tracers:
            self._tracers[station] = Tracer(self._walls, np.array(station, float))
        return Rays(*self._tracers[station].trace(receiver, wavelength))

    def noise_power(self, signal_power: float) -> float:
        return 1e-11 + signal_power / 1000  # a floor of -110 dBm, and a receiver that is clean to 30 dB

"""How well each direction explains each burst, as a table for the coarse searches."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..core.geometry import Complexes, Floats, Indices
from ..radio.array import AntennaArray
from .drive import unit_vectors_to
from .measurements import Measurements

# A direction that collects the share b of a burst's power on M elements has the likelihood
# (1 - _MOST_DIRECT * b) ** (-_SHARPNESS * sqrt(M)).
_MOST_DIRECT = 0.9  # share of the power; fitted to ray-traced drives
_SHARPNESS = 2.0  # likewise

_BLUR = np.radians(4)  # for the searches' steps, and the odometry's drift
_NLOS_CHANCE = 0.3  # that a burst says nothing of its station's direction
_PHASE_STEP = 0.15  # rad RMS that the elements turn from one direction of the table to the next
_FEWEST_DIRECTIONS = 120  # 3° apart
_MOST_DIRECTIONS = 1500  # bounds the memory for a large array
_COSINE_SPAN = 4.0  # a table of direction cosines runs from -2 to 2, so that a biased one stays inside
_ELEVATIONS = (0.1, 0.3, 0.45, 0.6, 0.75, 0.9, 1.05)  # rad; averaged over, since floor and ceiling bend elevation
_ELEVATION_CHANCES = (0.35, 0.25, 0.15, 0.1, 0.05, 0.05, 0.05)  # most stations are far away, and so low
_WAVELENGTH_DIGITS = 3  # of its logarithm; bursts that agree in these share their steering vectors


@dataclass(frozen=True, eq=False)
class Likelihoods:
    """A direction is an azimuth in the array frame, or for a line a direction cosine."""

    array: AntennaArray
    table: Floats  # (bursts, directions) log likelihood ratio against a direction at random
    span: float  # of the directions, which are evenly spaced from -span / 2 and wrap around

    @classmethod
    def of(cls, bursts: Measurements) -> "Likelihoods":
        """From the share of each burst's power that Bartlett's beamformer collects."""
        array = bursts.array
        span = 2 * np.pi if array.axis is None else _COSINE_SPAN
        count = int(np.clip(span / bursts.beamwidth / _PHASE_STEP, _FEWEST_DIRECTIONS, _MOST_DIRECTIONS))
        directions = (np.arange(count) / count - 0.5) * span
        responses = bursts.responses.astype(np.complex64)  # several times faster, and exact enough
        ratios = np.zeros((len(bursts), count), np.float32)
        log_wavelengths = np.log(bursts.wavelengths).round(_WAVELENGTH_DIGITS)
        for log_wavelength in np.unique(log_wavelengths):
            rows = np.flatnonzero(log_wavelengths == log_wavelength)
            for elevation, chance in _elevations(array):
                steering = _steering(array, math.exp(log_wavelength), directions, elevation)
                shares = np.abs(responses[rows] @ steering.conj().astype(np.complex64)) ** 2 / len(array)
                ratios[rows] += chance * (1 - _MOST_DIRECT * shares) ** (-_SHARPNESS * math.sqrt(len(array)))
        possible = np.abs(directions) <= (np.pi if array.axis is None else 1)
        ratios /= ratios[:, possible].mean(axis=1, keepdims=True)
        ratios = gaussian_filter1d(ratios, _BLUR * count / span, axis=1, mode="wrap")
        return cls(array=array, table=np.log(_NLOS_CHANCE + (1 - _NLOS_CHANCE) * ratios), span=span)

    @property
    def step(self) -> float:
        return self.span / self.table.shape[1]

    def at_places(self, rows: Indices, places: Complexes, heights: Floats, array_poses: Floats) -> Floats:
        """(places, rows) were the station at each of the (places, 1 or rows) x + jy. To the nearest entry."""
        x, y, _ = unit_vectors_to(places, heights, array_poses)
        axis = self.array.axis
        directions = np.arctan2(y, x) if axis is None else float(axis[0]) * x + float(axis[1]) * y
        count = self.table.shape[1]
        columns = np.rint((directions + self.span / 2) / self.step).astype(np.int32) % count
        return np.asarray(self.table.take(columns + count * rows))


def _elevations(array: AntennaArray) -> list[tuple[float, float]]:
    """Each with its chance. A level array hears those below as it does those above."""
    if array.level and array.axis is not None:
        return [(0.0, 1.0)]
    above = list(zip(_ELEVATIONS, _ELEVATION_CHANCES, strict=True))
    return above if array.level else above + [(-elevation, chance) for elevation, chance in above]


def _steering(array: AntennaArray, wavelength: float, directions: Floats, elevation: float) -> Complexes:
    if array.axis is None:
        return array.steering(wavelength, directions, elevation)
    # Also for cosines beyond 1, which no azimuth has.
    along = np.outer(array.positions[:, :2] @ array.axis, directions)
    return np.exp(2j * np.pi / wavelength * (along + array.positions[:, 2:] * math.sin(elevation)))

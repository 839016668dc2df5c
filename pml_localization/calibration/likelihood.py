"""How well each direction explains each burst, as a table. It needs no choice of which path is the direct one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..core.geometry import Complexes, Floats, Indices
from ..radio.array import AntennaArray
from .drive import angles_to
from .measurements import Measurements

# A direction that collects the share b of a burst's power on M elements has the likelihood
# (1 - _MOST_DIRECT * b) ** (-_SHARPNESS * sqrt(M)). Both were fitted to ray-traced drives.
_MOST_DIRECT = 0.9
_SHARPNESS = 2.0
# For pooled bursts it is (_ECHO_SHARE + b) ** _POOLED_SHARPNESS, chosen on the same drives.
_ECHO_SHARE = 0.1
_POOLED_SHARPNESS = 3.0

_LOADING = 0.15  # share of an element's power; without it, Capon's beamformer nulls a path that coupling distorts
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
        elements = len(bursts.array)

        def likelihood(rows: Indices, steering: Complexes) -> Floats:
            shares = np.abs(bursts.responses[rows] @ steering.conj()) ** 2 / elements
            return np.asarray((1 - _MOST_DIRECT * shares) ** (-_SHARPNESS * math.sqrt(elements)))

        return cls._tabulated(bursts, likelihood)

    @classmethod
    def of_covariances(cls, bursts: Measurements, covariances: Complexes) -> "Likelihoods":
        """Likewise by Capon's, from a (bursts, elements, elements) covariance of unit trace around each burst."""
        elements = len(bursts.array)
        precisions = np.linalg.inv(elements * covariances + _LOADING * np.eye(elements)).astype(np.complex64)

        def likelihood(rows: Indices, steering: Complexes) -> Floats:
            steering = steering.astype(np.complex64)
            forms = [(steering.conj() * (precision @ steering)).real.sum(axis=0) for precision in precisions[rows]]
            shares = 1 / np.array(forms)
            return np.asarray((_ECHO_SHARE + shares) ** _POOLED_SHARPNESS)

        return cls._tabulated(bursts, likelihood)

    @classmethod
    def _tabulated(cls, bursts: Measurements, likelihood: Callable[[Indices, Complexes], Floats]) -> "Likelihoods":
        """`likelihood` gives (rows, directions) for some of the bursts, from (elements, directions) steering."""
        array = bursts.array
        span = 2 * np.pi if array.axis is None else _COSINE_SPAN
        count = int(np.clip(span / bursts.beamwidth / _PHASE_STEP, _FEWEST_DIRECTIONS, _MOST_DIRECTIONS))
        directions = (np.arange(count) / count - 0.5) * span
        ratios = np.zeros((len(bursts), count))
        log_wavelengths = np.log(bursts.wavelengths).round(_WAVELENGTH_DIGITS)
        for log_wavelength in np.unique(log_wavelengths):
            rows = np.flatnonzero(log_wavelengths == log_wavelength)
            for elevation, chance in _elevations(array):
                steering = _steering(array, math.exp(log_wavelength), directions, elevation)
                ratios[rows] += chance * likelihood(rows, steering)
        possible = np.abs(directions) <= (np.pi if array.axis is None else 1)
        ratios /= ratios[:, possible].mean(axis=1, keepdims=True)
        return cls(array=array, table=np.log(_NLOS_CHANCE + (1 - _NLOS_CHANCE) * ratios), span=span)

    def __getitem__(self, rows: slice | np.ndarray) -> "Likelihoods":
        return replace(self, table=self.table[rows])

    @property
    def step(self) -> float:
        return self.span / self.table.shape[1]

    def blurred(self, stddev: float) -> "Likelihoods":
        """For directions that are known only this well."""
        if not stddev:
            return self
        ratios = gaussian_filter1d(np.exp(self.table), stddev / self.step, axis=1, mode="wrap")
        return replace(self, table=np.log(ratios))

    def at_places(self, places: Complexes, heights: Floats, array_poses: Floats) -> Floats:
        """(places, bursts) were the station at each of the places x + jy. To the nearest entry, for searches."""
        # Single precision is several times faster, and enough near the origin.
        origin = array_poses[0] * [1, 1, 0]
        near_places = (places - complex(*origin[:2])).astype(np.complex64)
        near_poses = (array_poses - origin).astype(np.float32)
        directions = self.array.direction_of(*angles_to(near_places[:, None], heights.astype(np.float32), near_poses))
        return self._entries(np.rint((directions + self.span / 2) / self.step).astype(int))

    def at(self, directions: Floats) -> tuple[Floats, Floats, Floats]:
        """(bursts,) value, slope and second derivative at one direction for each burst, by a quadratic B-spline."""
        position = (directions + self.span / 2) / self.step
        nearest = np.rint(position).astype(int)
        offset = position - nearest
        left, middle, right = (self._entries(nearest + shift) for shift in (-1, 0, 1))
        first = (right - left) / 2
        second = right - 2 * middle + left
        value = middle + first * offset + second * (offset**2 + 0.25) / 2
        return value, (first + second * offset) / self.step, second / self.step**2

    def _entries(self, columns: np.ndarray) -> Floats:
        return np.asarray(self.table[np.arange(len(self.table)), columns % self.table.shape[1]])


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

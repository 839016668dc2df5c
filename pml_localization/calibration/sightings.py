"""Bursts together with where their stations truly were."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..core.geometry import Complexes, Floats, Indices
from ..radio.array import AntennaArray
from ..radio.burst import Burst
from ..radio.plane_waves import Paths

_IN_VIEW = 80  # percentile of power from which a burst counts in full


@dataclass(frozen=True, eq=False)
class Sightings:
    """Angles are in the array frame, and belong to the straight line to the station, blocked or not."""

    array: AntennaArray
    responses: Complexes  # (bursts, elements), each of unit length
    noise: Floats  # (bursts,) variance of each entry of a response
    weights: Floats  # up to 1; less for a weak burst, whose station is more likely blocked
    wavelengths: Floats
    azimuths: Floats
    elevations: Floats
    views: Indices  # bursts of one view share their station and roughly their place, and so their echoes

    @classmethod
    def of(
        cls, array: AntennaArray, bursts: list[Burst], azimuths: ArrayLike, elevations: ArrayLike, views: ArrayLike
    ) -> "Sightings":
        responses = np.array([burst.response for burst in bursts])
        lengths = np.linalg.norm(responses, axis=1)
        noise, wavelengths = np.array([(burst.noise, burst.wavelength) for burst in bursts]).T
        angles = np.asarray(azimuths, float), np.asarray(elevations, float)
        weights = np.minimum(lengths / np.percentile(lengths, _IN_VIEW), 1) ** 2
        return cls(
            array, responses / lengths[:, None], noise / lengths**2, weights, wavelengths, *angles, np.asarray(views)
        )

    def __len__(self) -> int:
        return len(self.responses)

    def __getitem__(self, rows: slice | np.ndarray) -> "Sightings":
        columns = {name: column[rows] for name, column in vars(self).items() if name != "array"}
        return replace(self, **columns)

    def thinned(self, most: int) -> "Sightings":
        # Not every n-th, which could pick one of the stations that take turns.
        return self[np.sort(np.random.default_rng(0).permutation(len(self))[:most])]

    def corrected(self, errors: Complexes | Floats) -> "Sightings":
        """As the localizer sees them with this calibration: without the channels whose error is zero."""
        live = np.flatnonzero(errors)
        responses = self.responses[:, live] / errors[live]
        lengths = np.maximum(np.linalg.norm(responses, axis=1), 1e-30)
        array = self.array if len(live) == len(errors) else AntennaArray(self.array.positions[live])
        return replace(self, array=array, responses=responses / lengths[:, None], noise=self.noise / lengths**2)

    def direct(self) -> Complexes:
        """(bursts, elements) response of a perfect array to each direct path."""
        return self.array.steering(self.wavelengths, self.azimuths, self.elevations).T

    def relative(self) -> Complexes:
        """The responses with the direct path's phases taken out."""
        return self.responses * self.direct().conj()

    def common(self, emphasis: Floats | float = 1.0) -> tuple[float, Complexes]:
        """The mean share of the `relative` responses' power on the unit vector most like them, and that vector."""
        rest, weights = self.relative(), self.weights * emphasis
        shares, vectors = np.linalg.eigh((rest.T * weights) @ rest.conj())
        return float(shares[-1] / weights.sum()), vectors[:, -1]

    def levels(self) -> Floats:
        """Each channel's RMS amplitude."""
        return np.asarray(np.sqrt(np.average(np.abs(self.responses) ** 2, axis=0, weights=self.weights)))

    def misses(self, row: int, paths: Paths) -> Floats:
        """From each path's direction to the station's: in radians, or as cones for a line."""
        true = self.array.direction_of(self.azimuths[row], self.elevations[row])
        return np.asarray((true - paths.directions + paths.period / 2) % paths.period - paths.period / 2)

    def burst(self, row: int) -> Burst:
        response = self.responses[row]
        return Burst(self.wavelengths[row], response, self.noise[row], response[:, None], 1)

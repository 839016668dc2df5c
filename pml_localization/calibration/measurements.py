"""Bursts together with the directions in which their stations stand."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..core.geometry import Complexes, Floats, Indices
from ..radio.array import AntennaArray
from ..radio.burst import Burst
from ..radio.plane_waves import Paths

_FULL_WEIGHT = 80  # percentile of power from which a burst counts in full
_TINY = 1e-30  # keeps a response of zeros finite


@dataclass(frozen=True, eq=False)
class Measurements:
    """Angles are in the array frame, and belong to the straight line to the station, in line of sight or not."""

    array: AntennaArray
    responses: Complexes  # (bursts, elements), each of unit length
    amplitudes: Floats  # (bursts,) the length that each response had
    noise: Floats  # (bursts,) variance of each entry of a response
    weights: Floats  # up to 1; less for a weak burst, which is more likely NLOS
    wavelengths: Floats  # m
    azimuths: Floats  # rad
    elevations: Floats  # rad
    groups: Indices  # bursts of one group share their station and roughly their place, and so their echoes

    @classmethod
    def of(
        cls, array: AntennaArray, bursts: list[Burst], azimuths: ArrayLike, elevations: ArrayLike, groups: ArrayLike
    ) -> "Measurements":
        responses = np.array([burst.response for burst in bursts])
        lengths = np.linalg.norm(responses, axis=1)
        return cls(
            array=array,
            responses=responses / lengths[:, None],
            amplitudes=lengths,
            noise=np.array([burst.noise for burst in bursts]) / lengths**2,
            weights=np.minimum(lengths / np.percentile(lengths, _FULL_WEIGHT), 1) ** 2,
            wavelengths=np.array([burst.wavelength for burst in bursts]),
            azimuths=np.asarray(azimuths, float),
            elevations=np.asarray(elevations, float),
            groups=np.asarray(groups),
        )

    def __len__(self) -> int:
        return len(self.responses)

    def __getitem__(self, rows: slice | np.ndarray) -> "Measurements":
        columns = {name: column[rows] for name, column in vars(self).items() if name != "array"}
        return replace(self, **columns)

    @property
    def beamwidth(self) -> float:
        return self.array.beamwidth(float(np.median(self.wavelengths)))

    def thinned(self, most: int) -> "Measurements":
        return self[some_rows(len(self), most)]

    def corrected(self, errors: Complexes | Floats) -> "Measurements":
        """As the localizer sees them with this calibration: without the channels whose error is zero."""
        live = np.flatnonzero(errors)
        responses = self.responses[:, live] / errors[live]
        lengths = np.maximum(np.linalg.norm(responses, axis=1), _TINY)
        array = self.array if len(live) == len(errors) else AntennaArray(self.array.positions[live])
        return replace(
            self,
            array=array,
            responses=responses / lengths[:, None],
            amplitudes=self.amplitudes * lengths,
            noise=self.noise / lengths**2,
        )

    def reordered(self, order: Indices) -> "Measurements":
        """With the channel `order[i]` at element i."""
        return replace(self, responses=self.responses[:, order])

    def steering(self) -> Complexes:
        """(bursts, elements) response of a perfect array to each direct path."""
        return self.array.steering(self.wavelengths, self.azimuths, self.elevations).T

    def aligned(self) -> Complexes:
        """The responses with the direct path's phases taken out. Without echoes, the channel errors are left."""
        return self.responses * self.steering().conj()

    def principal_component(self, emphasis: Floats | float = 1.0) -> tuple[float, Complexes]:
        """The mean share of the `aligned` responses' power on the unit vector most like them, and that vector."""
        aligned = self.aligned()
        weights = self.weights * emphasis
        powers, vectors = np.linalg.eigh((aligned.T * weights) @ aligned.conj())
        return float(powers[-1] / weights.sum()), vectors[:, -1]

    def levels(self) -> Floats:
        """Each channel's RMS amplitude."""
        return np.asarray(np.sqrt(np.average(np.abs(self.responses) ** 2, axis=0, weights=self.weights)))

    def residuals(self, row: int, paths: Paths) -> Floats:
        """From each path's direction to the station's: in radians, or in direction cosines for a line."""
        difference = self.array.direction_of(self.azimuths[row], self.elevations[row]) - paths.directions
        return np.asarray((difference + paths.period / 2) % paths.period - paths.period / 2)

    def burst(self, row: int) -> Burst:
        response = self.responses[row]
        return Burst(
            wavelength=self.wavelengths[row],
            response=response,
            noise=self.noise[row],
            samples=response[:, None],
            length=1,
        )


def some_rows(count: int, most: int) -> Indices:
    """A fixed draw, in rising order. Every n-th row could pick just one of the stations that take turns."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])

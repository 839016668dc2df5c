"""The position error to expect at each place, from the Fisher information of the stations' bearings.

Multipath, not noise, limits a bearing, and its error lasts for metres. So a station counts as one measurement, taken
all over the stretch of floor that the robot has just driven. docs/coverage.md says how the constants were fitted.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import SuperLU, splu

from ..core.geometry import Floats
from ..radio.array import AntennaArray
from ..world.walls import Walls
from .floor import Floor
from .line_of_sight import LINE_OF_SIGHT


@dataclass(frozen=True, kw_only=True)
class ErrorConstants:
    beamwidth_share: float = 0.017  # a line-of-sight bearing's error at 2.4 GHz, as a share of the beamwidth
    wavelength_power: float = 0.38  # that share grows with this power of the wavelength, as multipath averages out less
    least_bearing_error: float = 0.0044  # rad; from the mount and the calibration
    least_offset: float = 0.053  # m of cross-range error, however near the station is
    nlos_weight: float = 0.2  # information of an NLOS bearing at a shadow's edge, as a share of a line-of-sight one's
    memory: float = 9.3  # m over which odometry carries a bearing along
    heading_error: float = 0.0087  # rad; of the heading's prior, from the drive before that


_REFERENCE_WAVELENGTH = 0.125  # m; 2.4 GHz
_NO_FIX = 10.0  # m along each axis; the error where no station is heard
_MEDIAN_OF_RMS = 0.8  # the median of a Gaussian position error over its RMS, for an ellipse of 2 to 1
_WIDEST_BEAM = np.pi  # rad; an array that is smaller still tells no direction
_LEAST_LENGTH = 1e-9  # m; in place of a division by zero
_BEAMWIDTH_FACTOR = 0.26  # rad, times wavelength over RMS extent; a uniform line's 0.89 over the square root of 12


def _mean_beamwidth(array: AntennaArray, wavelength: float) -> float:
    """Half-power width in azimuth, in radians, from the aperture's RMS extent over all headings."""
    extent = np.sqrt(np.mean(array.centred[:, :2] ** 2))
    return float(min(_BEAMWIDTH_FACTOR * wavelength / max(extent, _LEAST_LENGTH), _WIDEST_BEAM))


def _floor_averager(floor: Floor, walls: Walls, reach: float) -> SuperLU:
    """Its `solve` averages values over about `reach` metres of floor, and never through a wall.

    That is one implicit step of diffusion on the graph of neighbouring places.
    """
    places = floor.places
    pairs = floor.neighbours()
    pairs = pairs[walls.crossings(places[pairs[:, 0]], places[pairs[:, 1]]) == 0]
    adjacency = sparse.coo_matrix((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(len(places), len(places)))
    diffusion = (reach / floor.spacing) ** 2 / 2 * laplacian(adjacency + adjacency.T)
    return splu(sparse.csc_matrix(sparse.identity(len(places)) + diffusion))


class ErrorModel:
    def __init__(
        self,
        floor: Floor,
        walls: Walls,
        array: AntennaArray,
        wavelength: float,
        constants: ErrorConstants | None = None,
    ) -> None:
        constants = constants or ErrorConstants()
        self._constants = constants
        self._places = floor.places
        share = constants.beamwidth_share * (wavelength / _REFERENCE_WAVELENGTH) ** constants.wavelength_power
        multipath_error = share * _mean_beamwidth(array, wavelength)
        self._bearing_error = np.hypot(multipath_error, constants.least_bearing_error)
        self._averager = _floor_averager(floor, walls, constants.memory)

    def information(self, station: Floats, transmission: Floats) -> Floats:
        """(places, 3, 3) Fisher information on x, y and yaw from a station, given its direct path's transmission."""
        offsets = station - self._places
        across = np.column_stack([-offsets[:, 1], offsets[:, 0]])  # a step this way changes the bearing
        ground_range = np.maximum(np.hypot(offsets[:, 0], offsets[:, 1]), _LEAST_LENGTH)
        # Seen from below, the aperture shrinks as the ground range does, so the error grows with the slant range.
        slant_range = np.linalg.norm(offsets, axis=1)
        cross_range_error = np.hypot(self._bearing_error * slant_range, self._constants.least_offset)
        direct = np.where(transmission >= LINE_OF_SIGHT, transmission**2, 0.0)
        # An NLOS bearing helps near the edge of a shadow, where it comes round the obstacle, and not in a closed room.
        nearby = np.sqrt(np.abs(self._averager.solve(direct)))
        weight = np.maximum(direct, self._constants.nlos_weight * nearby)
        gradients = across * (np.sqrt(weight) / (ground_range * cross_range_error))[:, None]
        at_each_place = (gradients[:, :, None] * gradients[:, None, :]).reshape(-1, 4)
        averaged = self._averager.solve(at_each_place).reshape(-1, 2, 2)

        # Turning the robot's track about the station changes no bearing, so a yaw error acts as this shift.
        jacobians = np.concatenate([np.tile(np.eye(2), (len(across), 1, 1)), across[:, :, None]], axis=2)
        return jacobians.transpose(0, 2, 1) @ averaged @ jacobians

    def errors(self, information: Floats) -> Floats:
        """The median position error in metres, for the summed (..., 3, 3) information of some stations."""
        # The heading is marginalized out by its Schur complement, written out since placement calls this so often.
        coupling = information[..., :2, 2]
        heading = information[..., 2, 2] + self._constants.heading_error**-2
        xx = information[..., 0, 0] - coupling[..., 0] ** 2 / heading + _NO_FIX**-2
        yy = information[..., 1, 1] - coupling[..., 1] ** 2 / heading + _NO_FIX**-2
        xy = information[..., 0, 1] - coupling[..., 0] * coupling[..., 1] / heading
        return _MEDIAN_OF_RMS * np.sqrt((xx + yy) / (xx * yy - xy**2))  # the trace of the inverse

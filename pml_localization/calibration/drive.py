"""What a calibration drive heard, and the installation that it was heard with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..config.site import Config
from ..core.geometry import Complexes, Floats, Indices, compose
from ..core.messages import SECOND
from ..inputs.snapshot_intake import StationBurst
from ..radio.array import AntennaArray
from .measurements import Measurements
from .trajectory import Trajectory

_PARKED = 0.5  # m, and rad; a range of poses within which the echoes stay alike
_STRETCHES = 3  # of a drive; few, because an echo persists for many metres
_CLOSEST = 0.05  # m of progress between two bursts of a station that are both worth keeping
_USUAL_BURSTS = 1500  # that are kept; more share their echoes with these
_MOST_BURSTS = 4000  # of a long drive; bounds the time and the memory
_DOPPLER_SPACING = 0.1  # m of progress; in ray-traced halls the Doppler filter did better with it than with 0.25 m
_LEAST_LOUDNESS = 0.2  # share of a loud burst's weight, so that a station of low power still counts
_DECORRELATION = 0.5  # m of progress after which a burst's fading is independent of the last one's


@dataclass(frozen=True, eq=False)
class Installation:
    names: tuple[str, ...]  # of the stations that were heard
    positions: Floats  # (stations, 3) in the map frame
    mount: Floats  # x, y, z, yaw of the array in the base frame
    clock_offset: float = 0.0  # s that the bursts' times are ahead of the trajectory's

    @property
    def places(self) -> Complexes:
        """(stations,) x + jy."""
        return self.positions[:, 0] + 1j * self.positions[:, 1]

    def turned(self, angle: float) -> "Installation":
        return replace(self, mount=self.mount + np.array([0, 0, 0, angle]))

    def with_swapped(self, first: int, second: int) -> "Installation":
        positions = self.positions.copy()
        positions[[first, second]] = positions[[second, first]]
        return replace(self, positions=positions)


@dataclass(frozen=True, eq=False)
class Drive:
    installation: Installation
    times: Floats  # (bursts,) s, rising
    stations: Indices  # (bursts,) into the installation's
    bursts: Measurements  # their directions are not known yet; see `measurements`

    @classmethod
    def of(cls, heard: Sequence[StationBurst], config: Config) -> "Drive":
        names, stations = np.unique([each.station for each in heard], return_inverse=True)
        installation = Installation(
            names=tuple(names.tolist()),
            positions=np.array([config.stations[name].position for name in names], float),
            mount=np.array(config.array.mount or np.zeros(4), float),
        )
        unknown = np.zeros(len(heard))
        array = AntennaArray.from_settings(config.array)
        return cls(
            installation=installation,
            times=np.array([each.stamp_ns for each in heard]) / SECOND,
            stations=stations,
            bursts=Measurements.of(array, [each.burst for each in heard], unknown, unknown, stations),
        )

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | np.ndarray) -> "Drive":
        return replace(self, times=self.times[rows], stations=self.stations[rows], bursts=self.bursts[rows])

    def corrected(self, errors: Complexes | Floats) -> "Drive":
        return replace(self, bursts=self.bursts.corrected(errors))

    def installed(self, installation: Installation) -> "Drive":
        return replace(self, installation=installation)

    @property
    def capture_times(self) -> Floats:
        """On the trajectory's clock."""
        return self.times - self.installation.clock_offset

    @property
    def heights(self) -> Floats:
        """(bursts,) of each one's station above the array."""
        return np.asarray(self.installation.positions[self.stations, 2] - self.installation.mount[2])

    def array_poses(self, trajectory: Trajectory) -> Floats:
        """(bursts, 3) x, y, yaw of the array, in the trajectory's frame."""
        return compose(trajectory.at(self.capture_times), self.installation.mount[[0, 1, 3]])

    def weights(self, progress: Floats) -> Floats:
        """(bursts,) less for one that is weak, or that comes from nearly the same place as its station's last."""
        moved = np.zeros(len(self))
        for station in np.unique(self.stations):
            rows = self.stations == station
            moved[rows] = np.diff(progress[rows], prepend=-np.inf)
        loudness = np.sqrt(self.bursts.weights).clip(_LEAST_LOUDNESS)
        return np.asarray(np.minimum(moved / _DECORRELATION, 1) * loudness)

    def spread_out(self, trajectory: Trajectory, densely: bool = False) -> "Drive":
        """Fewer bursts, evenly along the route. Those of a stop count as one."""
        progress = trajectory.progress_at(self.capture_times)
        stations = len(self.installation.names)
        links = float(np.ptp(progress)) * stations  # m
        wanted = min(links / _USUAL_BURSTS, _DOPPLER_SPACING if densely else _DECORRELATION)
        spacing = max(_CLOSEST, wanted, links / _MOST_BURSTS)
        cells = (progress // spacing).astype(int) * stations + self.stations
        return self[np.sort(np.unique(cells, return_index=True)[1])]

    def is_parked(self, trajectory: Trajectory) -> bool:
        return bool(np.ptp(trajectory.at(self.times), axis=0).max() < _PARKED)

    def measurements(self, trajectory: Trajectory) -> Measurements:
        """The bursts with the directions of their stations, as seen from a trajectory in the map frame."""
        places = self.installation.places[self.stations]
        azimuths, elevations = angles_to(places, self.heights, self.array_poses(trajectory))
        groups = self.stations * _STRETCHES + self._stretches(trajectory)
        return replace(self.bursts, azimuths=azimuths, elevations=elevations, groups=groups)

    def _stretches(self, trajectory: Trajectory) -> Indices:
        """Splits the drive by how far it has got, so that a long stop is one stretch."""
        if self.is_parked(trajectory):
            return np.zeros(len(self), int)
        progress = trajectory.progress_at(self.times)
        share = (progress - progress[0]) / np.ptp(progress)
        return np.asarray(np.minimum(share * _STRETCHES, _STRETCHES - 1), int)


def angles_to(places: Complexes, heights: Floats, array_poses: Floats) -> tuple[Floats, Floats]:
    """Azimuths and elevations in the array frame. `places` are x + jy, and broadcast against the (n, 3) poses."""
    offsets = places - (array_poses[:, 0] + 1j * array_poses[:, 1])
    return np.angle(offsets) - array_poses[:, 2], np.arctan2(heights, np.abs(offsets))


def unit_vectors_to(places: Complexes, heights: Floats, array_poses: Floats) -> tuple[Floats, Floats, Floats]:
    """The same directions as x, y and z. For searches: it is in single precision, and several times faster."""
    origin = complex(*array_poses[0, :2])  # single precision is too coarse far from zero
    array_places = array_poses[:, 0] + 1j * array_poses[:, 1]
    offsets = (places - origin).astype(np.complex64) - (array_places - origin).astype(np.complex64)
    offsets *= np.exp(-1j * array_poses[:, 2]).astype(np.complex64)
    z = heights.astype(np.float32)
    ranges = np.sqrt(offsets.real**2 + offsets.imag**2 + z**2) + 1e-9
    return offsets.real / ranges, offsets.imag / ranges, z / ranges

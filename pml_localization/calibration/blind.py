"""A first calibration from the odometry alone. It needs no station's place on the map, only its height.

Over a few metres the odometry is good. Try places for a station in the odometry's frame, and take each place's
steering vector out of the bursts. At the right place the same vector is left in every burst: the channel errors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..core.geometry import Complexes, Floats, Indices
from .drive import Drive, angles_to, unit_vectors_to
from .likelihood import Likelihoods
from .solver import first_guess
from .spectrum import steering_matrices
from .trajectory import Trajectory

_WINDOW = 12.0  # m of progress; neighbours overlap by half
_WINDOW_BURSTS = 24  # at the most, evenly spread
_FEWEST_WINDOW_BURSTS = 5  # fewer look alike by chance
_MOST_WINDOWS = 48  # the loudest
_RANGES = (3.0, 6.0, 12.0, 30.0)  # m from the middle of a window; beyond the last, the bearings hardly change
_PHASE_STEP = 0.6  # rad RMS that the elements turn from one tried bearing to the next
_FEWEST_BEARINGS = 48  # 7.5° apart, which is enough for a small ring
_MOST_BEARINGS = 240  # bounds the time for a large array
_ROUNDS = 3  # of finding the places and then the errors in turn


@dataclass(frozen=True, eq=False)
class Windows:
    """Short stretches of a drive, each with the bursts of one station."""

    rows: list[Indices]  # of the drive
    offsets: Complexes  # the places to try, from the middle of a window

    @classmethod
    def of(cls, drive: Drive, odometry: Trajectory) -> "Windows":
        progress = odometry.progress_at(drive.capture_times)
        last_start = max(progress[-1] - _WINDOW / 2, progress[0] + 1)  # a short drive still gets one window
        windows: list[Indices] = []
        for station in np.unique(drive.stations):
            own = np.flatnonzero(drive.stations == station)
            for start in np.arange(progress[0], last_start, _WINDOW / 2):
                marks = np.linspace(start, start + _WINDOW, _WINDOW_BURSTS + 1)
                first_after_marks = np.unique(np.searchsorted(progress[own], marks))
                rows = own[first_after_marks[:-1]]
                if len(rows) >= _FEWEST_WINDOW_BURSTS:
                    windows.append(rows)
        windows.sort(key=lambda rows: -drive.bursts.weights[rows].sum())
        resolvable = 2 * np.pi / drive.bursts.beamwidth / _PHASE_STEP
        count = int(np.clip(resolvable, _FEWEST_BEARINGS, _MOST_BEARINGS))
        return cls(rows=windows[:_MOST_WINDOWS], offsets=_offsets(count))

    def coarse(self) -> "Windows":
        """Fewer windows and places, for searches with blurred likelihoods."""
        return Windows(rows=self.rows[: _MOST_WINDOWS // 2], offsets=_offsets(_FEWEST_BEARINGS))

    def best_places(self, drive: Drive, odometry: Trajectory, likelihoods: Likelihoods) -> tuple[Complexes, float]:
        """The likeliest place of each window's station, and the sum of their log likelihood ratios."""
        rows = np.concatenate(self.rows)
        lengths = np.array([len(each) for each in self.rows])
        starts = np.cumsum(lengths) - lengths
        poses = drive.array_poses(odometry)[rows]
        middles = np.add.reduceat(poses[:, 0] + 1j * poses[:, 1], starts) / lengths
        places = self.offsets[:, None] + np.repeat(middles, lengths)
        scores = np.add.reduceat(likelihoods.at_places(rows, places, drive.heights[rows], poses), starts, axis=1)
        return middles + self.offsets[scores.argmax(axis=0)], float(scores.max(axis=0).sum())


def blind_calibration(drive: Drive, odometry: Trajectory, windows: Windows) -> Complexes:
    """Each channel's gain and phase, to a few degrees."""
    errors: Complexes = drive.bursts.levels() * _common_phases(drive, odometry, windows)
    rows = np.concatenate(windows.rows)
    lengths = [len(each) for each in windows.rows]
    poses = drive.array_poses(odometry)
    for _ in range(_ROUNDS):
        places, _ = windows.best_places(drive, odometry, Likelihoods.of(drive.bursts.corrected(errors)))
        azimuths, elevations = angles_to(np.repeat(places, lengths), drive.heights[rows], poses[rows])
        errors = first_guess(replace(drive.bursts[rows], azimuths=azimuths, elevations=elevations))
    return errors


def _offsets(bearings: int) -> Complexes:
    directions: Complexes = np.exp(2j * np.pi * np.arange(bearings) / bearings)
    return np.concatenate([distance * directions for distance in _RANGES])


def likeness(drive: Drive, odometry: Trajectory, windows: Windows, orders: list[Indices]) -> Floats:
    """(orders,) how alike the bursts become at their windows' best places, with the channels in each of the orders."""
    totals = np.zeros(len(orders))
    for responses, conjugate_steering in _trials(drive, odometry, windows):
        totals += [_covariance_norms(responses[:, order] * conjugate_steering).max() for order in orders]
    return totals


def _common_phases(drive: Drive, odometry: Trajectory, windows: Windows) -> Complexes:
    elements = len(drive.bursts.array)
    total = np.zeros((elements, elements), complex)
    for responses, conjugate_steering in _trials(drive, odometry, windows):
        aligned = responses * conjugate_steering
        norms = _covariance_norms(aligned)
        best = aligned[norms.argmax()]
        # Where all places do equally well, as on a straight run far from the station, the window says nothing.
        total += (norms.max() - np.median(norms)) * best.T @ best.conj()
    return np.exp(1j * np.angle(np.linalg.eigh(total)[1][:, -1]))


def _trials(drive: Drive, odometry: Trajectory, windows: Windows) -> Iterator[tuple[Complexes, Complexes]]:
    """For each window: (bursts, elements) responses with level gains, and (places, bursts, elements) to align them."""
    bursts = drive.bursts.corrected(drive.bursts.levels())
    poses = drive.array_poses(odometry)
    heights = drive.heights
    for rows in windows.rows:
        places = complex(*poses[rows, :2].mean(axis=0)) + windows.offsets
        toward = np.stack(unit_vectors_to(places[:, None], heights[rows], poses[rows]))
        # (bursts, elements, places)
        steering = steering_matrices(bursts.array.positions, bursts.wavelengths[rows], toward.transpose(2, 0, 1))
        yield bursts.responses[rows].astype(np.complex64), np.ascontiguousarray(steering.conj().transpose(2, 0, 1))


def _covariance_norms(aligned: Complexes) -> Floats:
    """(places,) Frobenius norm of the bursts' covariance. It is 1 where they are all alike."""
    return np.asarray(np.linalg.norm(aligned.conj().transpose(0, 2, 1) @ aligned, axis=(1, 2)) / aligned.shape[1])

"""How well each burst predicts its station's next one, for a given step of the array between them."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..core.geometry import Complexes, Floats, Indices, between, compose
from .drive import Drive
from .spectrum import adjoint, covariances, direction_grid, steering_matrices, updated_powers, with_unit_power
from .trajectory import Trajectory

_LONGEST_STEP = 1.5  # wavelengths between the bursts of a pair; beyond that, one tells little of the other
_SAME_CARRIER = 1e-4  # share; 240 kHz at 2.4 GHz, within which a building's echoes keep their phases
_NEIGHBOURS = 25  # bursts that share a spectrum; about 2.5 m of driving
_ROUNDS = 8  # of learning the spectra
_PHASES = np.pi * np.linspace(0, 1, 24) ** 2  # rad from the best fitting one; dense near it, where the integrand peaks
_SMOOTHING_TIMES = np.linspace(-0.3, 0.3, 25)  # s; the odometry's noise over one step would ripple the clock's scan
_SMOOTHING_WEIGHTS = np.hanning(len(_SMOOTHING_TIMES))


def are_pairs(drive: Drive, trajectory: Trajectory, runs: Indices) -> np.ndarray:
    """(runs, bursts - 1) whether each burst can predict the next. `runs` holds (runs, bursts) rows of the drive."""
    wavelengths = drive.bursts.wavelengths[runs]
    steps = np.diff(drive.array_poses(trajectory)[runs, :2], axis=1)
    is_near = np.linalg.norm(steps, axis=-1) < _LONGEST_STEP * wavelengths[:, 1:]
    return np.asarray(is_near & (np.abs(np.diff(np.log(wavelengths))) < _SAME_CARRIER))


class BurstPairs:
    """Runs of successive bursts, with the spectrum of the waves around them.

    Each pair has its origin in the array at its first burst, and the axes of the trajectory's frame.
    """

    def __init__(self, drive: Drive, trajectory: Trajectory, runs: Indices, clock_offset: float) -> None:
        """`clock_offset` is a rough correction to the drive's, under which the spectra are learnt."""
        bursts = drive.bursts
        self._trajectory = trajectory
        self._times = drive.capture_times[runs]
        self._mount = drive.installation.mount[[0, 1, 3]]
        self._elements = bursts.array.positions
        self._is_pair = are_pairs(drive, trajectory, runs)
        self._wavelengths = bursts.wavelengths[runs[:, :-1]]
        self._grid = direction_grid(bursts.array, float(np.median(self._wavelengths)))

        origins = np.zeros((*runs.shape, 3))
        origins[..., 2] = trajectory.at(self._times - clock_offset)[..., 2] + self._mount[2]
        self._origins = origins[:, :-1]
        steering = steering_matrices(self._element_positions(origins), bursts.wavelengths[runs], self._grid)

        # The level's slow change is taken out, and its fading is kept.
        amplitudes = bursts.amplitudes[runs]
        fading = amplitudes / np.sqrt(uniform_filter1d(amplitudes**2, _NEIGHBOURS))
        responses = with_unit_power(bursts.responses[runs] * fading[..., None])
        self._first = responses[:, :-1]
        self._second = responses[:, 1:]

        self._powers = _powers_of_pairs(steering, responses)
        self._first_precision = np.linalg.inv(covariances(steering[:, :-1], self._powers))
        self._first_misfit = _inner(self._first, self._first_precision @ self._first).real
        self._first_waves = adjoint(steering[:, :-1] * self._powers[..., None, :])

    def __len__(self) -> int:
        return int(self._is_pair.sum())

    def log_likelihoods(self, clock_offset: float, mount_yaw: float) -> Floats:
        """(runs,) for these corrections to the installation.

        The two responses of a pair are jointly Gaussian. Their common level and their relative phase are unknown,
        and are integrated out.
        """
        second_poses = compose(self._origins, self._array_steps(clock_offset, mount_yaw))
        steering = steering_matrices(self._element_positions(second_poses), self._wavelengths, self._grid)

        # The second response's mean and covariance, given the first.
        cross_covariance = steering @ self._first_waves
        regression = cross_covariance @ self._first_precision
        predicted = regression @ self._first
        covariance = covariances(steering, self._powers) - regression @ adjoint(cross_covariance)

        # The squared Mahalanobis length of the pair, at each relative phase.
        solved = np.linalg.solve(covariance, np.concatenate([predicted, self._second], axis=-1))
        own_terms = _inner(predicted, solved[..., :1]).real + _inner(self._second, solved[..., 1:]).real
        cross_term = 2 * np.abs(_inner(predicted, solved[..., 1:]))
        misfits = (self._first_misfit + own_terms)[..., None] - cross_term[..., None] * np.cos(_PHASES)

        densities = misfits ** (-2 * len(self._elements)) @ np.gradient(_PHASES)
        log_likelihoods = np.log(densities) - np.linalg.slogdet(covariance)[1]
        return np.asarray((log_likelihoods * self._is_pair).sum(axis=1))

    def _array_steps(self, clock_offset: float, mount_yaw: float) -> Floats:
        """(runs, pairs, 3) x, y, yaw from each burst to the next, in the array frame."""
        times = self._times[..., None] - clock_offset + _SMOOTHING_TIMES
        poses = np.average(self._trajectory.at(times), axis=-2, weights=_SMOOTHING_WEIGHTS)
        base_steps = between(poses[:, :-1], poses[:, 1:])
        mount = self._mount + np.array([0, 0, mount_yaw])
        return between(mount, compose(base_steps, mount))

    def _element_positions(self, array_poses: Floats) -> Floats:
        """(..., elements, 3) x, y, z."""
        positions = compose(array_poses[..., None, :], self._elements)
        positions[..., 2] = self._elements[:, 2]  # where `compose` has put a yaw
        return positions


def _powers_of_pairs(steering: Complexes, responses: Complexes) -> Floats:
    """(runs, pairs, directions) each wave's share of the power."""
    directions = steering.shape[-1]
    powers: Floats = np.full((*steering.shape[:2], directions), 1 / directions, np.float32)
    for _ in range(_ROUNDS):
        powers = updated_powers(powers, steering, responses, _NEIGHBOURS)
    powers = powers[:, :-1] + powers[:, 1:]
    return np.asarray(powers / powers.sum(axis=-1, keepdims=True))


def _inner(left: Complexes, right: Complexes) -> Complexes:
    """The inner product of each pair of columns, in double precision."""
    return np.asarray((left.conj() * right).sum(axis=(-2, -1)), complex)

"""Fits the trajectory and the installation to all bearings at once, by iteratively reweighted least squares."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..core.geometry import Complexes, Floats, wrap
from .bearing_errors import DEGREES, BearingLikelihood, bearing_likelihood, clarity, independence, student_precision
from .bearings import Bearings
from .drive import Drive, Installation, angles_to
from .measurements import Measurements
from .motion import DISTANCE_SCALE, TURN_SCALE, Motion
from .quantities import Estimate, Quantity
from .solver import first_guess
from .trajectory import Trajectory

# The parameters: these, then x and y of each station, then the motion's. All are changes to what was given.
_MOUNT_YAW = 0
_CLOCK_OFFSET = 1
_BIAS = slice(2, 4)  # errors that all directions share; see `_by_bias`
_SHRINKAGE = 3  # the second of those, for a line
_SHARED = 4  # columns before the stations'

BLURS = (0.08, 0.03)  # rad; they lead a fit from a coarse search to its answer
_NUDGE = 1e-4  # m, and rad, for the derivatives by the pose
_TIME_STEP = 0.05  # s, to either side, for the derivative by the clock
_MOST_STEPS = 15  # a fit that is near its answer takes a few
_STEP_SHARES = (1.5, 0.5)  # of a step, tried in turn; reweighting alone falls short of the maximum
_SETTLED = 0.05  # nats; a step that gains less is the last
_ROUGHLY_SETTLED = 0.2  # nats, likewise while the bearings are blurred

# The scales of the priors. Their Student distributions let a part be far off, if the drive insists.
_BIAS_SCALE = 0.04  # rad, or direction cosine; what the first calibration leaves
_SHRINKAGE_SCALE = 0.1  # beamwidths; ray-traced lines of 16 had about 0.05, and a line of 8 had 0.25
_SURVEY_SCALE = 0.07  # m; a tape's error, and the antenna's phase centre
FREE_SCALE = 3.0  # m, for a misplaced station; most stand near their configured place
_SOUND_SCALES = {
    Quantity.MOUNT_YAW: 0.02,  # rad
    Quantity.CLOCK_OFFSET: 0.05,  # s
    Quantity.DISTANCE_SCALE: 0.025,
    Quantity.TURN_SCALE: 0.025,
}
_DISTANCE_DEGREES = 100.0  # of freedom; with heavy tails, the odometry's scale would excuse a misplaced station
_DOUBT = 8.0  # factor on the scale of a doubted quantity


@dataclass(frozen=True, eq=False)
class BatchFit:
    """One set of parameters, and what follows from it."""

    drive: Drive  # as it was heard, and with the installation that the parameters change
    motion: Motion
    bearings: Bearings
    weights: Floats  # (bearings,) each one's share of an independent one
    parameters: Floats
    free: frozenset[int] = frozenset()  # stations that may stand anywhere
    doubted: frozenset[Quantity] = frozenset()  # the others are held near what was given
    measured: Mapping[Quantity, Estimate] = field(default_factory=dict)  # by other means than the bearings
    blur: float = 0.0  # rad
    is_fine: bool = False  # whether its bearings are Doppler filtered and weighted by `clarity`; needs a close fit

    @classmethod
    def start(cls, drive: Drive, errors: Complexes, motion: Motion) -> "BatchFit":
        """`errors` are the channels', as far as they are known."""
        bearings = Bearings.of(drive.corrected(errors), motion.given, motion.given.progress_at(drive.capture_times))
        parameters = np.zeros(_SHARED + 2 * len(drive.installation.names) + len(motion.stddevs))
        weights = np.ones(len(bearings.centres))
        return cls(drive=drive, motion=motion, bearings=bearings, weights=weights, parameters=parameters).reweighted()

    @property
    def motion_columns(self) -> slice:
        return slice(_SHARED + 2 * len(self.drive.installation.names), None)

    @property
    def columns(self) -> dict[Quantity, int]:
        """Reference poses have no scales."""
        columns = {Quantity.MOUNT_YAW: _MOUNT_YAW, Quantity.CLOCK_OFFSET: _CLOCK_OFFSET}
        if not self.motion.is_reference:
            columns[Quantity.DISTANCE_SCALE] = self.motion_columns.start + DISTANCE_SCALE
            columns[Quantity.TURN_SCALE] = self.motion_columns.start + TURN_SCALE
        return columns

    @staticmethod
    def station_columns(station: int) -> slice:
        return slice(_SHARED + 2 * station, _SHARED + 2 * station + 2)

    @cached_property
    def trajectory(self) -> Trajectory:
        return self.motion.trajectory(self.parameters[self.motion_columns])

    @cached_property
    def installation(self) -> Installation:
        given = self.drive.installation.turned(self.parameters[_MOUNT_YAW])
        positions = given.positions.copy()
        positions[:, :2] += self.parameters[_SHARED : self.motion_columns.start].reshape(-1, 2)
        return replace(given, positions=positions, clock_offset=given.clock_offset + self.parameters[_CLOCK_OFFSET])

    @property
    def progress(self) -> Floats:
        """(bursts,) m along the given trajectory."""
        return self.motion.given.progress_at(self.drive.capture_times)

    @cached_property
    def score(self) -> float:
        """The log posterior, but for a constant."""
        standardized = self.parameters / self._scales
        log_prior = -(self._degrees + 1) / 2 @ np.log1p(standardized**2 / self._degrees)
        means, precisions = self._measured
        measured_misfit = precisions @ (self.parameters - means) ** 2 / 2
        return float(self._likelihood.log_ratio + log_prior - measured_misfit)

    @cached_property
    def covariance(self) -> Floats:
        """Of the parameters, by Laplace's approximation."""
        return np.linalg.inv(self._hessian(self._jacobian, self._likelihood.precisions))

    def line_of_sight_covariance(self, station: int) -> Floats:
        """(2, 2) of the station's place, were its NLOS bearings left out."""
        is_own = self.bearings.stations == station
        precisions = np.where(is_own, self._likelihood.direct_precisions, self._likelihood.precisions)
        columns = self.station_columns(station)
        return np.linalg.inv(self._hessian(self._jacobian, precisions))[columns, columns]

    @property
    def line_of_sight(self) -> np.ndarray:
        """(bursts,) whether the bearings around each are in line of sight."""
        return np.asarray(self.bearings.windows.T @ (self._line_of_sight_chances - 0.5) > 0)

    def line_of_sight_share(self, station: int | None = None) -> float:
        """Of the route, for one station or for all."""
        chances = self._line_of_sight_chances
        own = chances if station is None else chances[self.bearings.stations == station]
        return float(own.sum() / max(len(own), 1))

    def measurements(self) -> Measurements:
        return self._fitted_drive.measurements(self.trajectory)

    def with_station_freed(self, station: int, place: complex) -> "BatchFit":
        parameters = self.parameters.copy()
        given = self.drive.installation.positions[station]
        parameters[self.station_columns(station)] = place.real - given[0], place.imag - given[1]
        return replace(self, parameters=parameters, free=self.free | {station})

    def doubting(self, quantity: Quantity) -> "BatchFit":
        """Optimized again with a wide prior on this quantity."""
        return replace(self, doubted=self.doubted | {quantity}).optimized()

    def remeasured(self, errors: Complexes | None = None) -> "BatchFit":
        """Pools the bursts along the fitted trajectory. Without `errors`, the array is calibrated against it too."""
        if errors is None:
            errors = first_guess(self.measurements())
        calibrated = self._fitted_drive.corrected(errors)
        return replace(self, bearings=Bearings.of(calibrated, self.trajectory, self.progress, by_doppler=self.is_fine))

    def with_bearings_of(self, other: "BatchFit") -> "BatchFit":
        """So that the scores of the two can be compared."""
        return replace(self, bearings=other.bearings, weights=other.weights, is_fine=other.is_fine)

    def reweighted(self, until: float = np.inf) -> "BatchFit":
        """By the fitted geometry, and with no weight from the progress `until` on. This changes the scores' scale."""
        centres = self.bearings.centres
        x, y, _ = self._array_poses[centres].T
        offsets = self.installation.places[self.bearings.stations] - (x + 1j * y)
        return replace(self, weights=independence(offsets, self.bearings.stations) * (self.progress[centres] < until))

    def optimized(self, blurs: tuple[float, ...] = ()) -> "BatchFit":
        """The nearest maximum. From far away, widen the bearings' errors by each of `blurs` radians in turn."""
        fit = self
        for blur in (*blurs, 0.0):
            fit = replace(fit, blur=blur)._maximized()
        return fit

    def refined(self) -> "BatchFit":
        """One round of measuring the bearings under this fit, and fitting them."""
        return self.remeasured().reweighted().optimized()

    def _maximized(self) -> "BatchFit":
        fit = self
        jacobian = self._jacobian
        is_fresh = True  # the Jacobian takes longest, so it is kept while its steps gain
        for _ in range(_MOST_STEPS):
            step = np.linalg.solve(fit._hessian(jacobian, fit._likelihood.precisions), fit._gradient(jacobian))
            trials = (replace(fit, parameters=fit.parameters + share * step) for share in _STEP_SHARES)
            better = next((trial for trial in trials if trial.score > fit.score), fit)
            has_stalled = better.score < fit.score + (_ROUGHLY_SETTLED if self.blur else _SETTLED)
            fit = better
            if has_stalled and is_fresh:
                break
            if has_stalled:
                jacobian = fit._jacobian
            is_fresh = has_stalled
        return fit

    def _hessian(self, jacobian: Floats, precisions: Floats) -> Floats:
        """Of the negative score, for these (bearings,) precisions."""
        _, measured_precisions = self._measured
        return np.asarray((jacobian.T * precisions) @ jacobian + np.diag(self._prior_precisions + measured_precisions))

    def _gradient(self, jacobian: Floats) -> Floats:
        """Of the score."""
        means, precisions = self._measured
        gradient = self._likelihood.gradient @ jacobian - self._prior_precisions * self.parameters
        return np.asarray(gradient - precisions * (self.parameters - means))

    @cached_property
    def _prior_precisions(self) -> Floats:
        return student_precision(self.parameters, self._scales, self._degrees)

    @cached_property
    def _likelihood(self) -> BearingLikelihood:
        weights = self.weights * clarity(self.bearings) if self.is_fine else self.weights
        return bearing_likelihood(self.bearings, self._directions, weights, self.blur)

    @cached_property
    def _line_of_sight_chances(self) -> Floats:
        """(bearings,) without `clarity`, which would leave an unclear bearing at its prior chance."""
        if not self.is_fine:
            return self._likelihood.line_of_sight
        return bearing_likelihood(self.bearings, self._directions, self.weights, self.blur).line_of_sight

    @cached_property
    def _scales(self) -> Floats:
        """(parameters,) of their Student priors."""
        stations = range(len(self.drive.installation.names))
        surveys = [FREE_SCALE if station in self.free else _SURVEY_SCALE for station in stations]
        scales = np.concatenate([np.full(_SHARED, _BIAS_SCALE), np.repeat(surveys, 2), self.motion.stddevs])
        for quantity, column in self.columns.items():
            scales[column] = _SOUND_SCALES[quantity] * (_DOUBT if quantity in self.doubted else 1)
        if self.bearings.array.axis is not None:
            scales[_SHRINKAGE] = _SHRINKAGE_SCALE * self.bearings.beamwidth
        return scales

    @cached_property
    def _degrees(self) -> Floats:
        """(parameters,) degrees of freedom of those priors."""
        degrees = np.full(len(self.parameters), DEGREES)
        if not self.motion.is_reference:
            degrees[self.columns[Quantity.DISTANCE_SCALE]] = _DISTANCE_DEGREES
        return degrees

    @cached_property
    def _measured(self) -> tuple[Floats, Floats]:
        """(parameters,) means and precisions."""
        means = np.zeros(len(self.parameters))
        precisions = np.zeros(len(self.parameters))
        for quantity, estimate in self.measured.items():
            means[self.columns[quantity]] = estimate.value
            precisions[self.columns[quantity]] = estimate.stddev**-2
        return means, precisions

    @cached_property
    def _fitted_drive(self) -> Drive:
        return self.drive.installed(self.installation)

    @cached_property
    def _array_poses(self) -> Floats:
        return self._fitted_drive.array_poses(self.trajectory)

    @cached_property
    def _directions(self) -> Floats:
        return self._directions_from(self._array_poses)

    def _directions_from(self, array_poses: Floats) -> Floats:
        places = self.installation.places[self.drive.stations]
        azimuths, elevations = angles_to(places, self.drive.heights, array_poses)
        directions = self.bearings.array.direction_of(azimuths, elevations)
        return directions + self._by_bias(directions) @ self.parameters[_BIAS]

    def _by_bias(self, directions: Floats) -> Floats:
        """(bursts, 2) Jacobian of the directions.

        A slope of phase, left by the calibration, bends a ring's azimuth as a sine, and shifts a line's direction
        cosine. Echoes off floor and ceiling come in more steeply than the direct path, and so also shrink that cosine.
        """
        if self.bearings.array.axis is None:
            return np.c_[np.cos(directions), np.sin(directions)]
        return np.c_[np.ones(len(directions)), -directions]

    @cached_property
    def _jacobian(self) -> Floats:
        """(bearings, parameters) derivatives of the predicted directions."""
        drive = self._fitted_drive
        poses = self._array_poses
        changes = np.array([self._directions_from(poses + step) - self._directions for step in _NUDGE * np.eye(3)])
        by_x, by_y, by_yaw = wrap(changes) / _NUDGE
        later = replace(drive, times=drive.times + _TIME_STEP).array_poses(self.trajectory)
        earlier = replace(drive, times=drive.times - _TIME_STEP).array_poses(self.trajectory)
        x_rate, y_rate, yaw_rate = (later - earlier).T / (2 * _TIME_STEP)

        shared = np.zeros((len(drive), self.motion_columns.start))
        shared[:, _MOUNT_YAW] = by_yaw
        shared[:, _CLOCK_OFFSET] = -(by_x * x_rate + by_y * y_rate + by_yaw * yaw_rate)
        shared[:, _BIAS] = self._by_bias(self._directions)
        rows = np.arange(len(drive))
        shared[rows, _SHARED + 2 * drive.stations] = -by_x
        shared[rows, _SHARED + 2 * drive.stations + 1] = -by_y

        # Turning the base also swings the array around it.
        lever = poses[:, :2] - self.trajectory.at(drive.capture_times)[:, :2]
        by_base_yaw = by_yaw - by_x * lever[:, 1] + by_y * lever[:, 0]
        windows = self.bearings.windows
        by_base_pose = np.c_[by_x, by_y, by_base_yaw]
        by_motion = self.motion.jacobian(self.trajectory, drive.capture_times, by_base_pose, windows)
        return np.c_[windows @ shared, by_motion]

"""Fits the trajectory and the installation to all bursts at once, by Gauss-Newton on their likelihoods."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..core.geometry import Floats, wrap
from .drive import Drive, Installation, angles_to
from .likelihood import Likelihoods
from .measurements import Measurements
from .motion import DISTANCE_SCALE, TURN_SCALE, Motion
from .quantities import Estimate, Quantity
from .trajectory import Trajectory

# The parameters: these, then x and y of each station, then the motion's. All are changes to what was given.
_MOUNT_YAW = 0
_CLOCK_OFFSET = 1
_BIAS = slice(2, 4)  # what a slope of phase across the array, left by the calibration, adds to the directions
_SHARED = 4  # columns before the stations'

BLURS = (0.07, 0.025)  # rad; they lead a fit from a coarse search to its answer
FINE_BLURS = BLURS[1:]  # for a fit that is near its answer
_BIAS_STDDEV = 0.04  # rad, or direction cosine; what the first calibration leaves
_SURVEY_STDDEV = 0.07  # m; a tape's error, and the antenna's phase centre
_FREE_SCALE = 2.0  # m, of a misplaced station's Student distribution; most stand near their configured place
_DEGREES = 4.0  # of freedom of that distribution, and of the one for the odometry's errors, since wheels slip
_LASTING = 5.0  # m of progress over which a link's errors count as one
_LINE_OF_SIGHT = 0.7  # nats for each burst; NLOS links mostly stay below
_NUDGE = 1e-4  # m, and rad, for the derivatives by the pose
_TIME_STEP = 0.05  # s, to either side, for the derivative by the clock
_MOST_STEPS = 15  # of Gauss-Newton; a fit that is near its answer takes a few
_STEP_SHARES = (1.0, 0.3, 0.1)  # of a Gauss-Newton step, tried in turn
_SETTLED = 0.05  # nats; a step that gains less is the last

# The standard deviation of each quantity's prior: as on a sound robot, and when in doubt.
USUAL_ERRORS = {
    Quantity.MOUNT_YAW: 0.02,
    Quantity.CLOCK_OFFSET: 0.05,
    Quantity.DISTANCE_SCALE: 0.03,
    Quantity.TURN_SCALE: 0.03,
}
_FAULTS = {
    Quantity.MOUNT_YAW: 0.15,
    Quantity.CLOCK_OFFSET: 0.5,
    Quantity.DISTANCE_SCALE: 0.1,
    Quantity.TURN_SCALE: 0.15,
}


@dataclass(frozen=True, eq=False)
class BatchFit:
    """One set of parameters, and what follows from it."""

    drive: Drive  # with the installation that the parameters change
    likelihoods: Likelihoods
    motion: Motion
    weights: Floats  # (bursts,)
    parameters: Floats
    free: frozenset[int] = frozenset()  # stations that may stand anywhere
    doubted: frozenset[Quantity] = frozenset()  # the others are held near what was given
    measured: Mapping[Quantity, Estimate] = field(default_factory=dict)  # by other means than the bearings

    @classmethod
    def start(cls, drive: Drive, likelihoods: Likelihoods, motion: Motion) -> "BatchFit":
        return cls(
            drive=drive,
            likelihoods=likelihoods,
            motion=motion,
            weights=drive.weights(motion.given),
            parameters=np.zeros(_SHARED + 2 * len(drive.installation.names) + len(motion.stddevs)),
        )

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

    @cached_property
    def evidence(self) -> Floats:
        """(bursts,) weighted log likelihood ratio, in nats."""
        return self.weights * self.likelihoods.at(self._directions)[0]

    @cached_property
    def score(self) -> float:
        """The log posterior, but for a constant."""
        squares = (self._deviations / self._stddevs) ** 2
        tails = (_DEGREES + 1) * np.log1p(squares / _DEGREES)
        return float(self.evidence.sum() - np.where(self._is_heavy_tailed, tails, squares).sum() / 2)

    @cached_property
    def line_of_sight(self) -> np.ndarray:
        """(bursts,) whether each belongs to a stretch of its link that, as a whole, points at the station."""
        evidence = np.bincount(self._clusters, self.evidence)
        needed = _LINE_OF_SIGHT * np.bincount(self._clusters, self.weights)
        return np.asarray(evidence > needed)[self._clusters]

    def line_of_sight_share(self, station: int | None = None) -> float:
        """Of the way, for one station or for all."""
        weights = self.weights if station is None else self.weights * (self.drive.stations == station)
        return float(weights[self.line_of_sight].sum() / max(weights.sum(), 1e-12))

    def measurements(self) -> Measurements:
        return self._fitted_drive.measurements(self.trajectory)

    def with_station_freed(self, station: int, place: complex) -> "BatchFit":
        parameters = self.parameters.copy()
        given = self.drive.installation.positions[station]
        parameters[self.station_columns(station)] = place.real - given[0], place.imag - given[1]
        return replace(self, parameters=parameters, free=self.free | {station})

    def optimized(self, blurs: tuple[float, ...] = ()) -> "BatchFit":
        """The nearest maximum. From far away, blur the likelihoods by each of `blurs` radians in turn."""
        fit = self
        for blur in (*blurs, 0.0):
            fit = replace(fit, likelihoods=self.likelihoods.blurred(blur))._maximized()
        return fit

    @cached_property
    def covariance(self) -> Floats:
        """The model's own, widened wherever the stretches of the links, or the stations, scatter more than it says.

        The stretches give the cluster-robust sandwich estimate, which holds however the errors within one correlate.
        The stations give a jackknife, since an echo can bend one station's bearings for a whole drive.
        """
        jacobian, slopes, curvatures = self._linearised()
        hessian = self._hessian(jacobian, curvatures)
        inverse = np.linalg.inv(hessian)

        gradients = np.zeros((self._clusters.max() + 1, len(self.parameters)))
        np.add.at(gradients, self._clusters, jacobian * slopes[:, None])
        sandwich = inverse @ (gradients.T @ gradients + np.diag(self._precisions)) @ inverse

        jackknife = np.zeros(len(self.parameters))
        for station in set(self.drive.stations.tolist()) - self.free:
            own = self.drive.stations == station
            without = hessian - (jacobian[own].T * curvatures[own]) @ jacobian[own]
            jackknife += np.linalg.solve(without, slopes[own] @ jacobian[own]) ** 2
        jackknife *= 1 - 1 / len(self.drive.installation.names)

        variances = np.max([inverse.diagonal(), sandwich.diagonal(), jackknife], axis=0)
        widening = np.sqrt(variances / inverse.diagonal())
        return np.asarray(inverse * np.outer(widening, widening))

    def doubting(self, quantities: Iterable[Quantity]) -> "BatchFit":
        return replace(self, doubted=frozenset(quantities))

    def estimate(self, quantity: Quantity) -> Estimate:
        column = self.columns[quantity]
        return Estimate(value=float(self.parameters[column]), stddev=float(np.sqrt(self.covariance[column, column])))

    def _maximized(self) -> "BatchFit":
        fit = self
        for _ in range(_MOST_STEPS):
            jacobian, slopes, curvatures = fit._linearised()
            gradient = slopes @ jacobian - fit._precisions * fit._deviations
            step = np.linalg.solve(fit._hessian(jacobian, curvatures), gradient)
            trials = (replace(fit, parameters=fit.parameters + share * step) for share in _STEP_SHARES)
            better = next((trial for trial in trials if trial.score > fit.score), fit)
            if better.score < fit.score + _SETTLED:
                return better
            fit = better
        return fit

    def _linearised(self) -> tuple[Floats, Floats, Floats]:
        """The directions' Jacobian, and the evidence's slope and downward curvature by each direction."""
        jacobian = self._jacobian()
        _, slopes, second = self.likelihoods.at(self._directions)
        # A burst off its peak curves the wrong way. Take that off its neighbours, so that the Hessian stays definite.
        curvatures = np.maximum(-second, 0) * self.weights
        net = np.bincount(self._clusters, -second * self.weights).clip(0)
        curvatures *= (net / np.bincount(self._clusters, curvatures).clip(1e-12))[self._clusters]
        return jacobian, slopes * self.weights, curvatures

    def _hessian(self, jacobian: Floats, curvatures: Floats) -> Floats:
        """Of the negative score."""
        return np.asarray((jacobian.T * curvatures) @ jacobian + np.diag(self._precisions))

    @cached_property
    def _clusters(self) -> np.ndarray:
        """(bursts,) one number for each station in each stretch of the way."""
        stretches = (self.motion.given.progress_at(self.drive.capture_times) // _LASTING).astype(int)
        return np.asarray(stretches * len(self.drive.installation.names) + self.drive.stations)

    @cached_property
    def _stddevs(self) -> Floats:
        stations = range(len(self.drive.installation.names))
        surveys = [_FREE_SCALE if station in self.free else _SURVEY_STDDEV for station in stations]
        stddevs = np.concatenate([np.full(_SHARED, _BIAS_STDDEV), np.repeat(surveys, 2), self.motion.stddevs])
        for quantity, column in self.columns.items():
            stddevs[column] = self._prior(quantity).stddev
        return stddevs

    @cached_property
    def _deviations(self) -> Floats:
        """Of the parameters from the means of their priors."""
        deviations = self.parameters.copy()
        for quantity, column in self.columns.items():
            deviations[column] -= self._prior(quantity).value
        return deviations

    def _prior(self, quantity: Quantity) -> Estimate:
        prior = Estimate(value=0.0, stddev=(_FAULTS if quantity in self.doubted else USUAL_ERRORS)[quantity])
        return prior.combined_with(self.measured[quantity]) if quantity in self.measured else prior

    @cached_property
    def _is_heavy_tailed(self) -> np.ndarray:
        is_free = [station in self.free for station in range(len(self.drive.installation.names))]
        return np.concatenate([np.zeros(_SHARED, bool), np.repeat(is_free, 2), self.motion.is_noise])

    @cached_property
    def _precisions(self) -> Floats:
        """Of the priors. A Student prior's falls as its parameter grows."""
        squares = (self._deviations / self._stddevs) ** 2
        return np.where(self._is_heavy_tailed, (_DEGREES + 1) / (_DEGREES + squares), 1) / self._stddevs**2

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
        directions = self.likelihoods.array.direction_of(azimuths, elevations)
        return directions + self._by_bias(directions) @ self.parameters[_BIAS]

    def _by_bias(self, directions: Floats) -> Floats:
        """(bursts, 2). A slope of phase shifts a line's direction cosine, and bends a ring's azimuth as a sine."""
        if self.likelihoods.array.axis is None:
            return np.c_[np.cos(directions), np.sin(directions)]
        return np.c_[np.ones(len(directions)), np.zeros(len(directions))]

    def _jacobian(self) -> Floats:
        """(bursts, parameters) derivatives of the directions."""
        drive = self._fitted_drive
        poses = self._array_poses
        changes = np.array([self._directions_from(poses + step) - self._directions for step in _NUDGE * np.eye(3)])
        by_x, by_y, by_yaw = wrap(changes) / _NUDGE
        later = replace(drive, times=drive.times + _TIME_STEP).array_poses(self.trajectory)
        earlier = replace(drive, times=drive.times - _TIME_STEP).array_poses(self.trajectory)
        x_rate, y_rate, yaw_rate = (later - earlier).T / (2 * _TIME_STEP)

        jacobian = np.zeros((len(drive), len(self.parameters)))
        jacobian[:, _MOUNT_YAW] = by_yaw
        jacobian[:, _CLOCK_OFFSET] = -(by_x * x_rate + by_y * y_rate + by_yaw * yaw_rate)
        jacobian[:, _BIAS] = self._by_bias(self._directions)
        rows = np.arange(len(drive))
        jacobian[rows, _SHARED + 2 * drive.stations] = -by_x
        jacobian[rows, _SHARED + 2 * drive.stations + 1] = -by_y

        # Turning the base also swings the array around it.
        lever = poses[:, :2] - self.trajectory.at(drive.capture_times)[:, :2]
        by_base_yaw = by_yaw - by_x * lever[:, 1] + by_y * lever[:, 0]
        places, yaws = self.motion.derivatives(self.trajectory, drive.capture_times)
        jacobian[:, self.motion_columns] = ((by_x - 1j * by_y)[:, None] * places).real + by_base_yaw[:, None] * yaws
        return jacobian

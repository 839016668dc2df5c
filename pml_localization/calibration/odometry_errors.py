"""The odometry's errors of scale and timing: from the batch fit, or against reference poses."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from ..core.geometry import Floats
from .quantities import Estimate
from .trajectory import Trajectory

_SEGMENT = 1.5  # m of progress over which the two trajectories are compared
_FEWEST_SEGMENTS = 5  # one more than there are parameters
_LAGS = 0.05 * np.arange(-60, 61)  # s; with an exact zero, since least_squares sizes its first step by its start
_LENGTH_NOISE = 0.04  # m, of a segment's length, unless they scatter more
_TURN_NOISE = 0.01  # rad, likewise of its turn
_PRIOR_STDDEVS = np.array([0.3, 0.3, 0.005, 1.0])  # of the two scales, the drift in rad/s and the lag in s


@dataclass(frozen=True)
class OdometryErrors:
    distance: Estimate  # share by which distances read too long
    turn: Estimate  # share by which turns read too large
    lag: Estimate  # s that the odometry's clock is ahead of the fitted trajectory's


def from_corrections(distance: Estimate, turn: Estimate, turn_factor: float) -> OdometryErrors:
    """From the shares that a fit has added. `turn_factor` multiplied the odometry's turns before that fit."""

    def error(correction: Estimate, factor: float) -> Estimate:
        reading = 1 / (factor * (1 + correction.value))
        return Estimate(value=reading - 1, stddev=correction.stddev * factor * reading**2)

    no_lag = Estimate(value=0.0, stddev=0.0)  # the fit runs on the odometry's own clock
    return OdometryErrors(distance=error(distance, 1.0), turn=error(turn, turn_factor), lag=no_lag)


def against_reference(odometry: Trajectory, reference: Trajectory) -> OdometryErrors | None:
    """By a robust fit to the lengths and turns of short segments. None when the two share too little of a drive."""
    # Times since 1970 would round off the small steps by which least_squares differentiates.
    odometry = replace(odometry, times=odometry.times - reference.times[0])
    reference = replace(reference, times=reference.times - reference.times[0])
    times = reference.times[np.unique(reference.progress // _SEGMENT, return_index=True)[1]]
    times = times[odometry.covers(times)]
    if len(times) <= _FEWEST_SEGMENTS:
        return None
    lengths, turns = _segments(reference, times)
    moving = np.minimum(np.diff(times), 2 * np.median(np.diff(times)))  # s, without the stops

    def residuals(parameters: Floats) -> Floats:
        distance_error, turn_error, drift, lag = parameters
        read_lengths, read_turns = _segments(odometry, times + lag)
        length_residuals = (read_lengths - (1 + distance_error) * lengths) / _LENGTH_NOISE
        turn_residuals = (read_turns - (1 + turn_error) * turns - drift * moving) / _TURN_NOISE
        return np.concatenate([length_residuals, turn_residuals, parameters / _PRIOR_STDDEVS])

    starts = (np.array([0, 0, 0, lag]) for lag in _LAGS)
    start = min(starts, key=lambda parameters: np.abs(residuals(parameters)).sum())
    solution = least_squares(residuals, start, loss="soft_l1", x_scale=_PRIOR_STDDEVS)
    scatter = max(float(np.percentile(np.abs(solution.fun), 68)), 1.0)  # a standard deviation that ignores outliers
    stddevs = scatter * np.sqrt(np.linalg.inv(solution.jac.T @ solution.jac).diagonal())
    pairs = zip(solution.x.tolist(), stddevs.tolist(), strict=True)
    distance, turn, _, lag = [Estimate(value=value, stddev=stddev) for value, stddev in pairs]
    return OdometryErrors(distance=distance, turn=turn, lag=lag)


def _segments(trajectory: Trajectory, times: Floats) -> tuple[Floats, Floats]:
    """The straight distance and the turn from each time to the next."""
    steps = np.diff(trajectory.at(times), axis=0)
    return np.hypot(steps[:, 0], steps[:, 1]), steps[:, 2]

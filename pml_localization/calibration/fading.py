"""Measures the mount's yaw and the clock offset from how the bursts fade along the route.

From one burst to the next the array moves through the same standing waves. So the first burst predicts the second,
if the step between them is right; a correlation velocity log works alike. The step's direction in the array frame gives
the mount's yaw, and the times at which its length changes give the clock offset. This needs neither the stations'
places nor line of sight, and the echoes that bend bearings only help it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ..core.geometry import Floats, Indices
from .burst_pairs import BurstPairs, are_pairs
from .drive import Drive
from .quantities import Estimate, Quantity
from .trajectory import Trajectory

_MOST_ELEMENTS = 16  # a larger array takes long, and its bearings are good enough
_SHORTEST_STEP = 0.2  # wavelengths between two bursts at cruising speed; faster bursts are thinned out
_CRUISING = 75  # percentile of the speed along the route
_RUN = 40  # successive bursts of one station
_MOST_RUNS_TIMES_ELEMENTS = 320  # more take longer, and leave only the bias
_FEWEST_RUNS = 6  # for their scatter to give an interval
_TRIALS = 9  # values of a quantity in one scan
_NARROWING = 0.3  # of the second scan, relative to the first
_FINE_TRIALS = 200  # on which a scan's maximum is looked for, by interpolation
# Nats for each pair, by which the true steps beat sideways ones. Ray-traced sites gave 2.5 to 7. Bursts with no echoes,
# or with new echoes each time, gave 1 or less.
_LEAST_CONTRAST = 2.0
_FULL_CONTRAST = 4.0  # below it the bias grows, as noise or moving surroundings make it


@dataclass(frozen=True)
class _Scan:
    reach: float  # to each side of the given value
    bias: float  # the error that remained on ray-traced drives, beyond the scatter


# In the order in which they are measured, since a wrong clock spoils the other more.
_SCANS = {
    Quantity.CLOCK_OFFSET: _Scan(reach=0.4, bias=0.015),  # s
    Quantity.MOUNT_YAW: _Scan(reach=np.radians(15), bias=np.radians(0.4)),
}


def measure_by_fading(drive: Drive, trajectory: Trajectory) -> dict[Quantity, Estimate]:
    """Corrections to the drive's installation, or none if the fading does not tell.

    `drive` has every burst, also those of a stop, and a calibrated array.
    """
    array = drive.bursts.array
    if array.axis is not None or len(array) > _MOST_ELEMENTS:  # a line does not sample the waves to its sides
        return {}
    runs = _runs(drive, trajectory)
    if len(runs) < _FEWEST_RUNS:
        return {}
    corrections = dict.fromkeys(_SCANS, 0.0)
    scatters = {}
    for narrowing in (1.0, _NARROWING):
        pairs = BurstPairs(drive, trajectory, runs, corrections[Quantity.CLOCK_OFFSET])
        for quantity, scan in _SCANS.items():
            values = corrections[quantity] + narrowing * scan.reach * np.linspace(-1, 1, _TRIALS)
            scores = np.array([_scores(pairs, corrections | {quantity: value}) for value in values])
            peak = _peak(values, scores, stations=drive.stations[runs[:, 0]])
            if peak is None:
                return {}
            corrections[quantity] = peak.value
            scatters[quantity] = peak.stddev
    contrast = _contrast(pairs, corrections)
    if contrast < _LEAST_CONTRAST:
        return {}
    widening = max(_FULL_CONTRAST / contrast, 1)
    return {
        quantity: Estimate(value=corrections[quantity], stddev=np.hypot(scatters[quantity], widening * scan.bias))
        for quantity, scan in _SCANS.items()
    }


def _runs(drive: Drive, trajectory: Trajectory) -> Indices:
    """(runs, _RUN) rows of the drive. Those with the most change of speed are preferred, since they tell the clock."""
    step = _SHORTEST_STEP * np.median(drive.bursts.wavelengths)
    ticks = (drive.times - drive.times[0]) * _cruising_speed(trajectory) // step
    runs = []
    for station in np.unique(drive.stations):
        rows = np.flatnonzero(drive.stations == station)
        rows = rows[np.unique(ticks[rows], return_index=True)[1]]
        runs += [rows[start : start + _RUN] for start in range(0, len(rows) - _RUN + 1, _RUN - 1)]
    candidates = np.array(runs, int).reshape(-1, _RUN)
    steps = np.diff(trajectory.progress_at(drive.capture_times[candidates]))
    is_usable = (are_pairs(drive, trajectory, candidates) & (steps > 0)).mean(axis=1) > 0.5
    order = np.argsort(-steps[is_usable].std(axis=1))
    return candidates[is_usable][order[: _MOST_RUNS_TIMES_ELEMENTS // len(drive.bursts.array)]]


def _cruising_speed(trajectory: Trajectory) -> float:
    """m/s. Sampled evenly along the route, so that stops do not count."""
    marks = np.linspace(0, trajectory.progress[-1], 101)
    times = np.interp(marks, trajectory.progress, trajectory.times)
    distances = np.linalg.norm(np.diff(trajectory.at(times)[:, :2], axis=0), axis=1)
    return float(np.percentile(distances / np.diff(times), _CRUISING))


def _scores(pairs: BurstPairs, corrections: dict[Quantity, float]) -> Floats:
    return pairs.log_likelihoods(corrections[Quantity.CLOCK_OFFSET], corrections[Quantity.MOUNT_YAW])


def _contrast(pairs: BurstPairs, corrections: dict[Quantity, float]) -> float:
    """Nats for each pair, by which the corrected steps beat the same steps to either side."""
    clock_offset = corrections[Quantity.CLOCK_OFFSET]
    yaw = corrections[Quantity.MOUNT_YAW]
    sideways = max(pairs.log_likelihoods(clock_offset, yaw + turn).sum() for turn in (-np.pi / 2, np.pi / 2))
    return float(pairs.log_likelihoods(clock_offset, yaw).sum() - sideways) / len(pairs)


def _peak(values: Floats, scores: Floats, stations: Indices) -> Estimate | None:
    """The maximum of the (values, runs) log likelihoods. None if it is not within the scan.

    Its standard deviation is the larger of two jackknives, over the runs and over the stations.
    """
    fine_values = np.linspace(values[0], values[-1], _FINE_TRIALS)
    curves = CubicSpline(values, scores)(fine_values)
    best = curves.sum(axis=1).argmax()
    if best in (0, _FINE_TRIALS - 1):
        return None
    variances = []
    for groups in (np.arange(len(stations)), stations):
        peaks = np.array([fine_values[curves[:, groups != each].sum(axis=1).argmax()] for each in np.unique(groups)])
        variances.append((len(peaks) - 1) * peaks.var())
    return Estimate(value=float(fine_values[best]), stddev=float(np.sqrt(max(variances))))

"""One drive, heard by each estimator through the same `Localizer` as in the node."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.geometry import LIGHT_SPEED, Floats
from ..core.messages import SECOND, PoseEstimate, Snapshot
from ..localizer import Localizer
from ..simulation.drive import Drive
from .bound import Bound, DirectPathTap

_MOST_TIMES = 200  # at which a drive is scored; enough for a plot


@dataclass(frozen=True, eq=False)
class Trial:
    errors: Floats  # (estimators, times) in metres, of the pose or else of the best hypothesis; NaN with neither
    published: Floats  # (estimators, times): 1 where the error is that of a published pose, else 0
    bound: Floats  # (times,) the least possible mean squared error


def scored_times(drive: Drive) -> Floats:
    """Seconds from the start. Every station sends at least once between two of them."""
    rounds = max(math.floor(drive.duration * drive.settings.burst_rate), 1)
    every = math.ceil(rounds / _MOST_TIMES)
    return np.arange(every, rounds + 1, every) / drive.settings.burst_rate


def run_trial(drive: Drive, estimators: Sequence[str]) -> Trial:
    times, tap = scored_times(drive), DirectPathTap(drive.channel)
    localizers = [Localizer(replace(drive.config, estimator=name)) for name in estimators]
    bound = Bound(drive.config, drive.settings.odometry, drive.truth(drive.start_ns))
    shape = len(estimators), len(times)
    trial = Trial(np.zeros(shape), np.zeros(shape), np.zeros(len(times)))
    messages = iter(replace(drive, channel=tap))
    message = next(messages, None)
    for column, time in enumerate(times):
        end_ns, poses = drive.start_ns + round(time * SECOND), [list[PoseEstimate]() for _ in localizers]
        while message is not None and message.stamp_ns <= end_ns:
            if isinstance(message, Snapshot):
                station = drive.config.stations[message.station].position
                bound.hear(station, LIGHT_SPEED / message.carrier_frequency, tap.snr)
            else:
                bound.move(drive.truth(message.stamp_ns))
            for given, each in zip(poses, localizers, strict=True):
                given += each.add_snapshot(message) if isinstance(message, Snapshot) else each.add_odometry(message)
            message = next(messages, None)
        trial.bound[column] = bound.variance
        for row, (given, each) in enumerate(zip(poses, localizers, strict=True)):
            trial.published[row, column] = bool(given)
            trial.errors[row, column] = _error(drive, given[-1]) if given else _error_of_guess(drive, each, end_ns)
    return trial


def _error(drive: Drive, pose: PoseEstimate) -> float:
    return math.dist((pose.x, pose.y), drive.truth(pose.stamp_ns)[:2])


def _error_of_guess(drive: Drive, localizer: Localizer, stamp_ns: int) -> float:
    """The paper scores an estimate at every step, also while the node would hold it back as ambiguous."""
    scene = localizer.scene()
    if not len(scene.weights):
        return math.nan
    return math.dist(scene.hypotheses[np.argmax(scene.weights), :2], drive.truth(stamp_ns)[:2])

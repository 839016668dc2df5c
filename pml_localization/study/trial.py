"""One drive, given to each estimator through the same `Localizer` as in the node."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..config.site import Config
from ..core.geometry import LIGHT_SPEED, Floats
from ..core.messages import SECOND, OdometryPose, PoseEstimate, Snapshot
from ..estimators.tracking.site_model import PlannedSite
from ..localizer import Localizer
from ..simulation.drive import Drive
from ..world.floor_plan import read_floor_plan
from .bound import Bound, DirectPathTap

_MOST_TIMES = 200  # at which a drive is scored; enough for a plot

Message = OdometryPose | Snapshot


@dataclass(frozen=True, eq=False)
class Trial:
    errors: Floats  # (estimators, times) in metres, of the pose or else of the best hypothesis; NaN with neither
    published: Floats  # (estimators, times): 1 where the error is that of a published pose, else 0
    bound: Floats  # (times,) the least possible mean squared error


def scored_times(drive: Drive) -> Floats:
    """Seconds from the start. Every station sends at least once between two of them."""
    bursts = max(math.floor(drive.duration * drive.settings.burst_rate), 1)  # of each station
    stride = math.ceil(bursts / _MOST_TIMES)
    return np.arange(stride, bursts + 1, stride) / drive.settings.burst_rate


def traced_floor_plan(config: Config, estimators: Sequence[str]) -> PlannedSite | None:
    """Takes seconds, and serves every trial on the site. None without a plan, or if no estimator would use it."""
    if not config.floor_plan:
        return None
    for name in estimators:
        localizer = Localizer(replace(config, estimator=name, floor_plan=None))
        if localizer.uses_floor_plan:
            return localizer.prepare_floor_plan(read_floor_plan(config.floor_plan))
    return None


def run_trial(drive: Drive, estimators: Sequence[str], floor_plan: PlannedSite | None = None) -> Trial:
    """Without `floor_plan`, each localizer traces the one that the drive's configuration names."""
    times = scored_times(drive)
    localizers = [_localizer(replace(drive.config, estimator=name), floor_plan) for name in estimators]
    bound = Bound(drive.config, drive.settings.odometry, drive.truth(drive.start_ns))
    shape = (len(estimators), len(times))
    trial = Trial(errors=np.zeros(shape), published=np.zeros(shape), bound=np.zeros(len(times)))

    messages = _messages_with_snr(drive)
    upcoming = next(messages, None)
    for column, time in enumerate(times):
        end_ns = drive.start_ns + round(time * SECOND)
        due = []
        while upcoming is not None:
            message, snr = upcoming
            if message.stamp_ns > end_ns:
                break
            _advance_bound(bound, drive, message, snr)
            due.append(message)
            upcoming = next(messages, None)
        trial.bound[column] = bound.variance

        for row, localizer in enumerate(localizers):
            if poses := _feed(localizer, due):
                trial.published[row, column] = 1
                trial.errors[row, column] = _error_of_pose(drive, poses[-1])
            else:
                trial.errors[row, column] = _error_of_best_hypothesis(drive, localizer, end_ns)
    return trial


def _localizer(config: Config, floor_plan: PlannedSite | None) -> Localizer:
    if floor_plan is None:
        return Localizer(config)
    localizer = Localizer(replace(config, floor_plan=None))
    localizer.set_floor_plan(floor_plan)
    return localizer


def _messages_with_snr(drive: Drive) -> Iterator[tuple[Message, float]]:
    """Each with the direct path's signal-to-noise ratio in the latest burst."""
    tap = DirectPathTap(drive.channel)
    for message in replace(drive, channel=tap):
        yield message, tap.snr


def _advance_bound(bound: Bound, drive: Drive, message: Message, snr: float) -> None:
    if isinstance(message, Snapshot):
        station = drive.config.stations[message.station].position
        bound.update(station, wavelength=LIGHT_SPEED / message.carrier_frequency, snr=snr)
    else:
        bound.predict(drive.truth(message.stamp_ns))


def _feed(localizer: Localizer, messages: Iterable[Message]) -> list[PoseEstimate]:
    poses: list[PoseEstimate] = []
    for message in messages:
        poses += localizer.add_snapshot(message) if isinstance(message, Snapshot) else localizer.add_odometry(message)
    return poses


def _error_of_pose(drive: Drive, pose: PoseEstimate) -> float:
    return math.dist((pose.x, pose.y), drive.truth(pose.stamp_ns)[:2])


def _error_of_best_hypothesis(drive: Drive, localizer: Localizer, stamp_ns: int) -> float:
    """The paper scores an estimate at every step, also while the node would hold it back as ambiguous."""
    scene = localizer.scene()
    if not len(scene.weights):
        return math.nan
    best = scene.hypotheses[np.argmax(scene.weights)]
    return math.dist(best[:2], drive.truth(stamp_ns)[:2])

"""The one object behind the node, the replay and the study: odometry and snapshots in, poses out."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .config.site import Config
from .core import limits
from .core.geometry import wrap
from .core.messages import SECOND, OdometryPose, PoseEstimate, Snapshot, Velocity
from .core.status import Scene, Status
from .errors import InputError
from .estimators import make_estimator
from .estimators.base import Belief, Mount, Observation, Start, search_area
from .inputs.odometry import HISTORY, OdometryPath
from .inputs.time_stamps import StampGate
from .inputs.validation import odometry_fault, snapshot_fault
from .radio.burst import SHORT, Burst
from .radio.receiver import Receiver

_WAITING_VALUES = 1 << 21  # complex numbers in all waiting bursts, which is 32 MB
_CLOCK_TOLERANCE = 5 * SECOND  # between the latest snapshot and the latest odometry
_NOTICE_TIME = 10 * SECOND  # for which a warning outlasts its cause


class _Waiting(NamedTuple):
    stamp_ns: int
    station: str
    burst: Burst


class Localizer:
    """The `add_` methods take messages in any order and of any quality, and return the poses that follow from them.

    What cannot be used is dropped and counted in `status()`. Stamps of the poses increase strictly, unless the
    odometry's clock itself jumps back. Not thread-safe.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._area = search_area(config)
        self._receiver = Receiver(config)
        self._stations = {name: np.array(station.position, float) for name, station in config.stations.items()}
        self._mount: Mount | None = None
        if config.array.mount is not None:
            self.set_mount(config.array.mount)
        self._capacity = min(limits.WAITING_SNAPSHOTS, _WAITING_VALUES // max(self._receiver.channels, SHORT) ** 2)
        self._gate = StampGate()
        self._counts = Counter({"snapshots": 0, "snapshots used": 0, "odometry": 0, "poses": 0})
        self._dropped: Counter[str] = Counter()
        self._waiting: list[_Waiting] = []
        self._latest_snapshot: int | None = None
        self._begin()

    def add_snapshot(self, snapshot: Snapshot) -> list[PoseEstimate]:
        self._counts["snapshots"] += 1
        self._latest_snapshot = snapshot.stamp_ns
        if snapshot.station not in self._stations:
            self._notify("unknown station", f"{snapshot.station[:40]!r} is not among the configured stations")
        fault = snapshot_fault(snapshot, self._receiver.channels, self._stations)
        if fault or (burst := self._receiver.reduce(snapshot)) is None:
            self.count_dropped(fault or "snapshot of zeros")
            return []
        if len(self._waiting) >= self._capacity:
            del self._waiting[0]
            self.count_dropped("snapshot that waited too long")
        self._waiting.append(_Waiting(snapshot.stamp_ns, snapshot.station, burst))
        return self._use_waiting()

    def add_odometry(self, odometry: OdometryPose) -> list[PoseEstimate]:
        return self._add_motion(odometry)

    def add_velocity(self, velocity: Velocity) -> list[PoseEstimate]:
        """In place of `add_odometry`."""
        return self._add_motion(velocity)

    def set_mount(self, mount: Sequence[float]) -> None:
        """x, y, z, yaw of the array in the base frame. Snapshots wait for it when the configuration has none."""
        if len(mount) != 4 or not all(abs(value) <= limits.COORDINATE for value in mount):
            raise InputError("the array's mount must be four finite numbers: x, y, z, yaw")
        self._mount = (mount[0], mount[1], mount[2], mount[3])

    def set_pose(self, pose: PoseEstimate) -> None:
        """Starts again from a given pose. It holds at its stamp where the odometry covers that, and otherwise now."""
        mean, covariance = np.array([pose.x, pose.y, pose.yaw], float), np.array(pose.covariance, float)
        if covariance.shape != (3, 3) or not (np.abs([*mean, *covariance.ravel()]) <= limits.COORDINATE).all():
            raise InputError("the initial pose holds an impossible value")
        covariance = (covariance + covariance.T) / 2
        if np.diag(covariance).min() < 0 or np.linalg.eigvalsh(covariance)[0] < -1e-9:
            raise InputError("the initial pose's covariance is not positive semi-definite")
        travel = self._path.at(pose.stamp_ns) or self._path.latest
        self._restart(Start.from_belief(Belief(mean, covariance), travel))

    def relocalize(self) -> None:
        """Forgets the pose and searches for it again."""
        (west, east, south, north), last = self._area, self._last_pose
        if last is not None:  # the robot may have left the search area
            west, east, south, north = min(west, last.x), max(east, last.x), min(south, last.y), max(north, last.y)
        self._restart(Start((west, east, south, north), self._path.latest))

    def count_dropped(self, cause: str) -> None:
        """For a message that the caller could not even hand in."""
        self._dropped[cause] += 1

    def status(self) -> Status:
        now = self._path.newest or 0
        notices = [f"{topic}: {text}" for topic, (stamp, text) in self._notices.items() if now - stamp < _NOTICE_TIME]
        warnings = (*notices, *self._receiver.warnings(), *self._estimator.warnings())
        dropped = self._dropped + Counter({"odometry out of order": self._gate.refused})
        obstacle = self._obstacle()
        localized = self._localized and obstacle is None
        summary = "localized" if localized else obstacle or self._estimator.reason
        return Status(localized, summary, warnings, dict(self._counts), dict(dropped))

    def scene(self) -> Scene:
        """For drawing."""
        return self._estimator.scene()

    def odometry_at(self, stamp_ns: int) -> OdometryPose | None:
        """The odometry's own pose at a recent time. None where it has none, as with velocities."""
        return self._path.reported_at(stamp_ns)

    def _begin(self) -> None:
        self._path = OdometryPath()
        self._notices: dict[str, tuple[int, str]] = {}
        self._newest_used = 0
        self._last_pose: PoseEstimate | None = None
        self._restart(Start.from_config(self._config))

    def _restart(self, start: Start) -> None:
        self._estimator = make_estimator(self._config, self._receiver.array, start)
        self._localized = False

    def _add_motion(self, message: OdometryPose | Velocity) -> list[PoseEstimate]:
        self._counts["odometry"] += 1
        if fault := odometry_fault(message):
            self.count_dropped(fault)
            return []
        for admitted in self._gate.admit(message):
            back = (self._path.newest or 0) - admitted.stamp_ns
            if back > 0 and self._path.newest is not None:
                self._begin()
                self._waiting = [item for item in self._waiting if item.stamp_ns < admitted.stamp_ns + back]
            jumped = self._path.add(admitted)
            if back > 0:
                self._notify("clock jumped back", f"by {back / SECOND:.1f} s, so localization started again")
            if jumped:
                self.count_dropped("odometry jump")
        return self._use_waiting()

    def _use_waiting(self) -> list[PoseEstimate]:
        newest, mount = self._path.newest, self._mount
        if (
            newest is None
            or mount is None
            or not (ready := [item for item in self._waiting if item.stamp_ns <= newest])
        ):
            return []
        self._waiting = [item for item in self._waiting if item.stamp_ns > newest]
        poses = [self._use(item, mount) for item in sorted(ready, key=lambda item: item[:2])]
        return [pose for pose in poses if pose is not None]

    def _use(self, item: _Waiting, mount: Mount) -> PoseEstimate | None:
        travel = self._path.at(item.stamp_ns)
        if travel is None or item.stamp_ns < self._newest_used - HISTORY:
            self.count_dropped("snapshot without odometry")
            return None
        self._counts["snapshots used"] += 1
        belief = self._estimator.update(
            Observation(item.station, self._stations[item.station], item.burst, travel, mount)
        )
        self._localized = belief is not None
        late, self._newest_used = item.stamp_ns < self._newest_used, max(item.stamp_ns, self._newest_used)
        if belief is None or late or (self._last_pose and item.stamp_ns <= self._last_pose.stamp_ns):
            return None
        if not math.isfinite(sum(belief.pose.tolist(), belief.covariance.sum())):
            self.relocalize()
            return None
        x, y, yaw = belief.pose.tolist()
        self._counts["poses"] += 1
        self._last_pose = PoseEstimate(item.stamp_ns, x, y, wrap(yaw), belief.covariance)
        return self._last_pose

    def _notify(self, topic: str, text: str) -> None:
        self._notices[topic] = (self._path.newest or 0, text)

    def _obstacle(self) -> str | None:
        """What keeps snapshots from reaching the estimator."""
        snapshot, odometry = self._latest_snapshot, self._path.newest
        if snapshot is None:
            return "no snapshots: none has arrived"
        if odometry is None:
            return "no odometry: no usable message has arrived"
        if snapshot <= 0 or abs(snapshot - odometry) > _CLOCK_TOLERANCE:
            return (
                f"clocks differ: the latest snapshot is stamped {snapshot / SECOND:.3f} s "
                f"and the latest odometry {odometry / SECOND:.3f} s"
            )
        if self._mount is None:
            return "no mount: set array.mount, or publish the array's frame in TF"
        if not self._counts["snapshots used"] and not self._waiting and self._dropped:
            return f"no usable snapshots: most dropped is '{self._dropped.most_common(1)[0][0]}'"
        return None

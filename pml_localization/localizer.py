"""The one object behind the node, the replay and the study: odometry and snapshots in, poses out."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .config.site import Config
from .core import limits
from .core.geometry import wrap
from .core.messages import SECOND, OdometryPose, PoseEstimate, Snapshot, Velocity
from .core.status import Scene, Status
from .errors import InputError
from .estimators import make_estimator
from .estimators.base import Belief, Mount, Observation, Start, TakesFloorPlan, search_area
from .inputs.findings import Findings
from .inputs.frames import RobotFrames
from .inputs.motion_check import MotionCheck
from .inputs.odometry import OdometryState
from .inputs.odometry_intake import ClockJump, OdometryIntake
from .inputs.snapshot_intake import SnapshotIntake, StationBurst
from .inputs.timeline import Timeline
from .inputs.waiting import WaitingBursts
from .radio.receiver import Receiver

if TYPE_CHECKING:  # these load SciPy and Pillow, which a site without a floor plan need not wait for
    from .estimators.tracking.site_model import PlannedSite
    from .world.floor_plan import FloorPlan

_CLOCK_TOLERANCE = 5 * SECOND  # between the latest snapshot and the latest odometry
_MOUNT_BACKLOG = 2 * SECOND  # of snapshots that are used when a late mount comes; more would stall the node
_USUAL_HEIGHT = 0.5  # m; of the array, for a floor plan that comes before the mount
_ROUNDING = 1e-9  # m² or rad² by which an eigenvalue of a given covariance may be negative


class Localizer:
    """The `add_` methods take messages in any order and of any quality, and return the poses that follow from them.

    What cannot be used is dropped and counted in `status()`. Stamps of the poses increase strictly, unless the
    odometry's clock itself jumps back. Not thread-safe.

    `frames` serves the node and `replay`, which keep it supplied with TF and hand in ROS messages.
    """

    def __init__(self, config: Config, frames: RobotFrames | None = None) -> None:
        self._config = config
        self._area = search_area(config)
        self._stations = {name: np.array(station.position, float) for name, station in config.stations.items()}
        self._receiver = Receiver(config)
        self._frames = frames or RobotFrames()
        self._findings = Findings()
        self._snapshots = SnapshotIntake(config, self._receiver, self._findings)
        self._odometry = OdometryIntake(self._frames, self._findings)
        self._motion_check: MotionCheck | None = None  # from when the mount is known
        self._counts = Counter({"snapshots": 0, "snapshots used": 0, "odometry": 0, "poses": 0})

        self._mount: Mount | None = None
        self._mount_base: str | None = None  # the frame that it is in, when it came from TF
        self._why_no_mount = "set array.mount, or publish the array's frame in TF"

        self._waiting = WaitingBursts(self._receiver.channels, self._findings)
        self._timeline = Timeline()
        self._odometry_was_faulty = False
        self._held_pose: PoseEstimate | None = None
        self._floor_plan: PlannedSite | None = None
        self._restart(Start.from_config(config))
        if config.array.mount is not None:
            self.set_mount(config.array.mount)
        if config.floor_plan and self.uses_floor_plan:
            from .world.floor_plan import read_floor_plan

            self.set_floor_plan(self.prepare_floor_plan(read_floor_plan(config.floor_plan)))

    @property
    def mount(self) -> Mount | None:
        return self._mount

    @property
    def odometry_frame(self) -> str:
        """The frame of `odometry_at`; empty until an `Odometry` message has told it."""
        return self._odometry.frame

    @property
    def uses_floor_plan(self) -> bool:
        """The paper's estimators ignore one."""
        return isinstance(self._estimator, TakesFloorPlan)

    def add_snapshot(self, snapshot: Snapshot) -> list[PoseEstimate]:
        return self._after_snapshot(self._snapshots.take(snapshot))

    def add_odometry(self, odometry: OdometryPose) -> list[PoseEstimate]:
        return self._after_odometry(self._odometry.take(odometry))

    def add_velocity(self, velocity: Velocity) -> list[PoseEstimate]:
        """In place of `add_odometry`."""
        return self._after_odometry(self._odometry.take(velocity))

    def add_snapshot_message(self, message: Any) -> list[PoseEstimate]:
        """Takes an `ArraySnapshot`. Its frame is looked up in TF while the mount is unknown."""
        self._look_up_mount(message.header.frame_id)
        return self._after_snapshot(self._snapshots.take_message(message))

    def add_odometry_message(self, message: Any) -> list[PoseEstimate]:
        """Takes a `nav_msgs/Odometry`."""
        return self._after_odometry(self._odometry.take_message(message))

    def set_mount(self, mount: Sequence[float]) -> None:
        """x, y, z, yaw of the array in the base frame. Snapshots wait for it when the configuration has none."""
        if len(mount) != 4 or not all(abs(value) <= limits.COORDINATE for value in mount):
            raise InputError("the array's mount must be four finite numbers: x, y, z, yaw")
        self._adopt_mount((mount[0], mount[1], mount[2], mount[3]), base_frame=None)

    def set_pose(self, pose: PoseEstimate) -> None:
        """Starts again from a given pose. It holds at its stamp where the odometry covers that, and otherwise now.

        A covariance of zeros, as Nav2's simple commander sends, stands for the deviations under `initial_pose`.
        """
        mean = np.array([pose.x, pose.y, pose.yaw], float)
        covariance = np.array(pose.covariance, float)
        if covariance.shape != (3, 3) or not (np.abs([*mean, *covariance.ravel()]) <= limits.COORDINATE).all():
            raise InputError("the initial pose holds an impossible value")
        covariance = (covariance + covariance.T) / 2
        if np.diag(covariance).min() < 0 or np.linalg.eigvalsh(covariance)[0] < -_ROUNDING:
            raise InputError("the initial pose's covariance is not positive semi-definite")
        if not covariance.any():
            given = self._config.initial_pose
            covariance = np.diag([given.position_stddev, given.position_stddev, given.yaw_stddev]) ** 2
        path = self._odometry.path
        odometry = path.at(pose.stamp_ns) or path.latest
        self._restart(Start.from_belief(Belief(pose=mean, covariance=covariance), odometry))

    def prepare_floor_plan(self, plan: "FloorPlan") -> "PlannedSite":
        """Takes seconds. Unlike the other methods, it may run in another thread."""
        from .estimators.tracking.propagation import trace_plan

        mount = self._mount
        stations = np.array(list(self._stations.values()))
        return trace_plan(plan, stations, array_height=_USUAL_HEIGHT if mount is None else mount[2])

    def set_floor_plan(self, prepared: "PlannedSite") -> None:
        """In place of an earlier one. The pose is kept."""
        self._floor_plan = prepared
        if isinstance(self._estimator, TakesFloorPlan):
            self._estimator.use_floor_plan(prepared)

    def relocalize(self) -> None:
        """Forgets the pose and searches for it again."""
        west, east, south, north = self._area
        if last := self._timeline.last_pose:  # the robot may have left the search area
            west = min(west, last.x)
            east = max(east, last.x)
            south = min(south, last.y)
            north = max(north, last.y)
        self._restart(Start(area=(west, east, south, north), odometry=self._odometry.path.latest))

    def count_dropped(self, cause: str) -> None:
        """For a message that the caller could not even hand in."""
        self._findings.drop(cause)

    def status(self) -> Status:
        blocking_reason = self._blocking_reason()
        localized = self._localized and blocking_reason is None
        warnings = [*self._findings.recent_warnings(), *self._receiver.warnings(), *self._estimator.warnings()]
        if not localized:
            warnings += self._findings.suspicions.values()
        return Status(
            localized=localized,
            summary="localized" if localized else blocking_reason or self._estimator.reason,
            warnings=tuple(warnings),
            counts=dict(self._counts),
            dropped=dict(self._findings.dropped),
        )

    def scene(self) -> Scene:
        """For drawing."""
        return self._estimator.scene()

    def held_pose(self) -> PoseEstimate | None:
        """The latest pose, for as long as the estimator stands by it. A gap in the radio does not end that."""
        return None if self._odometry_fault() else self._held_pose

    def odometry_state_at(self, stamp_ns: int | None = None) -> OdometryState | None:
        """The continuous odometry at a recent time, or at its newest message."""
        path = self._odometry.path
        stamp_ns = path.newest if stamp_ns is None else stamp_ns
        return None if stamp_ns is None else path.at(stamp_ns)

    def odometry_at(self, stamp_ns: int | None = None) -> OdometryPose | None:
        """The odometry's own pose at a recent time, or at its newest message. None with velocities."""
        path = self._odometry.path
        stamp_ns = path.newest if stamp_ns is None else stamp_ns
        return None if stamp_ns is None else path.reported_at(stamp_ns)

    def _restart(self, start: Start) -> None:
        self._estimator = make_estimator(self._config, self._receiver.array, start)
        if self._floor_plan is not None:
            self.set_floor_plan(self._floor_plan)
        if self._motion_check is not None:
            self._motion_check.restart()
        self._localized = False
        self._held_pose = None
        self._odometry_was_faulty = False

    def _look_up_mount(self, array_frame: str) -> None:
        base_frame = self._frames.base_frame
        is_known = self._mount is not None and self._mount_base in (None, base_frame)
        if is_known or not self._counts["odometry"]:  # the odometry names the base frame
            return
        try:
            self._adopt_mount(self._frames.mount(array_frame), base_frame)
        except InputError as error:
            self._mount = None
            self._why_no_mount = str(error)

    def _adopt_mount(self, mount: Mount, base_frame: str | None) -> None:
        newest_ns = self._odometry.path.newest
        if self._mount is None and newest_ns is not None:
            self._waiting.drop_before(newest_ns - _MOUNT_BACKLOG)
        if mount != self._mount:
            self._motion_check = MotionCheck(self._receiver.array, mount)
        self._mount = mount
        self._mount_base = base_frame

    def _after_snapshot(self, heard: StationBurst | None) -> list[PoseEstimate]:
        self._counts["snapshots"] += 1
        if heard is None:
            return []
        self._waiting.add(heard)
        return self._use_waiting()

    def _after_odometry(self, jump: ClockJump | None) -> list[PoseEstimate]:
        self._counts["odometry"] += 1
        if jump is not None:
            self._follow_clock(jump)
        return self._use_waiting()

    def _follow_clock(self, jump: ClockJump) -> None:
        """Starts again on the odometry's new path. `initial_pose` holds only if the robot is back at its start."""
        halfway_ns = (jump.from_ns + jump.to_ns) // 2
        self._waiting.forget_from(halfway_ns)
        if jump.to_the_start:
            self._restart(Start.from_config(self._config))
        elif self._localized and (carried := self._timeline.carried_across(jump)):
            belief = Belief(pose=np.array([carried.x, carried.y, carried.yaw]), covariance=carried.covariance)
            self._restart(Start.from_belief(belief, OdometryState()))
        else:
            self.relocalize()
        self._timeline.follow(jump)

    def _use_waiting(self) -> list[PoseEstimate]:
        newest_ns = self._odometry.path.newest
        if not self._waiting or newest_ns is None or self._mount is None or self._motion_check is None:
            return []
        if self._odometry.clock_in_doubt:
            return []
        ready = self._waiting.take_until(newest_ns)
        poses = [self._use(heard, self._mount, self._motion_check) for heard in ready]
        return [pose for pose in poses if pose is not None]

    def _use(self, heard: StationBurst, mount: Mount, motion_check: MotionCheck) -> PoseEstimate | None:
        odometry = self._trusted_odometry(heard.stamp_ns)
        if odometry is None:
            self.count_dropped("snapshot without odometry")
            return None
        self._counts["snapshots used"] += 1
        position = self._stations[heard.station]
        motion_check.add_burst(heard.station, position, heard.burst, odometry)
        if motion_check.fault:
            self._findings.warn(motion_check.fault)
        observation = Observation(
            station=heard.station, station_position=position, burst=heard.burst, odometry=odometry, mount=mount
        )
        belief = self._estimator.update(observation)
        self._timeline.add_burst(heard.stamp_ns)
        self._localized = belief is not None
        if belief is None:
            self._held_pose = None
            return None
        if not self._timeline.is_due_a_pose(heard.stamp_ns):
            return None
        if not (np.isfinite(belief.pose).all() and np.isfinite(belief.covariance).all()):
            self.relocalize()
            return None
        # The estimator runs on while the check has found a fault, since only its poses can refute that.
        motion_check.add_pose(belief.pose, odometry)
        if motion_check.fault:
            self._held_pose = None
            return None
        return self._publish(heard.stamp_ns, belief, odometry)

    def _publish(self, stamp_ns: int, belief: Belief, odometry: OdometryState) -> PoseEstimate:
        self._counts["poses"] += 1
        x, y, yaw = belief.pose.tolist()
        self._held_pose = PoseEstimate(stamp_ns=stamp_ns, x=x, y=y, yaw=wrap(yaw), covariance=belief.covariance)
        self._timeline.add_pose(self._held_pose, odometry)
        return self._held_pose

    def _trusted_odometry(self, stamp_ns: int) -> OdometryState | None:
        """None where the odometry is missing, or cannot be believed."""
        if fault := self._odometry.fault:
            self._findings.warn(fault)
            self._odometry_was_faulty = True
            return None
        if self._odometry_was_faulty:
            self.relocalize()
        if self._timeline.is_too_old(stamp_ns):
            return None
        return self._odometry.path.at(stamp_ns)

    def _odometry_fault(self) -> str | None:
        return self._odometry.fault or (self._motion_check.fault if self._motion_check else None)

    def _blocking_reason(self) -> str | None:
        """What keeps snapshots from reaching the estimator."""
        snapshot_ns = self._snapshots.latest_stamp_ns
        odometry_ns = self._odometry.path.newest
        if not self._counts["snapshots"]:
            return "no snapshots: none has arrived"
        if reason := self._odometry.blocking_reason or self._odometry_fault():
            return reason
        if odometry_ns is None:
            return "no odometry: no usable message has arrived"
        if snapshot_ns is not None and (snapshot_ns <= 0 or abs(snapshot_ns - odometry_ns) > _CLOCK_TOLERANCE):
            return (
                f"clocks differ: the latest snapshot is stamped {snapshot_ns / SECOND:.3f} s "
                f"and the latest odometry {odometry_ns / SECOND:.3f} s"
            )
        if self._mount is None:
            return f"no mount: {self._why_no_mount}"
        if not self._counts["snapshots used"] and not self._waiting and self._findings.dropped:
            commonest_cause, _ = self._findings.dropped.most_common(1)[0]
            return f"no usable snapshots: most dropped is '{commonest_cause}'"
        return None

"""The topics and services of an active `localizer`, around its `Localizer`."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, TwistStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_srvs.srv import Empty
from visualization_msgs.msg import MarkerArray

from ..core.messages import PoseEstimate
from ..core.status import Status
from ..errors import InputError
from ..inputs.conversion import initial_pose_from, velocity_from
from ..msg import ArraySnapshot
from .configured import ConfiguredLocalizer
from .markers import scene_markers
from .outgoing import pose_message
from .running import steady_timer
from .subscriptions import LATCHED, Inbox, QueuedSubscription
from .transforms import CorrectionBroadcaster, FrameListener

try:
    from nav2_msgs.srv import SetInitialPose
except ImportError:
    SetInitialPose = None

_log = logging.getLogger(__name__)

_SNAPSHOT_QUEUE = 100  # messages; a radio may deliver half a second of bursts at once
_SNAPSHOT_MAX_AGE = 0.5  # s in that queue, which bounds the latency under overload
_ODOMETRY_QUEUE = 1000  # messages
_SILENCE = 3.0  # s without a message, after which an input counts as missing
_UPDATE_PERIOD = 0.2  # s between markers, and between checks for the mount and the velocity topic
_SAVE_PERIOD = 2.0  # s between checks whether the saved pose is out of date
_VELOCITY_TYPES = {
    f"geometry_msgs/msg/{kind.__name__}": kind for kind in (Twist, TwistStamped, TwistWithCovarianceStamped)
}


class RosInterface:
    def __init__(self, node: Node, configured: ConfiguredLocalizer) -> None:
        self._node = node
        self._configured = configured
        self._localizer = configured.localizer
        self._settings = configured.settings
        self._last_clock_ns = 0
        self._last_receipt_ns = 0
        self._cleanup = ExitStack()  # undoes all that is opened below

        self._poses = self._publisher(PoseWithCovarianceStamped, "pml_pose", _SNAPSHOT_QUEUE)
        self._latest_pose = self._publisher(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
        self._markers = self._publisher(MarkerArray, "pml_markers", 1)
        self._service(Empty, "reinitialize_global_localization", self._on_relocalize)
        if SetInitialPose:
            self._service(SetInitialPose, "set_initial_pose", self._on_set_initial_pose)

        self._frame_listener = FrameListener(node, configured.frames, self._localizer)
        self._cleanup.callback(self._frame_listener.close)
        self._correction = None
        if self._settings.publish_tf:
            self._correction = CorrectionBroadcaster(node, configured)
            self._cleanup.callback(self._correction.close)

        self._inbox = Inbox(node, drop=self._localizer.count_dropped)
        self._cleanup.callback(self._inbox.close)
        self._inbox.subscribe(
            PoseWithCovarianceStamped, "initialpose", noun="initialpose", deliver=self._on_initial_pose, depth=1
        )
        self._odometry: QueuedSubscription | None = None
        if not self._settings.odometry.velocity_topic:
            self._subscribe_to_odometry(Odometry, "odom", self._on_odometry)
        self._snapshots = self._inbox.subscribe(
            ArraySnapshot,
            "snapshots",
            noun="snapshot",
            deliver=self._on_snapshot,
            depth=_SNAPSHOT_QUEUE,
            max_age=_SNAPSHOT_MAX_AGE,
        )

        self._cleanup.callback(node.destroy_timer, steady_timer(node, _UPDATE_PERIOD, self._on_update_timer))
        if saved_pose := configured.saved_pose:
            timer = steady_timer(node, _SAVE_PERIOD, lambda: saved_pose.update(configured.present_pose()))
            self._cleanup.callback(node.destroy_timer, timer)
            self._cleanup.callback(lambda: saved_pose.flush(configured.present_pose()))

    def close(self) -> None:
        self._cleanup.close()

    def status(self) -> Status:
        """The localizer's status, with the faults that only the node can see, such as a silent topic."""
        status = self._localizer.status()
        parts = [self._correction, self._configured.floor_plans, self._configured.saved_pose]
        warnings = [part.warning for part in parts if part and part.warning]
        status = replace(status, warnings=(*status.warnings, *warnings))
        if reason := self._blocking_reason():
            return replace(status, localized=False, summary=reason)
        return replace(status, summary=self._frame_listener.explained(status.summary))

    def _blocking_reason(self) -> str | None:
        if velocity_topic := self._settings.odometry.velocity_topic:
            if self._odometry is None:
                return f"no odometry: nothing publishes a velocity on {self._node.resolve_topic_name(velocity_topic)}"
            if not self._node.get_clock().now().nanoseconds:
                return "no clock: use_sim_time is set, but nothing has come on /clock"
        for name, subscription in (("snapshots", self._snapshots), ("odometry", self._odometry)):
            if subscription and subscription.silence > _SILENCE:
                return f"no {name}: nothing for {subscription.silence:.0f} s, and {subscription.describe()}"
        return None

    def _publisher(self, kind: type, topic: str, qos: Any) -> Any:
        publisher = self._node.create_publisher(kind, topic, qos)
        self._cleanup.callback(self._node.destroy_publisher, publisher)
        return publisher

    def _service(self, kind: type, name: str, answer: Callable[[Any, Any], Any]) -> None:
        self._cleanup.callback(self._node.destroy_service, self._node.create_service(kind, name, answer))

    def _subscribe_to_odometry(self, kind: type, topic: str, deliver: Callable[[Any], None]) -> None:
        self._odometry = self._inbox.subscribe(kind, topic, noun="odometry", deliver=deliver, depth=_ODOMETRY_QUEUE)

    def _on_snapshot(self, message: ArraySnapshot) -> None:
        self._publish(self._localizer.add_snapshot_message(message))

    def _on_odometry(self, message: Odometry) -> None:
        self._publish(self._localizer.add_odometry_message(message))

    def _on_velocity(self, message: Any) -> None:
        self._publish(self._localizer.add_velocity(velocity_from(message, self._time_of_receipt())))

    def _time_of_receipt(self) -> int:
        """Simulated time moves in steps, and two messages within one step must not share a stamp."""
        clock_ns = self._node.get_clock().now().nanoseconds
        is_same_step = clock_ns > 0 and clock_ns == self._last_clock_ns
        self._last_receipt_ns = self._last_receipt_ns + 1 if is_same_step else clock_ns
        self._last_clock_ns = clock_ns
        return self._last_receipt_ns

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        try:
            self._localizer.set_pose(initial_pose_from(message, self._settings.map_frame))
        except InputError as error:
            _log.warning("initialpose refused: %s", error)
            self._localizer.count_dropped("initialpose refused")
        else:
            _log.info("Starting again from the initialpose")

    def _on_set_initial_pose(self, request: Any, response: Any) -> Any:
        self._on_initial_pose(request.pose)
        return response

    def _on_relocalize(self, _request: Empty.Request, response: Empty.Response) -> Empty.Response:
        self._localizer.relocalize()
        _log.info("Searching again, as requested")
        return response

    def _publish(self, poses: list[PoseEstimate]) -> None:
        messages = [pose_message(pose, self._settings.map_frame) for pose in poses]
        for message in messages:
            self._poses.publish(message)
        if messages:
            self._latest_pose.publish(messages[-1])
        if self._correction:
            self._correction.send()

    def _on_update_timer(self) -> None:
        if self._odometry is None:
            self._subscribe_to_velocity()
        self._frame_listener.follow_mount()
        if self._correction:
            self._correction.send()  # for odometry that is slow, or comes in batches
        if self._markers.get_subscription_count():
            scene = self._localizer.scene()
            self._markers.publish(scene_markers(scene, self._configured.config.stations, self._settings.map_frame))

    def _subscribe_to_velocity(self) -> None:
        """The topic's message type is known only once it has a publisher."""
        topic = self._settings.odometry.velocity_topic or ""
        for publisher in self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(topic)):
            if kind := _VELOCITY_TYPES.get(publisher.topic_type):
                self._subscribe_to_odometry(kind, topic, self._on_velocity)
                return

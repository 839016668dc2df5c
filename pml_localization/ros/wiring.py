"""The topics and the service of an active `localizer`, around its `Localizer`."""

import logging
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, TwistStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_srvs.srv import Empty
from visualization_msgs.msg import MarkerArray

from ..config.node import NodeSettings
from ..config.site import Config
from ..core.messages import PoseEstimate
from ..core.status import Status
from ..errors import InputError
from ..inputs.conversion import initial_pose_from, odometry_from, snapshot_from, velocity_from
from ..localizer import Localizer
from ..msg import ArraySnapshot
from .inlet import Inlet
from .markers import scene_markers
from .outgoing import pose_message
from .running import steady_timer
from .transforms import CorrectionBroadcaster, MountLookup

_log = logging.getLogger(__name__)

_SNAPSHOT_QUEUE = 100  # a radio may deliver half a second of bursts at once
_SNAPSHOT_PATIENCE = 0.5  # s in that queue, which bounds the latency under overload
_ODOMETRY_QUEUE = 1000
_SILENCE = 3.0  # s without a message, after which an input counts as missing
_CHORE_PERIOD = 0.2  # s between markers, and between looks for the velocity topic
_VELOCITY_TYPES = {
    f"geometry_msgs/msg/{kind.__name__}": kind for kind in (Twist, TwistStamped, TwistWithCovarianceStamped)
}


class Wiring:
    def __init__(self, node: Node, localizer: Localizer, config: Config, settings: NodeSettings) -> None:
        self._node, self._localizer, self._config, self._settings = node, localizer, config, settings
        self._odometry_frame = self._base_frame = ""  # until the odometry tells them
        self._opened = ExitStack()
        self._poses = node.create_publisher(PoseWithCovarianceStamped, "pml_pose", _SNAPSHOT_QUEUE)
        self._markers = node.create_publisher(MarkerArray, "pml_markers", 1)
        service = node.create_service(Empty, "reinitialize_global_localization", self._on_relocalize)
        self._opened.callback(node.destroy_publisher, self._poses)
        self._opened.callback(node.destroy_publisher, self._markers)
        self._opened.callback(node.destroy_service, service)
        self._opened.callback(node.destroy_timer, steady_timer(node, _CHORE_PERIOD, self._do_chores))
        self._mount_lookup = MountLookup(node) if config.array.mount is None else None
        self._correction = CorrectionBroadcaster(node, settings) if settings.publish_tf else None
        self._inlet(PoseWithCovarianceStamped, "initialpose", noun="initialpose", deliver=self._on_pose, depth=1)
        self._odometry_inlet = partial(self._inlet, noun="odometry", depth=_ODOMETRY_QUEUE)
        self._odometry = None
        if not settings.odometry.velocity_topic:
            self._odometry = self._odometry_inlet(Odometry, "odom", deliver=self._on_odometry)
        self._snapshots = self._inlet(
            ArraySnapshot,
            "snapshots",
            noun="snapshot",
            deliver=self._on_snapshot,
            depth=_SNAPSHOT_QUEUE,
            patience=_SNAPSHOT_PATIENCE,
        )

    def close(self) -> None:
        self._opened.close()
        for part in (self._mount_lookup, self._correction):
            if part:
                part.close()

    def status(self) -> Status:
        """The localizer's own, with what only the node can know."""
        status = self._localizer.status()
        if self._correction and self._correction.warning:
            status = replace(status, warnings=(*status.warnings, self._correction.warning))
        obstacle = self._obstacle()
        return replace(status, localized=False, summary=obstacle) if obstacle else status

    def _obstacle(self) -> str | None:
        if velocity_topic := self._settings.odometry.velocity_topic:
            if self._odometry is None:
                return f"no odometry: nothing publishes a velocity on {self._node.resolve_topic_name(velocity_topic)}"
            if not self._node.get_clock().now().nanoseconds:
                return "no clock: use_sim_time is set, but nothing has come on /clock"
        for name, inlet in (("snapshots", self._snapshots), ("odometry", self._odometry)):
            if inlet and inlet.silence > _SILENCE:
                return f"no {name}: nothing for {inlet.silence:.0f} s, and {inlet.describe()}"
        return self._mount_lookup.obstacle if self._mount_lookup else None

    def _inlet(self, kind: type, topic: str, **options: Any) -> Inlet:
        inlet = Inlet(self._node, kind, topic, drop=self._localizer.count_dropped, **options)
        self._opened.callback(inlet.close)
        return inlet

    def _on_snapshot(self, message: ArraySnapshot) -> None:
        try:
            snapshot = snapshot_from(message)
        except InputError:
            self._localizer.count_dropped("snapshot of the wrong size")
            return
        lookup = self._mount_lookup
        if lookup and self._base_frame and (mount := lookup.find(self._base_frame, message.header.frame_id)):
            self._localizer.set_mount(mount)
            lookup.close()  # the array is rigid, and listening to /tf is dear in Python
            self._mount_lookup = None
            _log.info("The array's mount from TF is x %.3f m, y %.3f m, z %.3f m, yaw %.3f rad", *mount)
        self._publish(self._localizer.add_snapshot(snapshot))

    def _on_odometry(self, message: Odometry) -> None:
        self._odometry_frame = message.header.frame_id
        self._base_frame = message.child_frame_id or self._settings.base_frame
        self._publish(self._localizer.add_odometry(odometry_from(message)))

    def _on_velocity(self, message: Any) -> None:
        self._base_frame = self._settings.base_frame
        self._publish(self._localizer.add_velocity(velocity_from(message, self._node.get_clock().now().nanoseconds)))

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        try:
            self._localizer.set_pose(initial_pose_from(message, self._settings.map_frame))
        except InputError as error:
            _log.warning("initialpose refused: %s", error)
            self._localizer.count_dropped("initialpose refused")
        else:
            _log.info("Starting again from the initialpose")

    def _on_relocalize(self, _request: Empty.Request, response: Empty.Response) -> Empty.Response:
        self._localizer.relocalize()
        _log.info("Searching again, as requested")
        return response

    def _publish(self, poses: list[PoseEstimate]) -> None:
        for pose in poses:
            self._poses.publish(pose_message(pose, self._settings.map_frame))
            if self._correction and (odometry := self._localizer.odometry_at(pose.stamp_ns)):
                self._correction.send(pose, odometry, self._odometry_frame)

    def _do_chores(self) -> None:
        if self._odometry is None:
            self._subscribe_to_velocity()
        if self._markers.get_subscription_count():
            scene = self._localizer.scene()
            self._markers.publish(scene_markers(scene, self._config.stations, self._settings.map_frame))

    def _subscribe_to_velocity(self) -> None:
        """Its type is known only once it has a publisher."""
        topic = self._settings.odometry.velocity_topic or ""
        for publisher in self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(topic)):
            if kind := _VELOCITY_TYPES.get(publisher.topic_type):
                self._odometry = self._odometry_inlet(kind, topic, deliver=self._on_velocity)
                return

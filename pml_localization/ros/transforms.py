"""The node's use of TF. Without tf2_msgs, each part says so and does nothing."""

import logging

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from ..core.geometry import compose, inverse
from ..core.messages import SECOND
from ..inputs.frames import RobotFrames, frame_name
from ..localizer import Localizer
from .configured import ConfiguredLocalizer
from .outgoing import transform_message

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None
else:
    import scipy.spatial.transform  # noqa: F401  (or else the first transform would stall the node while that loads)

_log = logging.getLogger(__name__)

_QUEUE = 100  # messages, as tf2_ros has it
_STATIC = QoSProfile(depth=_QUEUE, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_PERIOD_NS = SECOND // 25  # between two transforms, at the least; each costs Python time
_ODOMETRY_MAX_AGE_NS = 3 * SECOND  # older odometry has stopped, or follows another clock than the node


class FrameListener:
    """Supplies `RobotFrames`. A busy /tf costs much time in Python, so it is read only while the mount is unknown."""

    def __init__(self, node: Node, frames: RobotFrames, localizer: Localizer) -> None:
        self._node = node
        self._frames = frames
        self._localizer = localizer
        self._static = None
        self._dynamic = None
        if TFMessage:
            self._static = node.create_subscription(TFMessage, "/tf_static", frames.add_transforms, _STATIC)
        self.follow_mount()

    def explained(self, summary: str) -> str:
        """The localizer's summary, unless it asks for a transform that could never arrive."""
        if TFMessage is None and summary.startswith("no mount"):
            return "no mount: set array.mount, since tf2_ros is not installed"
        return summary

    def follow_mount(self) -> None:
        """Subscribes to /tf while the mount is unknown, and unsubscribes once it is known."""
        mount = self._localizer.mount
        if mount is None and self._dynamic is None and TFMessage:
            self._dynamic = self._node.create_subscription(TFMessage, "/tf", self._frames.add_transforms, _QUEUE)
        elif mount is not None and self._dynamic is not None:
            self._node.destroy_subscription(self._dynamic)
            self._dynamic = None
            _log.info("The array's mount from TF is x %.3f m, y %.3f m, z %.3f m, yaw %.3f rad", *mount)

    def close(self) -> None:
        for subscription in (self._static, self._dynamic):
            if subscription:
                self._node.destroy_subscription(subscription)


class CorrectionBroadcaster:
    """Publishes map -> odom, dated ahead as AMCL's is, for as long as there is a present pose."""

    def __init__(self, node: Node, configured: ConfiguredLocalizer) -> None:
        self.warning = None if TFMessage else "no tf2: publish_tf is set, but tf2_ros is not installed"
        self._node = node
        self._configured = configured
        self._map_frame = frame_name(configured.settings.map_frame)
        self._tolerance_ns = round(configured.settings.transform_tolerance * SECOND)
        self._publisher = node.create_publisher(TFMessage, "/tf", _QUEUE) if TFMessage else None
        self._sent_ns: int | None = None  # the time of the last correction, before the tolerance
        self._odometry_ns = 0  # of the odometry that it came from

    def send(self) -> None:
        """Sends the present correction, unless the last one is less than `_PERIOD_NS` old."""
        if not self._publisher:
            return
        localizer = self._configured.localizer
        if localizer.held_pose() is None:  # the localizer's status says why
            self.warning = None
            self._sent_ns = None
            return
        odometry = localizer.odometry_at()
        odometry_frame = frame_name(localizer.odometry_frame)
        if odometry is None:
            self.warning = "no transform: the odometry has a twist but no pose, so its frame is unknown"
            return
        if odometry_frame in ("", self._map_frame):
            self.warning = (
                f"no transform: the odometry's frame is '{odometry_frame}', "
                f"which cannot be a child of '{self._map_frame}'"
            )
            return

        if odometry.stamp_ns < self._odometry_ns:  # the clock has jumped back
            self._sent_ns = None
        self._odometry_ns = odometry.stamp_ns
        time_ns = self._present_time(odometry.stamp_ns)
        if self._sent_ns is not None and time_ns < self._sent_ns + _PERIOD_NS:
            return
        pose = self._configured.present_pose()
        if pose is None:
            self.warning = "no transform: without the radio, the odometry may have drifted by more than max_drift"
            self._sent_ns = None
            return
        self.warning = None

        base_in_map = (pose.x, pose.y, pose.yaw)
        base_in_odom = (odometry.x, odometry.y, odometry.yaw)
        correction = compose(base_in_map, inverse(base_in_odom)).tolist()
        stamps = {time_ns + self._tolerance_ns}
        if self._sent_ns is None:
            stamps.add(odometry.stamp_ns)  # TF can look up only between two stamps
        transforms = [transform_message(stamp, self._map_frame, odometry_frame, correction) for stamp in sorted(stamps)]
        self._publisher.publish(TFMessage(transforms=transforms))
        self._sent_ns = time_ns

    def close(self) -> None:
        if self._publisher:
            self._node.destroy_publisher(self._publisher)

    def _present_time(self, odometry_ns: int) -> int:
        """The node's time while the odometry is fresh. Otherwise the odometry's, so that both stop together."""
        now_ns = int(self._node.get_clock().now().nanoseconds)
        return now_ns if 0 <= now_ns - odometry_ns <= _ODOMETRY_MAX_AGE_NS else odometry_ns

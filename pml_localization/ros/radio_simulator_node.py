"""The node `radio_simulator`: drives a route, or follows another simulator's robot, and publishes the snapshots."""

from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

from geometry_msgs.msg import Point, Vector3
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from ..config.node import NodeSettings
from ..config.reader import WorldSettings, build
from ..config.simulation import SimulatorSettings
from ..config.site import Config
from ..core.geometry import between, wrap
from ..core.messages import SECOND, OdometryPose, Snapshot
from ..inputs.conversion import stamp_ns
from ..msg import ArraySnapshot
from ..simulation.radio import mount_of
from ..simulation.scenarios import Site
from ..world import frames
from .outgoing import header, odometry_message, snapshot_message, transform_message
from .parameters import declare_settings
from .running import run_node
from .subscriptions import LATCHED

ODOM_FRAME = "odom"
ARRAY_FRAME = "array"
_QUEUE = 100  # messages
_LINE_WIDTH = 0.04  # m; of the walls' outline in RViz
_TICK = 0.0125  # s; the most that a message leaves after its stamp
_MOST_BEHIND_NS = SECOND  # a clock that is further behind the drive starts it again
_MOST_AHEAD_NS = 30 * SECOND  # and so does one that is further ahead


class RadioSimulator(Node):
    def __init__(self, **options: Any) -> None:
        super().__init__("radio_simulator", automatically_declare_parameters_from_overrides=True, **options)
        parameters = declare_settings(self, Config, WorldSettings, SimulatorSettings)
        self.site = Site.from_parameters(parameters)
        self.site.report(self.get_logger())
        self.frame_names = build(NodeSettings, parameters)
        self._snapshots = self.create_publisher(ArraySnapshot, "snapshots", _QUEUE)
        self._publish_walls()
        self._source = _Follower(self) if self.site.settings.follow else _Driver(self)

    def publish_snapshot(self, snapshot: Snapshot) -> None:
        self._snapshots.publish(snapshot_message(snapshot, ARRAY_FRAME))

    def _publish_walls(self) -> None:
        self.create_publisher(Marker, "walls", LATCHED).publish(
            Marker(
                header=header(0, self.frame_names.map_frame),
                type=Marker.LINE_LIST,
                scale=Vector3(x=_LINE_WIDTH),
                color=ColorRGBA(r=0.6, g=0.6, b=0.6, a=1.0),
                points=[Point(x=x, y=y, z=z) for x, y, z in self.site.walls.outline().tolist()],
            )
        )


class _Follower:
    """Simulates the snapshots at the poses that another simulator publishes on `ground_truth`."""

    def __init__(self, node: RadioSimulator) -> None:
        self._node = node
        self._radio = node.site.radio()
        self._mount = mount_of(node.site.config)
        node.create_subscription(Odometry, "ground_truth", self._follow, qos_profile_sensor_data)

    def _follow(self, truth: Odometry) -> None:
        position = truth.pose.pose.position
        orientation = truth.pose.pose.orientation
        quaternion = (orientation.x, orientation.y, orientation.z, orientation.w)
        try:
            base = frames.from_quaternion((position.x, position.y, position.z), quaternion)
        except ValueError:
            self._node.get_logger().warning("ground_truth holds no valid pose", throttle_duration_sec=10)
            return
        for snapshot in self._radio.listen(stamp_ns(truth.header.stamp), lambda: base @ self._mount):
            self._node.publish_snapshot(snapshot)


class _Driver:
    """Drives the site's route by the node's clock."""

    def __init__(self, node: RadioSimulator) -> None:
        self._node = node
        self._drive = node.site.drive()
        self._messages: Iterator[OdometryPose | Snapshot] = iter(self._drive)
        self._next = next(self._messages)  # so that a bad site fails now
        self._previous: OdometryPose | None = None
        self._odometry = node.create_publisher(Odometry, "odom", _QUEUE)
        self._truth = node.create_publisher(Odometry, "ground_truth", _QUEUE)
        self._transforms = None
        if find_spec("tf2_ros"):
            from tf2_ros import TransformBroadcaster

            self._transforms = TransformBroadcaster(node)
        node.create_timer(_TICK, self._catch_up)

    def _catch_up(self) -> None:
        now_ns = self._node.get_clock().now().nanoseconds
        clock_jumped = not -_MOST_BEHIND_NS < now_ns - self._next.stamp_ns < _MOST_AHEAD_NS
        if self._previous is None or clock_jumped:
            self._drive = replace(self._drive, start_ns=now_ns)
            self._messages = iter(self._drive)
            self._previous = None
            self._next = next(self._messages)
        while self._next.stamp_ns <= now_ns:
            message = self._next
            self._next = next(self._messages)
            if isinstance(message, Snapshot):
                self._node.publish_snapshot(message)
            else:
                self._publish_odometry(message)

    def _publish_odometry(self, pose: OdometryPose) -> None:
        stamp = pose.stamp_ns
        names = self._node.frame_names
        message = moving_odometry_message(pose, self._previous, ODOM_FRAME, names.base_frame)
        self._previous = pose
        if self._transforms:
            wheels = (pose.x, pose.y, pose.yaw)
            self._transforms.sendTransform(transform_message(stamp, ODOM_FRAME, names.base_frame, wheels))
        x, y, yaw = self._drive.truth(stamp)
        truth = OdometryPose(stamp_ns=stamp, x=x, y=y, yaw=yaw)
        self._truth.publish(odometry_message(truth, names.map_frame, names.base_frame))
        self._odometry.publish(message)


def moving_odometry_message(
    pose: OdometryPose, previous: OdometryPose | None, frame: str, child_frame: str
) -> Odometry:
    """With the twist since the previous pose, and with no covariance, as most drivers send it."""
    message = odometry_message(pose, frame, child_frame)
    if previous:
        forward, left, turn = between([previous.x, previous.y, previous.yaw], [pose.x, pose.y, pose.yaw]).tolist()
        rate = SECOND / (pose.stamp_ns - previous.stamp_ns)
        message.twist.twist.linear = Vector3(x=rate * forward, y=rate * left)
        message.twist.twist.angular = Vector3(z=rate * wrap(turn))
    return message


def main() -> int:
    return run_node(RadioSimulator)

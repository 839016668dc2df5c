"""The node's use of TF. Without tf2, each part says so and does nothing."""

from rclpy.node import Node
from rclpy.time import Time

from ..config.node import NodeSettings
from ..core.geometry import compose, inverse
from ..core.messages import SECOND, OdometryPose, PoseEstimate
from ..errors import InputError
from ..inputs.conversion import mount_from, transform_matrix
from .outgoing import transform_message

try:
    import tf2_ros
except ImportError:
    tf2_ros = None


class MountLookup:
    """Listens to TF for the array's place on the robot."""

    def __init__(self, node: Node) -> None:
        self.obstacle: str | None = None
        self._listener = tf2_ros and tf2_ros.TransformListener(tf2_ros.Buffer(), node)

    def find(self, base_frame: str, array_frame: str) -> tuple[float, float, float, float] | None:
        base_frame, array_frame = base_frame.lstrip("/"), array_frame.lstrip("/")
        if base_frame == array_frame:
            return 0.0, 0.0, 0.0, 0.0
        if not self._listener:
            self.obstacle = "no mount: set array.mount, since tf2_ros is not installed"
            return None
        try:
            found = self._listener.buffer.lookup_transform(base_frame, array_frame, Time())
            return mount_from(transform_matrix(found.transform))
        except tf2_ros.TransformException:
            self.obstacle = f"no mount: TF does not connect '{base_frame}' to '{array_frame}'; or set array.mount"
        except InputError as error:
            self.obstacle = f"no mount: from '{base_frame}' to '{array_frame}' in TF, {error}"
        return None

    def close(self) -> None:
        if self._listener:
            self._listener.unregister()


class CorrectionBroadcaster:
    """Publishes map -> odom with each pose, as AMCL does."""

    def __init__(self, node: Node, settings: NodeSettings) -> None:
        self.warning = None if tf2_ros else "no tf2: publish_tf is set, but tf2_ros is not installed"
        self._node, self._settings = node, settings
        self._broadcaster = tf2_ros and tf2_ros.TransformBroadcaster(node)

    def send(self, pose: PoseEstimate, odometry: OdometryPose, odometry_frame: str) -> None:
        if not self._broadcaster:
            return
        map_frame, odometry_frame = self._settings.map_frame, odometry_frame.lstrip("/")
        if odometry_frame in ("", map_frame):
            self.warning = (
                f"no transform: the odometry's frame is '{odometry_frame}', which cannot be a child of '{map_frame}'"
            )
            return
        self.warning = None
        correction = compose((pose.x, pose.y, pose.yaw), inverse((odometry.x, odometry.y, odometry.yaw)))
        stamp_ns = pose.stamp_ns + round(self._settings.transform_tolerance * SECOND)
        self._broadcaster.sendTransform(transform_message(stamp_ns, map_frame, odometry_frame, correction.tolist()))

    def close(self) -> None:
        if self._broadcaster:
            self._node.destroy_publisher(self._broadcaster.pub_tf)

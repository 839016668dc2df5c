"""The node `ekf_feeder`, between the localizer and robot_localization's filter."""

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from std_srvs.srv import Empty

from ..core.geometry import Floats
from ..errors import ConfigError
from ..inputs.conversion import pose_from, velocity_from
from .fusion import FilterFeed, is_usable
from .outgoing import pose_message
from .running import run_node

_STATES = 15  # of robot_localization
_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])
_QUEUE = 50
_WATCH_PERIOD = 0.5  # s


class EkfFeeder(Node):
    def __init__(self) -> None:
        super().__init__("ekf_feeder")
        self._process_noise = self._declare_process_noise()
        self._feed = FilterFeed(self._process_noise)
        self._weighted = self.create_publisher(PoseWithCovarianceStamped, "pml_pose_weighted", _QUEUE)
        self._set_pose = self.create_publisher(PoseWithCovarianceStamped, "set_pose", 1)
        self._reset = self.create_client(Empty, "reset")
        self.create_subscription(Odometry, "odometry/global", self._on_fused, qos_profile_sensor_data)
        self.create_subscription(PoseWithCovarianceStamped, "pml_pose", self._on_pose, _QUEUE)
        self.create_timer(_WATCH_PERIOD, self._watch_clock)

    def _declare_process_noise(self) -> Floats:
        about = ParameterDescriptor(description="The filter's own value.", read_only=True, dynamic_typing=True)
        parameter = self.declare_parameter("process_noise_covariance", None, about)
        values = parameter.value if parameter.type_ == Parameter.Type.DOUBLE_ARRAY else []
        if len(values) not in (_STATES, _STATES**2):
            raise ConfigError(
                f"process_noise_covariance must be the filter's {_STATES} or {_STATES**2} decimal numbers"
            )
        return (np.diag(values) if len(values) == _STATES else np.reshape(values, (_STATES, _STATES)))[_PLANAR]

    def _watch_clock(self) -> None:
        if self._feed.is_ahead_of(self.get_clock().now().nanoseconds):
            self.get_logger().warning("The clock jumped back: resetting the filter")
            self._reset.call_async(Empty.Request())
            self._feed = FilterFeed(self._process_noise)

    def _on_fused(self, message: Odometry) -> None:
        if is_usable(fused := pose_from(message)):
            self._feed.observe(fused, velocity_from(message, fused.stamp_ns))

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        pose, frame = pose_from(message), message.header.frame_id
        if not is_usable(pose):
            self.get_logger().warning("pml_pose holds no valid pose and covariance", throttle_duration_sec=10)
            return
        if restart := self._feed.restart(pose):
            self._set_pose.publish(pose_message(restart, frame))
        else:
            self._weighted.publish(pose_message(self._feed.weighted(pose), frame))


def main() -> int:
    return run_node(EkfFeeder)

"""The node `ekf_feeder`, between the localizer and robot_localization's filter."""

from collections import Counter, deque
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_srvs.srv import Empty

from ..core.geometry import Floats
from ..core.messages import SECOND, PoseEstimate
from ..core.status import Status
from ..errors import ConfigError
from ..inputs.conversion import pose_from, velocity_from
from . import diagnostics
from .fusion import FilterFeed, GapSplitter, is_usable
from .outgoing import header, pose_message
from .running import run_node, steady_timer

_STATES = 15  # of robot_localization
_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and yaw among them
# A pose holds all that the earlier ones did. A starved feeder that worked through a queue would stay seconds behind,
# and so would one that waited for lost messages to be sent again.
_NEWEST_ONLY = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_OUTGOING_QUEUE = 10  # messages, as is usual in ROS
_CHECK_PERIOD = 0.2  # s between checks for a jump of the clock, and for a silent filter
_VAGUE_VARIANCE = 1e3  # m² and rad²; the largest of which robot_localization does not warn
_CLOCK_JUMP_NS = SECOND // 2  # the filter waits out a smaller step back
_LONGEST_LEAD_NS = 2 * SECOND  # by which a stamp may be ahead of the clock, since a starved node reads /clock late
_RESET_WINDOW = 30  # s over which resets are counted
_MANY_RESETS = 3  # within that window; a relocalization needs one


class EkfFeeder(Node):
    def __init__(self, **options: Any) -> None:
        super().__init__("ekf_feeder", **options)
        self._process_noise = self._declare_process_noise()
        self._feed = FilterFeed(self._process_noise)
        self._splitter = GapSplitter()
        self._filter_frame = ""
        self._counts = Counter({"poses": 0, "filter outputs": 0, "resets": 0})
        self._dropped: Counter[str] = Counter()
        self._reset_times_ns: deque[int] = deque(maxlen=_MANY_RESETS)
        self._latest_time_ns = 0
        self._filter_stuck_until_ns = 0

        self._weighted = self.create_publisher(PoseWithCovarianceStamped, "pml_pose_weighted", _OUTGOING_QUEUE)
        self._gap_step = self.create_publisher(PoseWithCovarianceStamped, "pml_gap_step", 1)
        self._set_pose = self.create_publisher(PoseWithCovarianceStamped, "set_pose", 1)
        self._reset = self.create_client(Empty, "reset")
        self.create_subscription(Odometry, "odometry/global", self._on_fused, _NEWEST_ONLY)
        self.create_subscription(PoseWithCovarianceStamped, "pml_pose", self._on_pose, _NEWEST_ONLY)
        reporter = diagnostics.Reporter(self, "fusion")
        steady_timer(self, diagnostics.PERIOD, lambda: reporter.report(self.status()))
        steady_timer(self, _CHECK_PERIOD, self._on_check_timer)

    def status(self) -> Status:
        now_ns = self.get_clock().now().nanoseconds
        warnings = []
        recent_resets = sum(0 <= now_ns - reset_ns < _RESET_WINDOW * SECOND for reset_ns in self._reset_times_ns)
        if recent_resets >= _MANY_RESETS:
            warnings.append(
                f"repeated resets: the filter had to be set right {_MANY_RESETS} times in {_RESET_WINDOW} s. "
                "Check the odometry's twist and its gaps, the processor's load, and any second source of position"
            )
        if now_ns < self._filter_stuck_until_ns:
            warnings.append("filter stuck: the clock jumped back, and the filter has no reset service. Restart it")
        return Status(
            localized=True,  # a missing pose is the localizer's to report
            summary="feeding the filter",
            warnings=tuple(warnings),
            counts=self._counts,
            dropped=self._dropped,
        )

    def _declare_process_noise(self) -> Floats:
        descriptor = ParameterDescriptor(description="The filter's own value.", read_only=True, dynamic_typing=True)
        parameter = self.declare_parameter("process_noise_covariance", None, descriptor)
        values = parameter.value if parameter.type_ == Parameter.Type.DOUBLE_ARRAY else []
        if len(values) not in (_STATES, _STATES**2):
            raise ConfigError(
                f"process_noise_covariance must be the filter's {_STATES} or {_STATES**2} decimal numbers"
            )
        matrix = np.diag(values) if len(values) == _STATES else np.reshape(values, (_STATES, _STATES))
        return matrix[_PLANAR]

    def _on_check_timer(self) -> None:
        now_ns = self.get_clock().now().nanoseconds
        self._check_clock(now_ns)
        if stamp_ns := self._splitter.next_step(now_ns):
            step = PoseWithCovarianceStamped(header=header(stamp_ns, self._filter_frame))
            step.pose.covariance = _VAGUE_VARIANCE * np.eye(6).ravel()
            self._gap_step.publish(step)

    def _check_clock(self, now_ns: int) -> None:
        """After a jump back, the filter ignores all input until it is reset."""
        if now_ns < self._latest_time_ns - _CLOCK_JUMP_NS:
            self._feed = FilterFeed(self._process_noise)
            self._splitter = GapSplitter()
            if self._reset.service_is_ready():
                self.get_logger().warning("The clock jumped back: resetting the filter")
                self._reset.call_async(Empty.Request())
            else:  # as on Humble
                self._filter_stuck_until_ns = self._latest_time_ns
        self._latest_time_ns = now_ns

    def _on_fused(self, message: Odometry) -> None:
        self._counts["filter outputs"] += 1
        fused = pose_from(message)
        if not is_usable(fused) or self._is_from_before_a_jump(fused.stamp_ns):
            return
        self._filter_frame = message.header.frame_id
        self._splitter.observe(fused.stamp_ns)
        self._feed.observe(fused, velocity_from(message, fused.stamp_ns))
        now_ns = self.get_clock().now().nanoseconds
        if reset := self._feed.reset_after_gap(now_ns):
            self._send_reset(reset, message.header.frame_id, now_ns)

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        self._counts["poses"] += 1
        pose = pose_from(message)
        frame = message.header.frame_id
        now_ns = self.get_clock().now().nanoseconds
        if not is_usable(pose):
            self._dropped["pose with an impossible value"] += 1
        elif self._is_from_before_a_jump(pose.stamp_ns):
            self._dropped["pose from the future"] += 1
        elif reset := self._feed.reset_for(pose, now_ns):
            self._send_reset(reset, frame, now_ns)
        elif weighted := self._feed.weighted(pose):
            self._weighted.publish(pose_message(weighted, frame))

    def _send_reset(self, reset: PoseEstimate, frame: str, now_ns: int) -> None:
        self._counts["resets"] += 1
        self._reset_times_ns.append(now_ns)
        self._set_pose.publish(pose_message(reset, frame))

    def _is_from_before_a_jump(self, stamp_ns: int) -> bool:
        """The filter would wait for such a stamp, and refuse all poses before it."""
        return stamp_ns > self.get_clock().now().nanoseconds + _LONGEST_LEAD_NS


def main() -> int:
    return run_node(EkfFeeder)

"""The demo's listener: compares the localizer's poses with the simulator's ground truth, and prints the error."""

import math
import time
from collections.abc import Callable

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node

from ..core.geometry import Floats
from ..core.messages import SECOND, OdometryPose, PoseEstimate
from ..errors import PmlError
from ..inputs.conversion import odometry_from, pose_from

_QUEUE = 100  # messages
_REPORT_PERIOD = 1.0  # s
_TRACKING_TIME_NS = 10 * SECOND  # from the first pose to the end of the demo
_TIMEOUT = 120  # s from the start
_LARGEST_ERROR = 1.0  # m RMS, above which the robot does not count as localized


class Evaluator(Node):
    """Ends the process's ROS context when the robot has been tracked for long enough, or raises `PmlError`."""

    def __init__(self, namespace: str, check_processes: Callable[[], None]) -> None:
        super().__init__("evaluator", namespace=namespace)
        self._check_processes = check_processes
        self._start_time = time.monotonic()
        self._ground_truth: list[OdometryPose] = []
        self._poses: list[PoseEstimate] = []
        self._localizer_status = "starting the nodes"
        self.create_subscription(Odometry, "ground_truth", self._on_ground_truth, _QUEUE)
        self.create_subscription(PoseWithCovarianceStamped, "pml_pose", self._on_pose, _QUEUE)
        self.create_subscription(DiagnosticArray, "diagnostics", self._on_diagnostics, 1)
        self.create_timer(_REPORT_PERIOD, self._report)

    def _on_ground_truth(self, message: Odometry) -> None:
        self._ground_truth.append(odometry_from(message))

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        self._poses.append(pose_from(message))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        self._localizer_status = message.status[0].message

    def _report(self) -> None:
        self._check_processes()
        elapsed = time.monotonic() - self._start_time
        poses = self._poses_with_ground_truth()
        if not poses:
            if elapsed > _TIMEOUT:
                raise PmlError(f"no pose after {_TIMEOUT} s: {self._localizer_status}")
            print(f"{elapsed:3.0f} s  {self._localizer_status}", flush=True)
            return

        errors = self._position_errors(poses)
        latest = poses[-1]
        place = f"x {latest.x:5.2f} m  y {latest.y:5.2f} m  yaw {math.degrees(latest.yaw):4.0f} deg"
        print(f"{elapsed:3.0f} s  {place}  error {errors[-1]:.2f} m", flush=True)
        if latest.stamp_ns - poses[0].stamp_ns >= _TRACKING_TIME_NS or elapsed > _TIMEOUT:
            self._conclude(errors)

    def _poses_with_ground_truth(self) -> list[PoseEstimate]:
        if not self._ground_truth:
            return []
        first_ns = self._ground_truth[0].stamp_ns
        last_ns = self._ground_truth[-1].stamp_ns
        return [pose for pose in self._poses if first_ns <= pose.stamp_ns <= last_ns]

    def _position_errors(self, poses: list[PoseEstimate]) -> Floats:
        """(poses,) distances in metres from the ground truth, interpolated to each pose's stamp."""
        stamps = [pose.stamp_ns for pose in poses]
        true_stamps = [truth.stamp_ns for truth in self._ground_truth]
        true_x = np.interp(stamps, true_stamps, [truth.x for truth in self._ground_truth])
        true_y = np.interp(stamps, true_stamps, [truth.y for truth in self._ground_truth])
        x_errors = np.array([pose.x for pose in poses]) - true_x
        y_errors = np.array([pose.y for pose in poses]) - true_y
        return np.hypot(x_errors, y_errors)

    def _conclude(self, errors: Floats) -> None:
        rms = math.sqrt(np.mean(errors**2))
        if rms > _LARGEST_ERROR:
            raise PmlError(f"not localized: the RMS error is {rms:.2f} m over {len(errors)} poses")
        print(f"Localized: the RMS error is {rms:.2f} m over {len(errors)} poses.", flush=True)
        rclpy.try_shutdown()

"""The demo's listener: holds the localizer's poses against the simulator's truth, and prints the error."""

import math
import time
from collections.abc import Callable

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node

from ..core.messages import SECOND, OdometryPose
from ..errors import PmlError
from ..inputs.conversion import odometry_from, planar_pose, stamp_ns

_TRACKING_TIME = 10 * SECOND  # from the first pose to the end
_PATIENCE = 120  # s
_TOLERANCE = 1.0  # m of RMS error, past which the robot does not count as found


class Referee(Node):
    def __init__(self, namespace: str, check_processes: Callable[[], None]) -> None:
        super().__init__("referee", namespace=namespace)
        self._check_processes, self._started = check_processes, time.monotonic()
        self._truths: list[OdometryPose] = []
        self._poses: list[tuple[int, float, float, float]] = []
        self._state = "starting the nodes"
        self.create_subscription(Odometry, "ground_truth", self._on_truth, 100)
        self.create_subscription(PoseWithCovarianceStamped, "pml_pose", self._on_pose, 100)
        self.create_subscription(DiagnosticArray, "diagnostics", self._on_diagnostics, 1)
        self.create_timer(1.0, self._report)

    def _on_truth(self, message: Odometry) -> None:
        self._truths.append(odometry_from(message))

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        self._poses.append((stamp_ns(message.header.stamp), *planar_pose(message.pose.pose)))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        self._state = message.status[0].message

    def _report(self) -> None:
        self._check_processes()
        elapsed, truths = time.monotonic() - self._started, self._truths
        poses = [pose for pose in self._poses if truths and truths[0].stamp_ns <= pose[0] <= truths[-1].stamp_ns]
        if not poses:
            if elapsed > _PATIENCE:
                raise PmlError(f"no pose after {_PATIENCE} s: {self._state}")
            print(f"{elapsed:3.0f} s  {self._state}", flush=True)
            return
        stamps, x, y, yaw = np.transpose(poses)
        true_stamps, true_x, true_y = np.transpose([(truth.stamp_ns, truth.x, truth.y) for truth in truths])
        errors = np.hypot(x - np.interp(stamps, true_stamps, true_x), y - np.interp(stamps, true_stamps, true_y))
        place = f"x {x[-1]:5.2f} m  y {y[-1]:5.2f} m  yaw {math.degrees(yaw[-1]):4.0f} deg"
        print(f"{elapsed:3.0f} s  {place}  error {errors[-1]:.2f} m", flush=True)
        if stamps[-1] - stamps[0] >= _TRACKING_TIME or elapsed > _PATIENCE:
            self._conclude(math.sqrt(np.mean(errors**2)), len(errors))

    def _conclude(self, error: float, count: int) -> None:
        if error > _TOLERANCE:
            raise PmlError(f"not localized: the RMS error is {error:.2f} m over {count} poses")
        print(f"Localized: the RMS error is {error:.2f} m over {count} poses.", flush=True)
        rclpy.try_shutdown()

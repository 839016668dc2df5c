"""What the benchmarks of the live node share: the processes under test, and a node that feeds them and listens."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry

from pml_localization.core.messages import SECOND, Snapshot
from pml_localization.inputs.conversion import pose_from
from pml_localization.msg import ArraySnapshot
from pml_localization.ros.__main__ import keep_traffic_local
from pml_localization.ros.outgoing import odometry_message, snapshot_message
from pml_localization.ros.subscriptions import LATCHED
from pml_localization.simulation.scenarios import WAREHOUSE
from pml_localization.world.locate import locate

keep_traffic_local()
MILLISECOND = SECOND // 1000
START_TIMEOUT = 60  # s for a node to start
NAMESPACE = os.environ.setdefault("PML_BENCHMARK_NAMESPACE", f"/benchmark_{os.getpid()}")


def node_arguments(name):
    """Python's, for one of the package's nodes on the demo's site."""
    return ["-m", "pml_localization.ros", name, "--ros-args", "--params-file", str(locate(WAREHOUSE))]


LOCALIZER = node_arguments("localizer")


@contextmanager
def running(*arguments):
    """A Python process in the benchmark's namespace."""
    ros = ["--ros-args", "--log-level", "error", "-r", f"__ns:={NAMESPACE}", "-r", "/diagnostics:=diagnostics"]
    process = psutil.Popen([sys.executable, *arguments, *ros], stdin=subprocess.DEVNULL)
    try:
        yield process
    finally:
        if process.poll() is None:
            process.terminate()
            process.wait()


def parameter_options(parameters):
    return [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]


def cpu_seconds(process):
    times = process.cpu_times()
    return times.user + times.system


def megabytes(process):
    return process.memory_info().rss / 1e6


def percentiles(milliseconds):
    """The median, the 99th percentile and the largest, for a table."""
    if not len(milliseconds):
        return "none"
    return " / ".join(f"{value:.1f}" for value in np.percentile(milliseconds, [50, 99, 100]))


def sleep_until(stamp_ns):
    time.sleep(max(stamp_ns - time.time_ns(), 0) / SECOND)


class Sender:
    """Publishes snapshots and odometry. It is made once the node under test listens to both."""

    def __init__(self):
        self.node = rclpy.create_node("sender", namespace=NAMESPACE)
        self.snapshots = self.node.create_publisher(ArraySnapshot, "snapshots", 100)
        self.odometry = self.node.create_publisher(Odometry, "odom", 100)
        deadline = time.monotonic() + START_TIMEOUT
        while not (self.snapshots.get_subscription_count() and self.odometry.get_subscription_count()):
            if time.monotonic() > deadline:
                sys.exit("nothing subscribes to the snapshots and the odometry")
            time.sleep(0.05)

    def prepare(self, message):
        """The publisher and the ROS message."""
        if isinstance(message, Snapshot):
            return self.snapshots, snapshot_message(message, "array")
        return self.odometry, odometry_message(message, "odom", "base_link")


class Listener:
    """Poses come with the middleware's time of arrival, so it does not matter how late they are read."""

    def __init__(self):
        self.node = rclpy.create_node("listener", namespace=NAMESPACE)
        self.poses = []  # pairs of the time of arrival, in ns, and the pose
        self.counts = {}  # of the latest diagnostics
        self.node.create_subscription(PoseWithCovarianceStamped, "pml_pose", self._on_pose, 10_000)
        self.node.create_subscription(DiagnosticArray, "diagnostics", self._on_diagnostics, 1)

    def listen(self, seconds):
        end = time.monotonic() + seconds
        executor = rclpy.get_global_executor()
        executor.add_node(self.node)
        while time.monotonic() < end:
            executor.spin_once(0.1)

    def wait_for_floor_plan(self):
        """Until then the localizer shares its core with the thread that prepares the plan."""
        plans = []
        self.node.create_subscription(OccupancyGrid, "pml_floor_plan", plans.append, LATCHED)
        deadline = time.monotonic() + START_TIMEOUT
        while not plans:
            if time.monotonic() > deadline:
                sys.exit("the localizer has not prepared its floor plan")
            self.listen(0.1)

    def _on_pose(self, message, info):
        self.poses.append((info["received_timestamp"], pose_from(message)))

    def _on_diagnostics(self, message):
        self.counts = {entry.key: int(entry.value) for entry in message.status[0].values}

"""The real `localizer` node on real DDS, inside the test's process, so that a drive plays as fast as it can."""

import ros_support  # noqa: F401  (skips without ROS)

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.parameter import Parameter

from drive_support import OPEN_FIELD
from pml_localization.core.messages import OdometryPose, Snapshot
from pml_localization.inputs.conversion import pose_from, stamp_ns
from pml_localization.msg import ArraySnapshot
from pml_localization.ros.localizer_node import LocalizerNode
from pml_localization.ros.outgoing import odometry_message, snapshot_message
from pml_localization.simulation.scenarios import WAREHOUSE, read_site_file


def as_ros(message):
    if isinstance(message, Snapshot):
        return snapshot_message(message, "array")
    return odometry_message(message, "odom", "base_link") if isinstance(message, OdometryPose) else message


def in_prefixed_frames(message):
    prepared = as_ros(message)
    if isinstance(message, OdometryPose):
        prepared.header.frame_id = "robot/odom"
        prepared.child_frame_id = "robot/chassis"
    return prepared


class Rig:
    """The node has the open field as its site, with `changes` by dotted name. None takes a parameter away."""

    def __init__(self, probe, changes=None, qos=100):
        parameters = read_site_file(WAREHOUSE) | OPEN_FIELD | {"floor_plan": None} | (changes or {})
        overrides = [Parameter(name, value=value) for name, value in parameters.items() if value is not None]
        self.probe = probe
        self._qos = qos
        self.node = LocalizerNode(context=probe.context, parameter_overrides=overrides)
        probe.executor.add_node(self.node)
        self.pose_messages = probe.collect(PoseWithCovarianceStamped, "pml_pose")
        self._reports = probe.collect(DiagnosticArray, "/diagnostics")
        self._publishers = {}

    def publisher(self, kind):
        if kind not in self._publishers:
            topic = {ArraySnapshot: "snapshots", Odometry: "odom", PoseWithCovarianceStamped: "initialpose"}
            self._publishers[kind] = self.probe.publisher(kind, topic.get(kind, "velocity"), self._qos)
        return self._publishers[kind]

    def play(self, messages):
        """Publishes one by one, each once the node has taken the one before. Returns the poses that follow."""
        first = len(self.pose_messages)
        published_before = self.node.status().counts["poses"]
        handled = self._handled()
        self.probe.executor.remove_node(self.probe.node)  # which halves the cost of a spin; its queues keep what comes
        for message in map(as_ros, messages):
            self.publisher(type(message)).publish(message)
            self.probe.executor.spin_once(0)  # which mostly is enough
            handled = self.probe.until(lambda before=handled: (now := self._handled()) > before and now)
        self.probe.executor.add_node(self.probe.node)
        published = self.node.status().counts["poses"] - published_before
        self.probe.until(lambda: len(self.pose_messages) >= first + published)
        return [pose_from(message) for message in self.pose_messages[first:]]

    def close(self):
        self.probe.executor.remove_node(self.node)
        self.node.destroy_node()

    def diagnosis(self):
        """The next `DiagnosticStatus`."""
        now = self.node.get_clock().now().nanoseconds
        self._reports.clear()
        self.probe.until(lambda: self._reports and stamp_ns(self._reports[-1].header.stamp) >= now)
        return self._reports[-1].status[0]

    def dropped(self):
        values = {entry.key: int(entry.value) for entry in self.diagnosis().values}
        return {key.removeprefix("dropped: "): count for key, count in values.items() if key.startswith("dropped")}

    def _handled(self):
        status = self.node.status()
        return status.counts["snapshots"] + status.counts["odometry"] + sum(status.dropped.values())

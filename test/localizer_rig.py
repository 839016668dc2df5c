"""The real `localizer` node on real DDS, inside the test's process, so that a drive plays as fast as it can."""

from dataclasses import replace
from functools import cache

import numpy as np

from tool_support import errors_of  # skips without ROS

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.parameter import Parameter

from pml_localization.conversion import pose_from, stamp_ns
from pml_localization.localizer import Localizer
from pml_localization.messages import OdometryPose, Snapshot
from pml_localization.msg import ArraySnapshot
from pml_localization.ros.localizer_node import LocalizerNode
from pml_localization.ros.outgoing import odometry_message, snapshot_message
from pml_localization.simulation.scenarios import WAREHOUSE, read_site_file, warehouse_drive

ELLIPSE_999 = 13.8
_LAST = 20  # poses

# The demo's site without its walls, where the robot is found within a few metres.
_STATIONS = {"west": [0.6, 10.0, 4.0], "east": [35.4, 14.0, 4.0], "south": [21.0, 0.6, 4.0], "north": [15.0, 23.4, 4.0]}
OPEN_FIELD = {"world": None, "simulation.burst_rate": 5.0} | {
    f"stations.{name}.position": place for name, place in _STATIONS.items()
}


def field_drive(seconds, changes=None):
    return replace(warehouse_drive(seconds, changes=OPEN_FIELD | (changes or {})), odometry_rate=10)


def as_ros(message):
    if isinstance(message, Snapshot):
        return snapshot_message(message, "array")
    return odometry_message(message, "odom", "base_link") if isinstance(message, OdometryPose) else message


class Rig:
    """The node has the open field as its site, with `changes` by dotted name. None takes a parameter away."""

    def __init__(self, probe, changes=None, qos=100):
        parameters = read_site_file(WAREHOUSE) | OPEN_FIELD | (changes or {})
        overrides = [Parameter(name, value=value) for name, value in parameters.items() if value is not None]
        self.probe, self._qos = probe, qos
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
        first, handled = len(self.pose_messages), self._handled()
        for message in map(as_ros, messages):
            self.publisher(type(message)).publish(message)
            handled = self.probe.until(lambda before=handled: self._handled() > before and self._handled())
        self.probe.until(lambda: len(self.pose_messages) >= self.node.status().counts["poses"])
        return [pose_from(message) for message in self.pose_messages[first:]]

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


def assert_never_confidently_wrong(poses, drive):
    if not poses:
        return
    distance, squared = errors_of(poses, drive.truth)
    assert np.isfinite(squared).all()
    assert not np.any((distance > 1) & (squared > ELLIPSE_999))
    assert np.all(np.diff([pose.stamp_ns for pose in poses]) > 0)


@cache
def _clean_error(drive):
    localizer = Localizer(drive.config)
    add = {Snapshot: localizer.add_snapshot, OdometryPose: localizer.add_odometry}
    poses = [pose for message in drive for pose in add[type(message)](message)]
    return errors_of(poses[-_LAST:], drive.truth)[0].max()


def assert_tracks(poses, drive):
    """Up to the drive's end, and there about as well as with no node and no fault in the way."""
    assert poses
    assert_never_confidently_wrong(poses, drive)
    assert drive.seconds(poses[-1].stamp_ns) > drive.duration - 1
    assert errors_of(poses[-_LAST:], drive.truth)[0].max() < min(_clean_error(drive) + 0.2, 1)

from tool_support import assert_clean_exit, needs_packages, truth_from

# isort: split
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from drive_support import errors_of
from pml_localization.core.messages import SECOND
from pml_localization.inputs.conversion import pose_from, stamp_ns
from processes import launch_command

pytestmark = needs_packages("ros2launch", "tf2_ros_py")


class Robot:
    def __init__(self, start, probe, namespace, ekf):
        from tf2_msgs.msg import TFMessage

        self.launch = start(*launch_command("demo.launch.py", rviz=False, ekf=ekf, namespace=namespace or "/"))
        self.probe = probe
        self.tf_topic = f"{namespace}/tf"
        self.truth = probe.collect(Odometry, f"{namespace}/ground_truth")
        self.transforms = probe.collect(TFMessage, self.tf_topic)
        self.poses = probe.collect(PoseWithCovarianceStamped, f"{namespace}/pml_pose")
        self.result = probe.collect(Odometry, f"{namespace}/odometry/global") if ekf else self.poses

    def assert_found(self, broadcaster):
        self.probe.until(lambda: len(self.poses) > 80 and self.result)
        last = self.probe.until(self.sharp_result)
        self.probe.until(lambda: self.truth and stamp_ns(self.truth[-1].header.stamp) > last.stamp_ns)
        assert errors_of([last], truth_from(self.truth))[0] < 1

        self.probe.until(self.is_dated_ahead)
        links = {(each.header.frame_id, each.child_frame_id) for each in self.links()}
        assert links == {("map", "odom"), ("odom", "base_link")}
        publishers = self.probe.node.get_publishers_info_by_topic(self.tf_topic)
        assert sorted(each.node_name for each in publishers) == [broadcaster, "radio_simulator"]

    def sharp_result(self):
        """The latest pose, unless it is a rough guess, as a starved filter's is for seconds after a reset."""
        pose = pose_from(self.result[-1])
        return pose if pose.covariance[0, 0] + pose.covariance[1, 1] < 1 else None

    def links(self):
        return [link for message in self.transforms for link in message.transforms]

    def is_dated_ahead(self):
        """Whether map -> odom is ahead of its publisher's latest pose. On a busy machine both lag behind the clock."""
        stamps = [stamp_ns(link.header.stamp) for link in self.links() if link.header.frame_id == "map"]
        return stamps and stamps[-1] > stamp_ns(self.result[-1].header.stamp) + SECOND // 10


def test_the_demo_finds_the_robot_and_each_transform_has_one_publisher(start, probe):
    robot = Robot(start, probe, "", ekf=False)
    robot.assert_found(broadcaster="localizer")
    assert_clean_exit(robot.launch)


@needs_packages("robot_localization")
def test_two_robots_keep_their_transforms_apart_and_report_no_lasting_error(start, probe):
    fusing = Robot(start, probe, "/fleet/one", ekf=True)
    plain = Robot(start, probe, "/fleet/two", ekf=False)
    fusing.assert_found(broadcaster="ekf_global")
    plain.assert_found(broadcaster="localizer")
    assert not probe.node.count_publishers("/tf")

    def is_healthy():
        """By each node's latest report, since a starved node rightly reports an error for a while."""
        latest = {entry.name: entry for report in reports for entry in report.status}
        reporters = {name.partition(":")[0].rpartition("/")[2] for name in latest}
        has_error = any(entry.level == DiagnosticStatus.ERROR for entry in latest.values())
        return reporters >= {"localizer", "ekf_feeder", "ekf_global"} and not has_error

    reports = probe.collect(DiagnosticArray, "/diagnostics")
    probe.until(is_healthy)
    assert_clean_exit(fusing.launch)
    assert_clean_exit(plain.launch)

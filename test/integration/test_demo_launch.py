import pytest

from tool_support import assert_clean_exit, needs_packages, truth_from

# isort: split
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from drive_support import errors_of
from pml_localization.inputs.conversion import pose_from, stamp_ns
from processes import launch_command

pytestmark = needs_packages("ros2launch", "tf2_ros_py")


@pytest.mark.parametrize(
    ("namespace", "ekf", "broadcaster"),
    [
        ("", False, "localizer"),
        pytest.param("/fleet/one", True, "ekf_global", marks=needs_packages("robot_localization")),
    ],
)
def test_the_demo_finds_the_robot_and_each_transform_has_one_publisher(start, probe, namespace, ekf, broadcaster):
    from tf2_msgs.msg import TFMessage

    launch = start(*launch_command("demo.launch.py", rviz=False, ekf=ekf, namespace=namespace or "/"))
    truth, transforms = probe.collect(Odometry, f"{namespace}/ground_truth"), probe.collect(TFMessage, "/tf")
    poses = probe.collect(PoseWithCovarianceStamped, f"{namespace}/pml_pose")
    result = probe.collect(Odometry, f"{namespace}/odometry/global") if ekf else poses
    probe.until(lambda: len(poses) > 80 and result)
    last = pose_from(result[-1])
    probe.until(lambda: truth and stamp_ns(truth[-1].header.stamp) > last.stamp_ns)
    assert errors_of([last], truth_from(truth))[0] < 1
    edges = {(each.header.frame_id, each.child_frame_id) for message in transforms for each in message.transforms}
    assert edges == {("map", "odom"), ("odom", "base_link")}
    assert sorted(each.node_name for each in probe.node.get_publishers_info_by_topic("/tf")) == [
        broadcaster,
        "radio_simulator",
    ]
    assert_clean_exit(launch)

"""The node in AMCL's place, under Nav2's real lifecycle manager and map_server."""

import math

import pytest
import yaml

from localizer_rig import as_ros
from tool_support import assert_clean_exit, child_process, errors_among, needs_packages, uses_sim_time

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from pml_localization.core.messages import Snapshot
from pml_localization.inputs.conversion import stamp_ns
from pml_localization.msg import ArraySnapshot
from pml_localization.ros.outgoing import header, transform_message
from pml_localization.ros.subscriptions import LATCHED
from pml_localization.simulation.scenarios import warehouse_drive
from processes import ROOT, launch_command

pytestmark = needs_packages("ros2launch", "nav2_lifecycle_manager", "nav2_map_server", "bondpy", "tf2_ros_py")

MAP = ROOT / "worlds/warehouse_map.yaml"
SITE = ROOT / "config/warehouse.yaml"
ALL_ACTIVE = "Managed nodes are active"
PARKED_IN_VIEW = {"simulation.route": [18.0, 12.0, 18.0, 21.0]}  # of all four stations


@pytest.fixture
def nav2_params(tmp_path):
    """In the manner of Nav2's own file: bare node names, an alias, a substitution and an empty list."""
    site = yaml.safe_load(SITE.read_text())["/**"]["ros__parameters"]
    del site["floor_plan"]
    text = (
        "amcl:\n  ros__parameters: {base_frame_id: &base base_link, plugins: []}\n"
        "map_server:\n  ros__parameters:\n"
        "    yaml_filename: $(find-pkg-share pml_localization)/worlds/warehouse_map.yaml\n"
        f"{yaml.safe_dump({'localizer': {'ros__parameters': site}})}"
        "    base_frame: *base\n"
    )
    (tmp_path / "nav2_params.yaml").write_text(text)
    return tmp_path / "nav2_params.yaml"


@pytest.mark.parametrize("ekf", [False, pytest.param(True, marks=needs_packages("robot_localization"))])
def test_a_parked_robot_gets_its_transform_within_5_s(start, probe, ekf):
    import tf2_ros

    launch = start(*launch_command("nav2.launch.py", map=MAP, params_file=SITE, use_sim_time=True, ekf=ekf))
    listener = tf2_ros.TransformListener(tf2_ros.Buffer(), probe.node)
    broadcaster = tf2_ros.TransformBroadcaster(probe.node)
    plans = probe.collect(OccupancyGrid, "pml_floor_plan", LATCHED)
    launch.wait_for(ALL_ACTIVE)
    probe.until(lambda: plans)
    clock = probe.publisher(Clock, "/clock")
    snapshots = probe.publisher(ArraySnapshot, "snapshots")
    odometry = probe.publisher(Odometry, "odom")

    drive = warehouse_drive(60, changes=PARKED_IN_VIEW).parked(at=0, seconds=60)
    messages = iter(drive)
    began = probe.node.get_clock().now().nanoseconds
    now = drive.start_ns

    def play_in_real_time():
        nonlocal now
        while now - drive.start_ns < probe.node.get_clock().now().nanoseconds - began:
            message = next(messages)
            now = message.stamp_ns
            if isinstance(message, Snapshot):
                snapshots.publish(as_ros(message))
            else:
                clock.publish(Clock(clock=header(now, "").stamp))
                odometry.publish(as_ros(message))
                wheels = (message.x, message.y, message.yaw)
                broadcaster.sendTransform(transform_message(now, "odom", "base_link", wheels))

    probe.node.create_timer(0.02, play_in_real_time)
    poses = probe.collect(PoseWithCovarianceStamped, "pml_pose")
    fused = probe.collect(Odometry, "odometry/global")
    probe.until(lambda: listener.buffer.can_transform("map", "odom", Time(nanoseconds=now)), timeout=50)
    print(f"map -> odom after {drive.seconds(now):.2f} s")
    assert drive.seconds(stamp_ns(probe.until(lambda: poses)[0].header.stamp)) < 5

    probe.until(lambda: drive.seconds(now) > 6)
    reports = probe.collect(DiagnosticArray, "/diagnostics")
    probe.until(lambda: drive.seconds(now) > 9)
    found = listener.buffer.lookup_transform("map", "base_link", Time()).transform.translation
    assert math.dist((found.x, found.y), drive.truth(now)[:2]) < 1
    assert reports
    assert not errors_among(reports)
    assert bool(fused) == ekf
    assert uses_sim_time(probe, "map_server")
    assert_clean_exit(launch)


def test_in_a_namespace_the_manager_notices_a_killed_node(start, probe, nav2_params):
    from bond.msg import Status

    launch = start(*launch_command("nav2.launch.py", params_file=nav2_params, namespace="robot"))
    plans = probe.collect(OccupancyGrid, "/robot/pml_floor_plan", LATCHED)
    launch.wait_for("Server localizer connected with bond")
    launch.wait_for(ALL_ACTIVE)
    probe.until(lambda: plans)
    probe.until(lambda: probe.node.count_publishers("/robot/tf"))
    assert not probe.node.count_publishers("/tf")

    # bondcpp starts its timeout only with the second heartbeat that it receives.
    heartbeats = probe.collect(Status, "/robot/bond")
    probe.until(lambda: sum(heartbeat.id == "localizer" for heartbeat in heartbeats) > 30)
    child_process(launch, "/localizer --ros-args").kill()
    launch.wait_for("SERVER localizer IS DOWN")
    assert "Traceback" not in launch.output


def test_nav2s_own_file_without_a_site_is_refused(start, tmp_path):
    (tmp_path / "params.yaml").write_text("amcl:\n  ros__parameters: {max_particles: 2000}\n")
    launch = start(*launch_command("nav2.launch.py", map=MAP, params_file=tmp_path / "params.yaml"))
    assert launch.wait() == 1
    assert "gives /localizer no array and stations" in launch.output
    assert "process started" not in launch.output

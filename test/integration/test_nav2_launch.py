"""The node in AMCL's place, under Nav2's real lifecycle manager and map_server."""

import math
import sys
import time

import numpy as np
import pytest
import yaml

from localizer_rig import as_ros
from tool_support import assert_clean_exit, child_process, errors_among, is_set, needs_packages

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from visualization_msgs.msg import MarkerArray

from pml_localization.core.geometry import compose
from pml_localization.core.messages import Snapshot
from pml_localization.msg import ArraySnapshot
from pml_localization.ros.outgoing import header
from pml_localization.ros.subscriptions import LATCHED
from pml_localization.simulation.scenarios import Site, read_site_file, warehouse_drive
from processes import ROOT, launch_command, node_command

pytestmark = needs_packages("ros2launch", "nav2_lifecycle_manager", "nav2_map_server", "bondpy", "tf2_ros_py")

MAP = ROOT / "worlds/warehouse_map.yaml"
SITE = ROOT / "config/warehouse.yaml"
ALL_ACTIVE = "Managed nodes are active"
# No place in the demo's warehouse has a line of sight to all four stations, so they are moved into the robot's aisles.
MOVED_STATIONS = {
    "stations.west.position": [9.0, 10.5, 4.0],
    "stations.east.position": [28.0, 7.5, 4.0],
    "stations.south.position": [20.0, 1.5, 4.0],
    "stations.north.position": [17.0, 17.0, 4.0],
}


@pytest.fixture
def nav2_params(tmp_path):
    """In the manner of Nav2's own file: bare node names, an alias, substitutions and an empty list."""
    site = yaml.safe_load(SITE.read_text())["/**"]["ros__parameters"]
    del site["floor_plan"]
    text = (
        "amcl:\n  ros__parameters: {base_frame_id: &base base_link, plugins: []}\n"
        "route_server:\n  ros__parameters:\n    graph_filepath: $(find-pkg-share not_installed)/graph.json\n"
        "map_server:\n  ros__parameters:\n"
        "    yaml_filename: $(find-pkg-share pml_localization)/worlds/warehouse_map.yaml\n"
        f"{yaml.safe_dump({'localizer': {'ros__parameters': site}})}"
        "    base_frame: *base\n"
    )
    (tmp_path / "nav2_params.yaml").write_text(text)
    return tmp_path / "nav2_params.yaml"


@pytest.mark.parametrize("ekf", [False, pytest.param(True, marks=needs_packages("robot_localization"))])
def test_a_parked_robot_gets_its_transform_within_5_s(start, probe, tmp_path, ekf):
    import tf2_ros

    drive = warehouse_drive(10, changes=MOVED_STATIONS).parked(at=0, seconds=60)
    stations = np.array([station.position for station in drive.config.stations.values()])
    array = np.tile([*drive.truth(drive.start_ns)[:2], drive.config.array.mount[2]], (len(stations), 1))
    assert Site.from_parameters(read_site_file(str(SITE))).walls.crossings(array, stations).tolist() == [0] * 4
    content = yaml.safe_load(SITE.read_text())
    content["/**"]["ros__parameters"] |= MOVED_STATIONS
    site = tmp_path / "site.yaml"
    site.write_text(yaml.safe_dump(content))

    launch = start(*launch_command("nav2.launch.py", map=MAP, params_file=site, use_sim_time=True, ekf=ekf))
    listener = tf2_ros.TransformListener(tf2_ros.Buffer(), probe.node)
    plans = probe.collect(OccupancyGrid, "pml_floor_plan", LATCHED)
    launch.wait_for(ALL_ACTIVE)
    probe.until(lambda: plans)
    clock = probe.publisher(Clock, "/clock")
    snapshots = probe.publisher(ArraySnapshot, "snapshots")
    odometry = probe.publisher(Odometry, "odom")

    def play():
        """Yields each odometry pose once it is sent. Time passes as in reality, or slower on a busy machine."""
        for message in drive:
            if isinstance(message, Snapshot):
                snapshots.publish(as_ros(message))
                continue
            clock.publish(Clock(clock=header(message.stamp_ns, "").stamp))
            odometry.publish(as_ros(message))
            time.sleep(1 / drive.odometry_rate)
            for _ in range(3):  # more than arrives in a step
                probe.executor.spin_once(0)
            yield message

    def has_transform(wheels):
        return listener.buffer.can_transform("map", "odom", Time(nanoseconds=wheels.stamp_ns))

    steps = play()
    first = next(wheels for wheels in steps if has_transform(wheels) or drive.seconds(wheels.stamp_ns) >= 5)
    print(f"map -> odom after {drive.seconds(first.stamp_ns):.2f} s")
    assert has_transform(first)

    next(wheels for wheels in steps if drive.seconds(wheels.stamp_ns) > 6)
    reports = probe.collect(DiagnosticArray, "/diagnostics")
    fused = probe.collect(Odometry, "odometry/global", 1)
    last = next(wheels for wheels in steps if drive.seconds(wheels.stamp_ns) > 9)
    found = listener.buffer.lookup_transform("map", "odom", Time(nanoseconds=last.stamp_ns)).transform
    correction = (found.translation.x, found.translation.y, 2 * math.atan2(found.rotation.z, found.rotation.w))
    error = math.dist(compose(correction, (last.x, last.y, last.yaw))[:2], drive.truth(last.stamp_ns)[:2])
    print(f"{error=:.2f} m")
    assert error < 1
    assert reports
    assert not errors_among(reports)
    assert bool(fused) == ekf
    assert is_set(probe, "map_server", "use_sim_time")
    assert_clean_exit(launch)


def kill_the_localizer(launch, probe, namespace=""):
    from bond.msg import Status

    # bondcpp starts its timeout only with the second heartbeat that it receives.
    heartbeats = probe.collect(Status, f"{namespace}/bond")
    probe.until(lambda: sum(heartbeat.id == "localizer" for heartbeat in heartbeats) > 30)
    child_process(launch, "/localizer --ros-args").kill()


def test_in_a_namespace_the_manager_notices_a_killed_node(start, probe, nav2_params):
    launch = start(*launch_command("nav2.launch.py", params_file=nav2_params, namespace="robot"))
    plans = probe.collect(OccupancyGrid, "/robot/pml_floor_plan", LATCHED)
    launch.wait_for("Server localizer connected with bond")
    launch.wait_for(ALL_ACTIVE)
    probe.until(lambda: plans)
    probe.until(lambda: probe.node.count_publishers("/robot/tf"))
    assert not probe.node.count_publishers("/tf")

    kill_the_localizer(launch, probe, "/robot")
    launch.wait_for("SERVER localizer IS DOWN")
    assert "Traceback" not in launch.output


def test_with_respawn_the_manager_brings_a_killed_node_back(start, probe, nav2_params):
    launch = start(*launch_command("nav2.launch.py", params_file=nav2_params, use_respawn=True))
    launch.wait_for(ALL_ACTIVE)
    kill_the_localizer(launch, probe)
    probe.until(lambda: launch.output.count(ALL_ACTIVE) == 2)
    assert "Traceback" not in launch.output


@pytest.mark.parametrize(("distribution", "expected"), [("humble", False), ("jazzy", True)])
def test_map_servers_sim_time_holds_for_all_unless_nav2_itself_overwrites_it(
    start, probe, nav2_params, distribution, expected
):
    text = nav2_params.read_text()
    nav2_params.write_text(text.replace("    yaml_filename", "    use_sim_time: True\n    yaml_filename"))
    launch = start(*launch_command("nav2.launch.py", params_file=nav2_params), ROS_DISTRO=distribution)
    launch.wait_for(ALL_ACTIVE)
    assert [is_set(probe, node, "use_sim_time") for node in ("map_server", "localizer")] == [expected] * 2


def test_a_site_file_means_the_same_as_to_the_other_launch_files(start, probe, tmp_path):
    """To ROS a key is always text, while YAML reads each of these names as a number or a truth value."""
    names = ["01", "010", "on", "12:34:56"]
    (tmp_path / "site.yaml").write_text(
        "robot/localizer:\n  ros__parameters:\n"
        "    array: {shape: circular, count: 8, spacing: 0.025}\n"
        "    stations:\n" + "".join(f"      {name}: {{position: [{x}, 5, 2]}}\n" for x, name in enumerate(names))
    )
    launch = start(*launch_command("nav2.launch.py", map=MAP, params_file=tmp_path / "site.yaml", namespace="robot"))
    launch.wait_for(ALL_ACTIVE)
    markers = probe.collect(MarkerArray, "/robot/pml_markers")
    labels = [marker.text for marker in probe.until(lambda: markers)[0].markers if marker.ns == "station names"]
    assert sorted(labels) == sorted(names)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("amcl:\n  ros__parameters: {max_particles: 2000}\n", " gives /localizer no array and stations"),
        ("localizer:\n  ros__parameters: {array: {count: 8, mount: []}}\n", ": array.mount has no value"),
    ],
    ids=["Nav2's own", "a value that ROS cannot read"],
)
def test_an_unusable_file_is_refused_with_its_fault(start, tmp_path, text, named):
    (tmp_path / "params.yaml").write_text(text)
    launch = start(*launch_command("nav2.launch.py", map=MAP, params_file=tmp_path / "params.yaml"))
    assert launch.wait() == 1
    assert f"{tmp_path / 'params.yaml'}{named}" in launch.output
    assert "process started" not in launch.output


# map_server stands in for bt_navigator, which the commander would wait for next.
COMMANDER_WITHOUT_POSE = """
rclpy.init()
BasicNavigator().waitUntilNav2Active(navigator="map_server", localizer="localizer")
"""
COMMANDER_WITH_POSE = """
rclpy.init(args=["--ros-args", "-r", "amcl/get_state:=localizer/get_state"])
navigator = BasicNavigator()
pose = PoseStamped()
pose.header.frame_id = "map"
pose.pose.position = Point(x=18.0, y=9.0)
pose.pose.orientation = Quaternion(z=0.5**0.5, w=0.5**0.5)
navigator.setInitialPose(pose)
navigator.waitUntilNav2Active(navigator="map_server")
"""
COMMANDER_IMPORTS = """
import rclpy
from geometry_msgs.msg import Point, PoseStamped, Quaternion
from nav2_simple_commander.robot_navigator import BasicNavigator
"""


@needs_packages("nav2_simple_commander")
def test_the_simple_commander_gets_ready_with_either_line_of_the_docs(start, nav2_params):
    launch = start(*launch_command("nav2.launch.py", params_file=nav2_params))
    # The commander never repeats a request, and an answer can get lost while the nodes start on a busy machine.
    launch.wait_for("Using a floor plan")
    without_pose = start(sys.executable, "-c", COMMANDER_IMPORTS + COMMANDER_WITHOUT_POSE)
    without_pose.wait_for("Nav2 is ready for use!")

    with_pose = start(sys.executable, "-c", COMMANDER_IMPORTS + COMMANDER_WITH_POSE)
    launch.wait_for("Starting again from the initialpose")
    assert "Nav2 is ready for use!" not in with_pose.output  # there is no robot yet
    start(*node_command("radio_simulator", SITE))
    with_pose.wait_for("Nav2 is ready for use!")

"""What the launch files do about missing programs, clocks and parameters, through the real `ros2` command."""

import os
from pathlib import Path

import pytest
import yaml

from tool_support import assert_clean_exit, is_set, needs_packages

# isort: split
from rosgraph_msgs.msg import Clock

from pml_localization.ros.outgoing import header
from processes import ROOT, launch_command, node_command

pytestmark = needs_packages("ros2launch")

SITE = ROOT / "config/warehouse.yaml"


@pytest.fixture
def emptied(tmp_path):
    """An environment in which a package is listed, but has no programs."""

    def environment(package):
        index = tmp_path / "share/ament_index/resource_index/packages"
        index.mkdir(parents=True)
        (index / package).touch()
        return {"AMENT_PREFIX_PATH": f"{tmp_path}{os.pathsep}{os.environ['AMENT_PREFIX_PATH']}"}

    return environment


@pytest.mark.parametrize(
    ("file", "arguments", "package", "named"),
    [
        ("demo.launch.py", {"rviz": False, "ekf": True}, "robot_localization", "DISTRO-robot-localization"),
        ("demo.launch.py", {"rviz": True}, "rviz2", "pass rviz:=false"),
        ("sdr.launch.py", {"params_file": SITE, "ekf": True}, "robot_localization", "pass ekf:=false"),
        ("gazebo.launch.py", {"rviz": False}, "ros_gz_bridge", "DISTRO-ros-gz-"),
        ("nav2.launch.py", {"params_file": SITE}, "nav2_map_server", "DISTRO-nav2-map-server"),
        ("localization.launch.py", {"params_file": "nowhere.yaml"}, "rviz2", "there is no file"),
    ],
)
def test_what_is_missing_is_named_before_anything_starts(start, emptied, file, arguments, package, named):
    launch = start(*launch_command(file, **arguments), **emptied(package))
    assert launch.wait() == 1
    assert named in launch.output
    assert "process started" not in launch.output


@needs_packages("robot_localization")
@pytest.mark.parametrize(
    ("sections", "argument", "expected"),
    [
        ({"/**": False, "ekf_global": True, "localizer": False}, {}, True),
        ({"localizer": True, "/**": True, "/**/ekf_global": True}, {"use_sim_time": False, "filter_tf": False}, False),
    ],
    ids=["set for one node", "overruled by the argument"],
)
def test_all_nodes_keep_the_same_time_and_one_publishes_tf(start, probe, tmp_path, sections, argument, expected):
    """ROS applies sections in the order in which their headings first appear, whichever file they are in."""
    content = {heading: {"ros__parameters": {"use_sim_time": value}} for heading, value in sections.items()}
    content["/**"]["ros__parameters"] |= yaml.safe_load(SITE.read_text())["/**"]["ros__parameters"]
    site = tmp_path / "site.yaml"
    site.write_text(yaml.safe_dump(content, sort_keys=False))
    launch = start(*launch_command("localization.launch.py", params_file=site, ekf=True, **argument))
    clock = probe.node.create_publisher(Clock, "/clock", 1)
    probe.node.create_timer(0.1, lambda: clock.publish(Clock(clock=header(10**9, "").stamp)))  # ekf_node waits for it
    assert [is_set(probe, node, "use_sim_time") for node in ("localizer", "ekf_feeder", "ekf_global")] == [expected] * 3
    broadcasters = [node for node in ("localizer", "ekf_global") if is_set(probe, node, "publish_tf")]
    assert broadcasters == ["ekf_global" if argument.get("filter_tf", True) else "localizer"]
    assert_clean_exit(launch)


@needs_packages("robot_localization")
def test_two_gazebo_launches_keep_their_transforms_clocks_and_servers_apart(start, probe, emptied, tmp_path):
    """Scripts that print how they were called stand in for Gazebo and its bridge."""
    environment = emptied("ros_gz_bridge") | {
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        "GZ_PARTITION": None,
    }
    for program in (tmp_path / "gz", tmp_path / "lib/ros_gz_bridge/parameter_bridge"):
        program.parent.mkdir(parents=True, exist_ok=True)
        program.write_text(f'#!/bin/sh\necho "{program.name} in partition $GZ_PARTITION: $*"\nexec sleep 600\n')
        program.chmod(0o755)

    arguments = {"gui": False, "rviz": False}
    launches = {
        name: start(*launch_command("gazebo.launch.py", namespace=name, ekf=name == "one", **arguments), **environment)
        for name in ("one", "two")
    }
    for name, launch in launches.items():
        launch.wait_for(f"gz in partition {name}:")
        launch.wait_for(f"parameter_bridge in partition {name}:")
        assert f"-r /tf:=/{name}/tf -r /tf_static:=/{name}/tf_static -r /clock:=/{name}/clock" in launch.output
    # By name, since the filter's TF listener is a node that subscribes too.
    nodes = {"localizer", "ekf_feeder", "ekf_global"}
    probe.until(lambda: nodes <= {each.node_name for each in probe.node.get_subscriptions_info_by_topic("/one/clock")})
    probe.until(lambda: probe.node.count_subscribers("/two/clock") and probe.node.count_publishers("/two/tf"))
    for topic in ("/tf", "/tf_static", "/clock"):
        assert probe.node.count_publishers(topic) + probe.node.count_subscribers(topic) == 0


@needs_packages("ros2param")
def test_dumped_parameters_load_into_the_running_node_and_start_another(start, tmp_path):
    def ros2_param(verb, *arguments):
        command = start("ros2", "param", verb, "--no-daemon", "--spin-time", "3", "/localizer", *arguments)
        assert command.wait() == 0
        return "\n".join(line for line in command.output.splitlines() if not line.startswith("[WARN]"))  # ROS's log

    node = start(*node_command("localizer", SITE, **{"odometry.rotation_noise": "1.0e-5"}))
    node.wait_for("no snapshots")
    dump = Path(tmp_path, "dump.yaml")
    dump.write_text(ros2_param("dump"))
    assert "max_paths: null" in dump.read_text()
    refused = [line for line in ros2_param("load", dump).splitlines() if "successful" not in line]
    assert [line for line in refused if "start_type_description_service" not in line] == []  # ROS's own, read-only

    dump.write_text(ros2_param("dump"))
    node.stop()
    start(*node_command("localizer", dump)).wait_for("no snapshots")

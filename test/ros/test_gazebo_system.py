"""The plugin inside a real gz-sim server."""

import os
import re
import shutil
import subprocess
import uuid

import numpy as np
import pytest

from tool_support import assert_clean_exit, needs_packages, truth_from

# isort: split
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, Vector3
from nav_msgs.msg import Odometry

from drive_support import errors_of
from pml_localization.core.messages import SECOND
from pml_localization.inputs.conversion import pose_from, stamp_ns
from pml_localization.msg import ArraySnapshot
from pml_localization.simulation.scenarios import WAREHOUSE
from processes import PATIENCE, ROOT, launch_command

WORLDS = ROOT / "worlds"


def has_gazebo():
    """Harmonic, which is version 8, or later."""
    if not shutil.which("gz"):
        return False
    versions = subprocess.run(["gz", "sim", "--versions"], capture_output=True, text=True).stdout
    return any(int(major) >= 8 for major in re.findall(r"^(\d+)\.", versions, re.MULTILINE))


pytestmark = pytest.mark.skipif(not has_gazebo(), reason="gz-sim 8 or later is not installed")


@pytest.fixture(autouse=True)
def own_gazebo(monkeypatch):
    monkeypatch.setenv("GZ_PARTITION", uuid.uuid4().hex)
    monkeypatch.setenv("GZ_SIM_RESOURCE_PATH", str(WORLDS), prepend=os.pathsep)


def plugin(**settings):
    elements = {"module_name": "pml_localization.ros.gazebo_system", "site": WAREHOUSE} | settings
    body = "".join(f"<{name}>{text}</{name}>" for name, text in elements.items())
    loader = "filename='gz-sim-python-system-loader-system' name='gz::sim::systems::PythonSystemLoader'"
    return f"<plugin {loader}>{body}</plugin>"


def mast(name, x, inside=""):
    return f"<model name='{name}'><static>1</static><pose>{x} 9 1 0 0 0</pose><link name='top'/>{inside}</model>"


def ask(service, kind, request):
    command = ["gz", "service", "-s", f"/world/warehouse/{service}", "--reqtype", f"gz.msgs.{kind}", "--req", request]
    command += ["--reptype", "gz.msgs.Boolean", "--timeout", str(PATIENCE * 1000)]
    assert "true" in subprocess.run(command, capture_output=True, text=True).stdout


def spawn(model):
    ask("create", "EntityFactory", f'''sdf: "<sdf version='1.9'>{model}</sdf>"''')


def stamps(snapshots):
    return np.array([stamp_ns(each.header.stamp) for each in snapshots])


@needs_packages("ros2launch", "ros_gz_bridge", "robot_localization")
def test_the_localizer_finds_the_moving_robot(start, probe):
    launch = start(*launch_command("gazebo.launch.py", gui=False, rviz=False, namespace="one"))
    truth = probe.collect(Odometry, "one/ground_truth")
    fused = probe.collect(Odometry, "one/odometry/global")
    poses = probe.collect(PoseWithCovarianceStamped, "one/pml_pose")
    wheels = probe.publisher(Twist, "one/cmd_vel")
    probe.until(lambda: truth and fused and probe.node.count_subscribers("/one/snapshots"))
    speed = 1.0

    def shuttle():
        """Up and down the aisle that the robot starts in."""
        nonlocal speed
        north = truth[-1].pose.pose.position.y
        speed = 1.0 if north < 9 else -1.0 if north > 19 else speed
        wheels.publish(Twist(linear=Vector3(x=speed)))
        return north

    probe.until(lambda: shuttle() > 15)
    poses.clear()
    probe.until(lambda: shuttle() and len(poses) > 80)
    last = [pose_from(poses[-1]), pose_from(fused[-1])]
    probe.until(lambda: stamp_ns(truth[-1].header.stamp) > max(pose.stamp_ns for pose in last))
    radio_error, fused_error = errors_of(last, truth_from(truth))[0]
    print(f"{radio_error=:.2f} m, {fused_error=:.2f} m")
    assert max(radio_error, fused_error) < 1
    assert_clean_exit(launch)


@needs_packages("ros2launch", "ros_gz_bridge")
def test_of_two_launches_in_two_namespaces_only_the_commanded_robot_moves(start, probe):
    from tf2_msgs.msg import TFMessage

    names = ("driven", "parked")
    for name in names:
        start(*launch_command("gazebo.launch.py", gui=False, rviz=False, ekf=False, namespace=name))
    transforms = {name: probe.collect(TFMessage, f"{name}/tf") for name in names}
    wheels = probe.publisher(Twist, "driven/cmd_vel")

    def links_to(name, child):
        return [link for message in transforms[name] for link in message.transforms if link.child_frame_id == child]

    def distance_driven(name):
        return max((link.transform.translation.x for link in links_to(name, "base_link")), default=0)

    def drive_a_metre():
        wheels.publish(Twist(linear=Vector3(x=0.5)))
        return distance_driven("driven") > 1

    probe.until(lambda: all(links_to(name, "base_link") for name in names))
    probe.until(drive_a_metre)
    probe.until(lambda: all(links_to(name, "odom") for name in names))
    assert distance_driven("parked") < 0.01
    assert probe.node.count_publishers("/tf") + probe.node.count_publishers("/clock") == 0


@needs_packages("ros2launch", "ros_gz_bridge")
def test_the_simulator_node_stands_in_for_the_plugin(start, probe):
    launch = start(*launch_command("gazebo.launch.py", gui=False, rviz=False, ekf=False, plugin=False))
    snapshots = probe.collect(ArraySnapshot, "snapshots")
    probe.until(lambda: len({each.station_id for each in snapshots}) == 4)
    assert probe.node.count_publishers("/snapshots") == 1
    assert stamps(snapshots).max() < 1000 * SECOND  # simulated time
    assert_clean_exit(launch)


def test_two_robots_survive_a_late_spawn_a_pause_and_a_reset_and_bad_settings_are_named(start, probe, tmp_path):
    added = [
        mast("early", 10, plugin(link="top", namespace="early")),
        plugin(link="late::top", namespace="awaited", frame_id="antenna"),
        mast("misspelt", 12, plugin(lnk="top")),
        mast("lost", 14, plugin(link="top", site="absent.yaml")),
    ]
    world = tmp_path / "world.sdf"
    world.write_text((WORLDS / "warehouse.sdf").read_text().replace("</world>", "".join(added) + "</world>"))
    server = start("gz", "sim", "-s", "-r", world)
    early, late, awaited = (probe.collect(ArraySnapshot, f"{name}/snapshots") for name in ("early", "late", "awaited"))
    server.wait_for("Read 10 walls and 4 stations")
    for text in ("did you mean <link>", "<site>: there is no site file absent.yaml", "waiting for a link late::top"):
        server.wait_for(text)
    probe.until(lambda: early and stamps(early)[-1] > 2 * SECOND)
    assert not awaited

    latecomer = mast("late", 20, plugin(link="top", namespace="late"))
    spawn(latecomer)
    probe.until(lambda: len(late) > 8 and len(awaited) > 8)
    assert (late[0].header.frame_id, awaited[0].header.frame_id) == ("top", "antenna")
    assert {each.station_id for each in late} == {"west", "east", "south", "north"}

    ask("control", "WorldControl", "pause: true")
    ask("control", "WorldControl", "pause: false")
    count = len(early)
    probe.until(lambda: len(early) > count + 20)
    assert set(np.diff(stamps(early))) == {SECOND // 40}

    ask("control", "WorldControl", "reset: {all: true}")
    probe.until(lambda: np.diff(stamps(early)).min() < 0)
    probe.until(lambda: probe.node.count_publishers("/late/snapshots") == 0)  # a reset removes what was spawned
    late.clear()
    spawn(latecomer)
    probe.until(lambda: len(late) > 20)
    assert np.diff(stamps(late[-10:])).tolist() == [SECOND // 40] * 9
    assert server.stop() == 0

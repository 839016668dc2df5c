"""The executables as a user starts them: from files, through `ros2 launch`, and as the demo."""

import shutil
import signal
import sys
import time

import psutil
import pytest

from localizer_rig import as_ros  # skips without ROS

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters

from pml_localization.core.messages import Snapshot
from pml_localization.msg import ArraySnapshot
from pml_localization.simulation.scenarios import warehouse_drive
from processes import ROOT, demo_command, launch_command, needs_launch, node_command, wait_until

SITE = ROOT / "config" / "warehouse.yaml"
NO_THREAD_VARIABLES = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"])
SMALL_SITE = """/**:
  ros__parameters:
    array: {shape: linear, count: 8, spacing: 0.025, mount: [0, 0, 1, 0]}
    stations:
      7: {position: [0, 5, 2]}
"""


def parameter(probe, node, name):
    return probe.call(GetParameters, f"{node}/get_parameters", names=[name]).values[0]


def signal_until_it_ends(node, number):
    """Returns the exit status. `ros2 launch` repeats a terminal's signal, and so do people."""
    while node.running:
        node.popen.send_signal(number)
        time.sleep(0.005)
    return node.wait()


def complaints(node):
    return [line for line in node.output.splitlines() if not line.startswith("[INFO]")]


def test_the_demo_localizes(start):
    """It ends 1 s after the first pose. .ci/run has the demo at its full length."""
    demo = start(*demo_command(tracking_time=1))
    process = psutil.Process(demo.popen.pid)
    wait_until(lambda: len(process.children()) == 2)
    nodes = process.children()
    assert demo.wait() == 0
    assert "Localized: the RMS error is" in demo.output
    assert not any(node.is_running() for node in nodes)


def test_ctrl_c_ends_the_node_quietly_while_it_prepares_its_floor_plan(start, tmp_path):
    saved_pose = shutil.copy(ROOT / "test/stored/0.2/saved_pose.json", tmp_path)
    node = start(*node_command("localizer", SITE, saved_pose_file=saved_pose))
    node.wait_for("Starting from the saved pose")  # the plan is next
    assert signal_until_it_ends(node, signal.SIGINT) == 0
    assert not complaints(node)


def test_a_file_is_read_as_meant_its_warning_is_logged_and_sigterm_adds_none(start, probe, tmp_path):
    text = (
        SMALL_SITE.replace("/**", "/robot/localizer").replace("0.025", "25")
        + "    calibration.carrier_frequency: 868e6\n    max_paths: null\n"
    )
    (tmp_path / "site.yaml").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    node = start(*node_command("localizer", tmp_path / "site.yaml", namespace="/robot"))
    node.wait_for("no snapshots")
    assert list(parameter(probe, "/robot/localizer", "stations.7.position").double_array_value) == [0, 5, 2]
    assert parameter(probe, "/robot/localizer", "calibration.carrier_frequency").double_value == 868e6
    assert signal_until_it_ends(node, signal.SIGTERM) == 0
    assert all("millimetres" in line for line in complaints(node))
    assert complaints(node)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("    stations", "    search_area: [0, 10000, 0, 10000]\n    stations", "the limit is 2000 m"),
        ("[0, 5, 2]", "[0, 5.5, 2]", "write 5 as 5.0"),
        ("    array", "\tarray", "not tabs"),
        ("/**", "/robot/localizer", "none for /refused/localizer"),
    ],
    ids=["beyond a limit", "mixed list", "tab", "another namespace"],
)
def test_a_bad_file_is_refused_by_name(refusal, tmp_path, old, new, named):
    """One fault for each stage that can refuse a file. test/config has the others."""
    (tmp_path / "site.yaml").write_text(SMALL_SITE.replace(old, new))
    # The refused node's lifecycle services stay in this process, where Nav2's manager would find them in later tests.
    assert named in refusal(node_command("localizer", tmp_path / "site.yaml", namespace="/refused"))


def test_a_node_keeps_linear_algebra_to_one_thread_and_ends_on_a_misspelt_key_with_no_traceback(start, tmp_path):
    """OpenBLAS reads how many threads to start only as NumPy loads it."""
    script = (
        "import os, sys\n"
        "from pml_localization.ros.__main__ import localizer\n"
        "def on_event(event, arguments):\n"
        "    if event == 'import' and arguments[0] == 'numpy':\n"
        "        print('threads:', os.environ.get('OPENBLAS_NUM_THREADS'))\n"
        "sys.addaudithook(on_event)\n"
        "sys.exit(localizer())"
    )
    site = tmp_path / "site.yaml"
    site.write_text(SMALL_SITE.replace("spacing", "spaceing"))
    node = start(sys.executable, "-c", script, "--ros-args", "--params-file", site, **NO_THREAD_VARIABLES)
    assert node.wait() == 1
    assert node.output.startswith("threads: 1")
    assert "did you mean array.spacing?" in node.output
    assert "Traceback" not in node.output


@needs_launch
def test_the_launch_file_takes_a_namespace_and_topic_names(start, probe):
    topics = {"snapshots_topic": "radio/bursts", "odom_topic": "/wheels", "pose_topic": "where"}
    command = launch_command("localization.launch.py", params_file=SITE, namespace="a", use_sim_time="true", **topics)
    launch = start(*command)
    poses = probe.collect(PoseWithCovarianceStamped, "/a/where")
    reports = probe.collect(DiagnosticArray, "/diagnostics")
    snapshots = probe.publisher(ArraySnapshot, "/a/radio/bursts")
    odometry = probe.publisher(Odometry, "/wheels")
    messages = iter(warehouse_drive())

    def feed():
        message = next(messages)
        (snapshots if isinstance(message, Snapshot) else odometry).publish(as_ros(message))
        return poses and reports

    probe.until(feed)
    assert reports[0].status[0].name == "a/localizer: localization"
    assert parameter(probe, "/a/localizer", "use_sim_time").bool_value
    assert launch.stop() == 0
    assert "process has finished cleanly" in launch.output
    assert "Traceback" not in launch.output

"""For tests that run robot_localization, Gazebo and the like. Importing this skips the test where ROS is missing."""

import os
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest

import ros_support  # noqa: F401

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from rcl_interfaces.srv import GetParameters

from pml_localization.inputs.conversion import odometry_from
from processes import wait_until


def needs_packages(*names):
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    index = "share/ament_index/resource_index/packages"
    missing = [name for name in names if not any(Path(prefix, index, name).exists() for prefix in prefixes)]
    return pytest.mark.skipif(bool(missing), reason=f"not installed: {', '.join(missing)}")


def child_process(launch, name):
    """The process of a launch whose command line holds `name`."""
    parent = psutil.Process(launch.popen.pid)
    return wait_until(lambda: next((each for each in parent.children() if name in " ".join(each.cmdline())), None))


def uses_sim_time(probe, node):
    return probe.call(GetParameters, f"{node}/get_parameters", names=["use_sim_time"]).values[0].bool_value


def errors_among(reports):
    entries = [entry for report in reports for entry in report.status]
    return [f"{entry.name}: {entry.message}" for entry in entries if entry.level == DiagnosticStatus.ERROR]


def truth_from(messages):
    stamps, *columns = np.array([[pose.stamp_ns, pose.x, pose.y] for pose in map(odometry_from, messages)]).T
    return lambda stamp: np.array([np.interp(stamp, stamps, column) for column in columns])


def assert_clean_exit(launch):
    # Without a terminal, `ros2 launch` passes Ctrl-C on itself, and a second one would kill ekf_node as it ends.
    launch.popen.send_signal(signal.SIGINT)
    assert launch.wait() == 0
    assert "process has died" not in launch.output
    assert "Traceback" not in launch.output

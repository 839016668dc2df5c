"""For tests that run robot_localization, Gazebo and the like. Importing this skips the test where ROS is missing."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest

import ros_support  # noqa: F401
from pml_localization.inputs.conversion import odometry_from


def needs_packages(*names):
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    index = "share/ament_index/resource_index/packages"
    missing = [name for name in names if not any(Path(prefix, index, name).exists() for prefix in prefixes)]
    return pytest.mark.skipif(bool(missing), reason=f"not installed: {', '.join(missing)}")


def truth_from(messages):
    stamps, *columns = np.array([[pose.stamp_ns, pose.x, pose.y] for pose in map(odometry_from, messages)]).T
    return lambda stamp: np.array([np.interp(stamp, stamps, column) for column in columns])


def assert_clean_exit(launch):
    # Without a terminal, `ros2 launch` passes Ctrl-C on itself, and a second one would kill ekf_node as it ends.
    launch.popen.send_signal(signal.SIGINT)
    assert launch.wait() == 0
    assert "process has died" not in launch.output
    assert "Traceback" not in launch.output

"""For tests that run robot_localization, Gazebo and the like. Importing this skips the test where ROS is missing."""

import os
import re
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

_REPEAT_PERIOD = 0.3  # s between requests


def needs_packages(*names):
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    index = "share/ament_index/resource_index/packages"
    missing = [name for name in names if not any(Path(prefix, index, name).exists() for prefix in prefixes)]
    return pytest.mark.skipif(bool(missing), reason=f"not installed: {', '.join(missing)}")


def child_process(launch, name):
    """The process of a launch whose command line holds `name`."""
    parent = psutil.Process(launch.popen.pid)
    return wait_until(lambda: next((each for each in parent.children() if name in " ".join(each.cmdline())), None))


def is_set(probe, node, parameter):
    """Asks again and again, since on a busy machine a server drops its answer to a client that it has not yet found."""
    client = probe.node.create_client(GetParameters, f"{node}/get_parameters")
    probe.until(client.service_is_ready)
    responses = []
    timer = probe.node.create_timer(
        _REPEAT_PERIOD, lambda: responses.append(client.call_async(GetParameters.Request(names=[parameter])))
    )
    answered = probe.until(lambda: [response for response in responses if response.done()])
    probe.node.destroy_timer(timer)
    return answered[0].result().values[0].bool_value


def errors_among(reports):
    entries = [entry for report in reports for entry in report.status]
    return [f"{entry.name}: {entry.message}" for entry in entries if entry.level == DiagnosticStatus.ERROR]


def truth_from(messages):
    """A function from a stamp to x and y, interpolated between `Odometry` messages."""
    poses = [odometry_from(message) for message in messages]
    stamps = [pose.stamp_ns for pose in poses]
    x = [pose.x for pose in poses]
    y = [pose.y for pose in poses]
    return lambda stamp: np.array([np.interp(stamp, stamps, x), np.interp(stamp, stamps, y)])


def assert_clean_exit(launch):
    """No process has died so far, and ours end well on Ctrl-C. Those of other packages now and then do not."""
    assert "process has died" not in launch.output
    launch.popen.send_signal(signal.SIGINT)
    assert launch.wait() == 0
    assert not re.search(r"\[(localizer|ekf_feeder|radio_simulator|sdr_driver)-\d+\]: process has died", launch.output)
    assert "Traceback" not in launch.output

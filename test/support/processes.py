"""Real processes for tests. Nothing here waits for a fixed time."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PATIENCE = 90  # s; only a failing test waits this long

needs_launch = pytest.mark.skipif(
    not (shutil.which("ros2") and find_spec("launch_ros")), reason="`ros2 launch` is not installed"
)


def wait_until(condition, pause=lambda: time.sleep(0.02), timeout=PATIENCE):
    """The first true result of `condition`."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still waiting after {timeout} s"
        pause()
    return result


def node_command(name, *files, namespace=None, **parameters):
    """Runs one of the package's nodes. Pass dotted names as `**{"array.count": 8}`."""
    command = [sys.executable, "-m", "pml_localization.ros", name, "--ros-args"]
    for file in files:
        command += ["--params-file", file]
    for key, value in parameters.items():
        command += ["-p", f"{key}:={value}"]
    return [*command, "-r", f"__ns:={namespace}"] if namespace else command


def demo_command(tracking_time=10):
    """`pml-localization demo`, which reports ten times as often, and ends so many seconds after the first pose.

    The first poses are rough, and so few of them are held to a wider limit than the full demo's.
    """
    script = (
        "from pml_localization.cli.main import main\n"
        "from pml_localization.ros import evaluator\n"
        "evaluator._REPORT_PERIOD /= 10\n"
        f"evaluator._TRACKING_TIME_NS = {tracking_time} * 10**9\n"
        "evaluator._LARGEST_ERROR *= 3\n"
        "exit(main())"
    )
    return [sys.executable, "-c", script, "demo"]


def launch_command(file, **arguments):
    return ["ros2", "launch", ROOT / "launch" / file, *(f"{key}:={value}" for key, value in arguments.items())]


class Process:
    """In a process group of its own. A variable of `environment` that is None is taken away."""

    def __init__(self, command, log, environment):
        variables = {key: value for key, value in (os.environ | environment).items() if value is not None}
        self._log = log
        with log.open("w") as output:
            self.popen = subprocess.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=variables | {"PYTHONUNBUFFERED": "1", "ROS_LOG_DIR": str(log.parent / "ros_log")},
                start_new_session=True,
                # A shell's background job ignores Ctrl-C, and would hand that on.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    @property
    def running(self):
        return self.popen.poll() is None

    def wait_for(self, text):
        wait_until(lambda: text in self.output or not self.running)
        assert text in self.output, self.output

    def wait(self):
        """The exit status."""
        return self.popen.wait(PATIENCE)

    def stop(self, number=signal.SIGINT):
        """Signals the whole group, as a terminal does, and returns the exit status."""
        os.killpg(self.popen.pid, number)
        return self.wait()

    def kill(self):
        with suppress(ProcessLookupError):
            if self.running:
                os.killpg(self.popen.pid, signal.SIGINT)  # a killed node leaves its shared memory behind
                with suppress(subprocess.TimeoutExpired):
                    self.popen.wait(10)
            os.killpg(self.popen.pid, signal.SIGKILL)
        self.popen.wait()
        print(self.output[-4000:])  # pytest shows it when the test has failed

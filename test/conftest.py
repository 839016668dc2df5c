"""Keeps every test's traffic on this machine and apart from other runs. Skips tests that lack an optional package."""

import gc
import os
import pickle
import signal
import socket
import sys
from functools import partial
from pathlib import Path

import pytest

from pml_localization.core.threads import use_one_thread
from pml_localization.ros.__main__ import keep_traffic_local

# Not pytest's option `pythonpath`, which the pytest of Ubuntu 22.04 lacks.
sys.path.insert(0, str(Path(__file__).with_name("support")))

_PIP_ONLY = {"backports", "collada", "lz4", "rosbags", "sigmf", "trimesh"}  # rosdep does not install these
_FIRST_LOCK_PORT = 22119  # as ROS's own domain_coordinator has it


def _reserve_domain():
    """A port on loopback stands for each domain id, and is held for as long as the tests run."""
    for domain in range(30, 100):
        lock = socket.socket()
        try:
            lock.bind(("127.0.0.1", _FIRST_LOCK_PORT + domain))
        except OSError:
            lock.close()
        else:
            return domain, lock
    raise RuntimeError("every ROS domain id is taken by another test run")


use_one_thread()
_domain, _lock = _reserve_domain()
os.environ.update(ROS_DOMAIN_ID=str(_domain), GZ_IP="127.0.0.1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or else each process that a test starts compiles the package anew
keep_traffic_local()
# Once glibc has freed a block this large, it keeps freed memory for the next arrays, which spares many page faults.
bytes(30_000_000)


def pytest_unconfigure():
    _lock.close()


def _reason_to_skip(error):
    """For an error that comes of importing a pip-only package that is absent; otherwise None."""
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and (error.name or "").partition(".")[0] in _PIP_ONLY:
            return f"{error.name} is not installed"
        error = error.__context__
    return None


def _skip_if_a_package_is_absent(report, call, path):
    if report.failed and call.excinfo and (reason := _reason_to_skip(call.excinfo.value)):
        report.outcome = "skipped"
        report.longrepr = (str(path), 1, f"Skipped: {reason}")


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report(collector):
    report = (yield).get_result()
    _skip_if_a_package_is_absent(report, report.call, collector.nodeid)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    _skip_if_a_package_is_absent((yield).get_result(), call, item.location[0])


@pytest.hookimpl(hookwrapper=True)
def pytest_collection():
    """What the test files import stays to the end, so the garbage collector need not go through it again and again."""
    gc.disable()
    yield
    gc.freeze()
    gc.enable()


@pytest.fixture(scope="session", autouse=True)
def _trace_each_floor_plan_once():
    """Many tests use the demo's plan and stations. Tracing is seeded, and nothing changes its tables afterwards."""
    from pml_localization.estimators.tracking import propagation

    trace_plan = propagation.trace_plan
    traced = {}

    def trace_once(*arguments, **keywords):
        key = pickle.dumps((arguments, keywords))
        if key not in traced:
            traced[key] = trace_plan(*arguments, **keywords)
        return traced[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(propagation, "trace_plan", trace_once)
        yield


@pytest.fixture
def undrawn(monkeypatch):
    """For tests that do not look at a picture. It is built, but rendering it would take most of their time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())


@pytest.fixture
def probe():
    """A real node in the test's process, to listen and talk to the nodes under test."""
    from ros_support import Probe

    with Probe() as probe:
        yield probe


@pytest.fixture
def rig(probe, monkeypatch):
    """Makes a `Rig`. The node's limits in wall time are lifted, since a busy machine would meet them."""
    from localizer_rig import Rig

    monkeypatch.setattr("pml_localization.ros.interface._SNAPSHOT_MAX_AGE", 1e3)
    monkeypatch.setattr("pml_localization.ros.interface._SILENCE", 1e3)
    monkeypatch.setattr("pml_localization.ros.diagnostics.PERIOD", 0.1)
    return partial(Rig, probe)


@pytest.fixture
def refusal(monkeypatch, capfd):
    """Runs the `node_command` of a node that must refuse to start, without a new process. Returns what it printed."""
    import ros_support  # noqa: F401  (skips without ROS)
    from pml_localization.ros.__main__ import STOP_SIGNALS, start

    def refusal(command):
        name, *arguments = map(str, command[command.index("--ros-args") - 1 :])
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        assert start(name) == 1
        return capfd.readouterr().err

    handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    yield refusal
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.fixture
def start(tmp_path):
    """Starts a command as a `Process`, and ends whatever is left of it after the test."""
    from processes import Process

    processes = []

    def start(*command, **environment):
        processes.append(Process(command, tmp_path / f"process{len(processes)}.log", environment))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()

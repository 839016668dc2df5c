"""Keeps every test's traffic on this machine and apart from other test runs."""

import os
import socket
from functools import partial

import pytest

from pml_localization.core.threads import use_one_thread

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
os.environ.update(ROS_DOMAIN_ID=str(_domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", GZ_IP="127.0.0.1")
os.environ.pop("ROS_STATIC_PEERS", None)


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

    monkeypatch.setattr("pml_localization.ros.wiring._SNAPSHOT_PATIENCE", 1e3)
    monkeypatch.setattr("pml_localization.ros.wiring._SILENCE", 1e3)
    monkeypatch.setattr("pml_localization.ros.diagnostics.PERIOD", 0.1)
    return partial(Rig, probe)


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

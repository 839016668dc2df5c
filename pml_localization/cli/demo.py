"""`pml-localization demo`: the simulator and the localizer as two processes, and their error over DDS."""

import argparse
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import PmlError
from ..ros.__main__ import keep_traffic_local, require_ros
from ..simulation.scenarios import WAREHOUSE
from ..world.locate import locate

_GRACE = 10  # s that a node has to end


def add_arguments(_parser: argparse.ArgumentParser) -> None:
    """It has none."""


def run(_arguments: argparse.Namespace) -> int:
    require_ros()
    from ..ros.referee import Referee
    from ..ros.running import run_node

    # Nothing leaves this machine, and nothing reaches a robot that runs on it.
    keep_traffic_local()
    namespace = f"/pml_demo_{os.getpid()}"
    print("A simulated robot drives through a warehouse. The localizer is told neither its place nor its heading.")
    with _node("localizer", namespace) as localizer, _node("radio_simulator", namespace) as simulator:

        def check_processes() -> None:
            for name, process in (("localizer", localizer), ("radio_simulator", simulator)):
                if process.poll():
                    raise PmlError(f"{name} ended with status {process.returncode}")

        return run_node(lambda: Referee(namespace, check_processes))


@contextmanager
def _node(name: str, namespace: str) -> Iterator[subprocess.Popen[bytes]]:
    options = ["--params-file", str(locate(WAREHOUSE)), "--log-level", "error"]
    for rule in (f"__ns:={namespace}", "/tf:=tf", "/diagnostics:=diagnostics"):
        options += ["--remap", rule]
    process = subprocess.Popen([sys.executable, "-m", "pml_localization.ros", name, "--ros-args", *options])
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(_GRACE)
        except subprocess.TimeoutExpired:
            process.kill()

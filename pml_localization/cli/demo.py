"""`pml-localization demo`: the simulator and the localizer as two processes, and their error over DDS."""

import argparse
import logging
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import PmlError
from ..ros.__main__ import keep_traffic_local, require_ros
from ..simulation.scenarios import WAREHOUSE, Site, read_site_file
from ..world.locate import require
from .main import SIGNAL_STATUS

_log = logging.getLogger(__name__)

_GRACE = 10  # s that a node gets to end, before it is killed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", metavar="YAML", help="a site file with simulation.route, in place of the demo's warehouse"
    )


def run(arguments: argparse.Namespace) -> int:
    require_ros()
    from ..ros.evaluator import Evaluator
    from ..ros.running import run_node

    # Nothing leaves this machine, and nothing reaches a robot that runs on it.
    keep_traffic_local()
    namespace = f"/pml_demo_{os.getpid()}"
    site_file = require(arguments.config or WAREHOUSE, "site")
    if arguments.config:
        _check_site(arguments.config, namespace)
        print(f"A simulated robot drives along the route of {arguments.config}.")
    else:
        print("A simulated robot drives through a warehouse. The localizer is told neither its place nor its heading.")
    with (
        _node("localizer", namespace, site_file) as localizer,
        _node("radio_simulator", namespace, site_file) as simulator,
    ):

        def check_processes() -> None:
            for name, process in (("localizer", localizer), ("radio_simulator", simulator)):
                if process.poll():
                    raise PmlError(f"{name} ended with status {process.returncode}")

        with _received_signals() as signals:
            status = run_node(lambda: Evaluator(namespace, check_processes))
        # A node that is stopped exits with 0, but a command that is stopped has not succeeded.
        return SIGNAL_STATUS + signals[0] if signals else status


def _check_site(file: str, namespace: str) -> None:
    """Says what was read, and refuses a bad site before any node starts."""
    site = Site.from_parameters(read_site_file(file, namespace))
    next(iter(site.drive()))  # its first message needs the route and the mount
    site.report(_log)


@contextmanager
def _received_signals() -> Iterator[list[int]]:
    """Afterwards the list holds their numbers, whichever handlers took them."""
    signals: list[int] = []
    reader, writer = socket.socketpair()
    with reader, writer:
        reader.setblocking(False)
        writer.setblocking(False)
        earlier = signal.set_wakeup_fd(writer.fileno())
        try:
            yield signals
        finally:
            signal.set_wakeup_fd(earlier)
        with suppress(BlockingIOError):
            signals.extend(reader.recv(1))


@contextmanager
def _node(name: str, namespace: str, site_file: Path) -> Iterator[subprocess.Popen[bytes]]:
    options = ["--params-file", str(site_file), "--log-level", "error"]
    for setting in ("use_sim_time:=false", "simulation.follow:=false"):  # no other simulator takes part
        options += ["--param", setting]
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

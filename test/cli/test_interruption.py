"""An interrupted command exits with 128 plus the signal's number. `replay` and its output are in test_replay.py."""

import signal
import sys

import psutil
import pytest

from processes import demo_command, wait_until

RUN_MAIN = "from pml_localization.cli.main import main; exit(main())"


def children_of(command, count):
    return wait_until(lambda: len(children := psutil.Process(command.popen.pid).children()) >= count and children)


def test_the_demo_reports_the_signal_and_ends_its_nodes(start):
    pytest.importorskip("rclpy")
    demo = start(*demo_command())
    demo.wait_for(" s  ")
    nodes = children_of(demo, 2)
    assert demo.stop(signal.SIGINT) == 130
    assert not any(node.is_running() for node in nodes)


def test_the_study_reports_the_signal_and_leaves_no_table(start, tmp_path):
    study = start(sys.executable, "-c", RUN_MAIN, "study", "--jobs", 2, "--output", tmp_path / "study")
    children_of(study, 2)  # a worker, and the resource tracker of multiprocessing
    assert study.stop(signal.SIGTERM) == 143
    assert not list((tmp_path / "study").iterdir())

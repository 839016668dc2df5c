"""What lets the package work on a stock ROS installation, from Humble on. .ci/colcon and .ci/humble run it there."""

import ast
import re
import sys
from importlib import import_module
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).parents[1]
PIP_NAMES = {"pil": "pillow", "yaml": "pyyaml", "zmq": "pyzmq"}  # where they differ from rosdep's


def rosdep_keys():
    return {element.text for element in ElementTree.parse(ROOT / "package.xml").getroot() if "depend" in element.tag}


def test_rosdep_needs_no_pip_key():
    """Its pip installer refuses to run on Ubuntu 24.04."""
    assert "python3-numpy" in rosdep_keys()
    assert not [key for key in rosdep_keys() if key.endswith("-pip")]


@pytest.mark.parametrize("ubuntu", ["22.04", "24.04"])
def test_ci_installs_just_the_libraries_that_rosdep_does(ubuntu):
    libraries = [key.removeprefix("python3-") for key in rosdep_keys() if key.startswith("python3-")]
    pinned = re.findall(r"^(\w+)==", (ROOT / f".ci/ubuntu-{ubuntu}.txt").read_text(), re.MULTILINE)
    assert set(pinned) == {PIP_NAMES.get(name, name) for name in libraries}


@pytest.fixture
def without_rosbags():
    """Our package is imported anew, and rosbags cannot be. The other libraries stay loaded, which saves seconds."""

    def unload():
        names = [name for name in sys.modules if name.partition(".")[0] in ("pml_localization", "rosbags")]
        return {name: sys.modules.pop(name) for name in names}

    loaded = unload()
    sys.modules["rosbags"] = None  # which makes its import fail
    yield
    unload()
    sys.modules.update(loaded)


def test_without_rosbags_the_commands_that_read_a_bag_say_how_to_get_it_and_the_others_load(without_rosbags, capsys):
    cli = import_module("pml_localization.cli.main")
    for command in ("coverage", "demo", "study"):
        assert cli.command_parser(command).get_default("run")
    for command in ("replay", "inspect", "calibrate", "convert"):
        assert cli.main([command, "bag"]) == 1
        assert re.search(f"{command} needs .* `pip install rosbags`", capsys.readouterr().err)


def test_no_internals_of_rclpy_are_used():
    """They differ between distributions."""
    files = [*ROOT.glob("pml_localization/ros/*.py"), *ROOT.glob("launch/*.py")]
    used = set()
    for file in files:
        tree = ast.parse(file.read_text("utf-8"))
        attributes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
        own = {
            node.attr for node in attributes if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
        }
        own |= {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
        used |= {ast.unparse(node) for node in attributes if re.match("_[a-z]", node.attr) and node.attr not in own}
        used |= {node.module for node in ast.walk(tree) if "rclpy.impl" in (getattr(node, "module", None) or "")}
    assert used == {"os._exit"}

"""Keeps docs/reference.md in step with the code."""

import ast
import re
import runpy
from pathlib import Path

from pml_localization import load_config
from pml_localization.config.declaration import declared
from pml_localization.config.reader import SETTINGS_CLASSES

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "reference.md").read_text("utf-8")


def interfaces(file):
    """Name and type from each call that takes a message or service class and then a name."""
    nodes = list(ast.walk(ast.parse(file.read_text())))
    imports = [
        node for node in nodes if isinstance(node, ast.ImportFrom) and (node.module or "")[-3:] in ("msg", "srv")
    ]
    types = {
        name.name: f"{'pml_localization/' * bool(each.level)}{each.module.replace('.', '/')}/{name.name}"
        for each in imports
        for name in each.names
    }
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        match call.args:
            case [ast.Name(kind), ast.Constant(str(name)), *_] if kind in types:
                yield name, types[kind]


def test_the_generated_tables_are_up_to_date():
    refreshed = runpy.run_path(str(ROOT / "docs" / "generate_reference.py"))["refreshed"]
    assert refreshed(PAGE) == PAGE, "run python docs/generate_reference.py"


def test_every_parameter_is_listed():
    assert not [each.name for cls in SETTINGS_CLASSES for each in declared(cls) if f"| `{each.name}` |" not in PAGE]


def test_the_topics_and_services_are_those_of_the_nodes():
    listed = set(re.findall(r"^\| (?:in|out|service|client) \| `([^`]+)` \| `([^`]+)` \|", PAGE, re.MULTILINE))
    files = set(ROOT.glob("pml_localization/ros/*.py")) - {ROOT / "pml_localization/ros/evaluator.py"}  # inside `demo`
    in_code = {each for file in files for each in interfaces(file)}
    assert listed == in_code | {("bond", "bond/msg/Status")}  # which bondpy itself opens


def test_each_launch_file_is_listed_with_what_it_includes():
    listed = dict(re.findall(r"^\| `(\w+\.launch\.py)` \| [^`|][^|]*\| `?([\w.]*)[^|]*\|$", PAGE, re.MULTILINE))
    includes = {file.name: re.findall(r"(\w+\.launch\.py)\"", file.read_text()) for file in ROOT.glob("launch/*.py")}
    assert listed == {name: ", ".join(included) for name, included in includes.items()}


def test_the_example_file_is_a_valid_site(tmp_path):
    (tmp_path / "site.yaml").write_text(re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1])
    assert list(load_config(tmp_path / "site.yaml").stations) == ["gate", "dock"]

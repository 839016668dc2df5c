"""The package's folders form layers: none imports one that imports it back."""

import ast
import re
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "pml_localization"


def statements(node):
    """At any depth. Unlike `ast.walk` it leaves out expressions, which are most of a file and hold no import."""
    for field in ("body", "orelse", "handlers", "finalbody", "cases"):
        for child in getattr(node, field, ()):
            yield child
            yield from statements(child)


@cache
def imported_modules(file):
    package = ".".join(file.relative_to(PACKAGE.parent).parts[:-1])
    modules = []
    for node in statements(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            modules += [f"{source}.{alias.name}" for alias in node.names]
    return modules


@cache
def imports_by_folder():
    """A module at the top counts as a folder. The package's `__init__` only exports names."""
    graph = {}
    for file in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        folder = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        ours = [name.split(".")[1] for name in imported_modules(file) if name.startswith("pml_localization.")]
        graph.setdefault(folder, set()).update(set(ours) - {folder})
    return graph


def test_no_folders_import_each_other_in_a_circle():
    order = list(TopologicalSorter(imports_by_folder()).static_order())  # raises CycleError, naming the circle
    assert order.index("core") < order.index("config") < order.index("localizer") < order.index("cli")


def test_the_architecture_page_lists_the_folders_in_the_order_of_their_imports():
    page = (PACKAGE.parent / "docs/architecture.md").read_text("utf-8")
    first_cells = " ".join(re.findall(r"^\| (`[^|]*)\|", page, re.MULTILINE))
    listed = re.findall(r"`(\w+)(?:/|\.py)`", first_cells)
    for folder, imported in imports_by_folder().items():
        assert imported - {"msg"} <= set(listed[: listed.index(folder)]), folder


def test_only_the_folder_ros_imports_rclpy():
    files = [file for file in PACKAGE.rglob("*.py") if any(name.startswith("rclpy") for name in imported_modules(file))]
    assert {file.parent.name for file in files} == {"ros"}


def test_config_imports_nothing_above_it():
    assert imports_by_folder()["config"] <= {"core", "errors", "world"}

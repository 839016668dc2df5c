"""The package's folders form layers: none imports one that imports it back."""

import ast
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "pml_localization"


def imported_modules(file):
    package = ".".join(file.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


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


def test_config_imports_nothing_above_it():
    assert imports_by_folder()["config"] <= {"core", "errors", "world"}

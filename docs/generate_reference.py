"""Rewrites the generated parts of reference.md from the code: `python docs/generate_reference.py`."""

import argparse
import ast
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from pml_localization.cli.main import COMMANDS, command_parser
from pml_localization.config.declaration import Setting, declared
from pml_localization.config.reader import SETTINGS_CLASSES
from pml_localization.core import limits

PAGE = Path(__file__).with_name("reference.md")
_BLOCK = re.compile(r"(<!-- generated: (\w+)([\w ]*) -->\n).*?(<!-- end -->)", re.DOTALL)
_LIMITS = {
    "ELEMENTS": "Elements of an array",
    "SAMPLES": "Samples of each element in a snapshot",
    "SNAPSHOT_VALUES": "Elements times samples in a snapshot",
    "PATHS": "`max_paths`",
    "STATIONS": "Stations",
    "SEARCH_SIDE": "Side of the search area, in m",
    "COORDINATE": "Size of a coordinate, in m",
    "CARRIER": "Carrier frequency, in Hz",
    "WAITING_SNAPSHOTS": "Snapshots that wait for odometry; fewer for a large array. The oldest is dropped",
    "FLOOR_PLAN_CELLS": "Cells of a floor plan",
    "WORLD_BYTES": "Bytes of a world's SDF files, with each include counted",
    "MODELS": "Models in a world",
    "MESH_BYTES": "Bytes of a world's collision meshes together",
    "MESH_TRIANGLES": "Triangles of one mesh",
    "WALLS": "Walls that a world or a floor plan gives the simulator",
}


def refreshed(page: str) -> str:
    page = _BLOCK.sub(_generated, page)
    return re.sub(r"\n{3,}", "\n\n", page)


def _generated(block: re.Match[str]) -> str:
    """A block between its two markers, of which the first names the maker and its arguments."""
    makers: dict[str, Any] = {"parameters": _parameters, "limits": _limits, "launch": _launch, "commands": _commands}
    opening, maker, arguments, closing = block.groups()
    lines = makers[maker](*arguments.split())
    return "\n".join([opening, *lines, "", closing])


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    for row in [header, ["---"] * len(header), *rows]:
        yield "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |"


def _parameters(*class_names: str) -> Iterator[str]:
    """A setting that several classes declare stands with the first of them."""
    homes: dict[str, tuple[str, Setting]] = {}
    for cls in SETTINGS_CLASSES:
        for each in declared(cls):
            homes.setdefault(each.name, (cls.__name__, each))
    rows = [_parameter(each) for home, each in homes.values() if home in class_names]
    return _table(["Parameter", "Type", "Default", "Range", "Meaning"], rows)


def _parameter(each: Setting) -> list[str]:
    constraints = each.constraints
    kind = {float: "double", str: "string"}.get(each.kind, each.kind.__name__)
    if each.is_list:
        kind += f"[{' or '.join(map(str, constraints.lengths))}]"
    default = "" if each.default is None else f"`{_shown(each.default)}`"
    if each.required:
        default = "required"
    span = _span(constraints.limits) if constraints.limits else ", ".join(f"`{name}`" for name in constraints.choices)
    return [f"`{each.name}`", kind, default, f"{span} {constraints.unit}".strip(), constraints.description]


def _shown(value: Any) -> str:
    if isinstance(value, float) and abs(value) >= 1e6:
        return f"{value:g}".replace("e+0", "e").replace("e+", "e")
    return str(value).lower() if isinstance(value, bool) else str(value)


def _span(value: float | tuple[float, float]) -> str:
    ends = value if isinstance(value, tuple) else [value]
    return " to ".join(_shown(end).removesuffix(".0") for end in ends)


def _limits() -> Iterator[str]:
    rows = [[_LIMITS[name], _span(value)] for name, value in vars(limits).items() if name.isupper()]
    return _table(["Of", "Limit"], rows)


def _launch() -> Iterator[str]:
    """From the source, since `launch` comes only with a ROS installation."""
    rows = []
    for file in sorted((PAGE.parents[1] / "launch").glob("*.launch.py"), key=lambda file: file.name):
        calls = [node for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, ast.Call)]
        for call in sorted(calls, key=lambda call: call.lineno):
            function = ast.unparse(call.func)
            texts = [each.value for each in call.args if isinstance(each, ast.Constant)]
            if function == "DeclareLaunchArgument" and texts:
                given = {each.arg: getattr(each.value, "value", None) for each in call.keywords}
                rows.append([f"`{file.name}`", f"`{texts[0]}`", _launch_default(given), str(given["description"])])
            elif function == "where_installed":
                name, package, meaning = texts[:3]
                rows.append([f"`{file.name}`", f"`{name}`", f"`true` where {package} is installed", str(meaning)])
    return _table(["File", "Argument", "Default", "Meaning"], rows)


def _launch_default(keywords: dict[str | None, Any]) -> str:
    if "default_value" not in keywords:
        return "required"
    default = keywords["default_value"]
    if default is None:  # an expression, which in these files is the path of one of the demo's
        return "the demo's"
    return f"`{default}`" if default else ""


def _commands() -> Iterator[str]:
    for command, summary in COMMANDS.items():
        yield from ["", f"### `{command}`", "", summary, ""]
        if rows := [_argument(action) for action in command_parser(command)._actions if action.dest != "help"]:
            yield from _table(["Argument", "Meaning"], rows)


def _argument(action: argparse.Action) -> list[str]:
    value = "" if action.nargs == 0 else str(action.metavar or action.dest.upper())
    words = [*action.option_strings[:1], f"[{value}]" if action.nargs == "?" else value]
    usage = [f"`{' '.join(words).strip()}`"]
    if action.required and action.option_strings:
        usage.append("required")
    if isinstance(action, argparse._AppendAction):
        usage.append("repeatable")
    meaning = (action.help or "") % vars(action)
    return [", ".join(usage), meaning]


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text("utf-8")), "utf-8")

"""Reads ROS 2 parameter files without ROS, by the rules of rcl_yaml_param_parser.

Those are not YAML's: `868e6` is a number, `y` is true, and a key is always text.
"""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import yaml

from ..errors import ConfigError

_log = logging.getLogger(__name__)

# `ros2 param dump` writes null for a parameter with no value, and `ros2 param load` turns that into "None".
ABSENT_TEXTS = ("null", "None")

_MARKER = "ros__parameters"
_FLOOR_PLAN = "floor_plan"
_LARGEST_FILE = 4 << 20  # bytes; catches a bag that was given in place of a configuration
_LONGEST_INTEGER = 18  # characters that surely fit into 64 bits; ROS reads what does not as a double
_DEEPEST = 32  # levels of keys
# What pasting from a web page or a word processor leaves in a file, and how to mend it.
_PASTING_FAULTS = {
    rb"^ *\t": "indent with spaces, not tabs",
    b"\xc2\xa0": "retype its no-break spaces as plain ones",
    b"^```": "take out the lines of backticks",
}
_QUOTES = ("'", '"')
_BOOLEANS = {
    spelling: value
    for value, words in [(True, "y yes true on"), (False, "n no false off")]
    for word in words.split()
    for spelling in (word, word.title(), word.upper())
}
_INTEGER = re.compile(r"[-+]?(0[xX][0-9a-fA-F]+|0[0-7]*|[1-9][0-9]*)")
_REAL = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|\.?inf|infinity|\.?nan)", re.IGNORECASE)

Sections = dict[str, dict[str, Any]]  # the parameters under each heading, which is a pattern of node names


def read_parameters(paths: Iterable[str | PathLike[str]], node_name: str = "localizer") -> dict[str, Any]:
    """What the files give one node, by dotted name.

    As in ROS, sections apply in the order in which their headings first appear, and under one heading the later file
    wins. A name with no leading slash finds the node in whichever namespace the files put it.
    """
    files = [(Path(path), _read(Path(path))) for path in paths]
    if not node_name.startswith("/"):
        node_name = _full_name(node_name, [heading for _, sections in files for heading in sections])
    merged: Sections = {}
    latest: dict[str, tuple[Path, Any]] = {}  # of each parameter: the last file that gives it, and its value there
    for path, sections in files:
        matching = [heading for heading in sections if _matches(heading, node_name)]
        if not matching:
            headings = ", ".join(map(_rooted, sections))
            raise ConfigError(f"{path} has parameters for {headings} but none for {node_name}: put them under '/**:'")
        for heading in matching:
            merged.setdefault(heading, {}).update(sections[heading])
            latest |= {name: (path, value) for name, value in sections[heading].items()}

    parameters: dict[str, Any] = {}
    for section in merged.values():
        parameters |= section
    for name, (path, value) in latest.items():
        if value is not parameters[name] and value != parameters[name]:
            _log.warning(
                "%s: %s is overridden by a section whose heading first appears later, as in ROS: "
                "give all files the same heading, such as '/**:'",
                path,
                name,
            )
    return with_paths_resolved(parameters, [path for path, _ in files])


def with_paths_resolved(parameters: Mapping[str, Any], files: Sequence[str | PathLike[str]]) -> dict[str, Any]:
    """Looks for a relative `floor_plan` beside the last file that gives it, and else in the working directory.

    ROS hands a node the bare text, and a launched node's working directory is seldom the user's.
    """
    resolved = dict(parameters)
    given = parameters.get(_FLOOR_PLAN)
    if not isinstance(given, str) or given in ABSENT_TEXTS or not given or "://" in given:
        return resolved
    plan = Path.home() / given[2:] if given.startswith("~/") else Path(given)
    if not plan.is_absolute():
        folders = [Path(file).absolute().parent for file in files if _gives(Path(file), _FLOOR_PLAN, given)]
        candidates = [folder / plan for folder in [*folders[-1:], Path.cwd()]]
        existing = [candidate for candidate in candidates if candidate.exists()]
        plan = (existing or candidates)[0]
    resolved[_FLOOR_PLAN] = str(plan)
    return resolved


def _gives(path: Path, name: str, text: str) -> bool:
    try:
        leaves = [leaf for document in _documents(path) for leaf in _leaves(path, document, ())]
    except ConfigError:
        return False
    return any(keys[-1:] == (name,) and node.value == text for keys, node in leaves)


def _rooted(heading: str) -> str:
    return "/" + heading.lstrip("/")


def _matches(heading: str, node_name: str) -> bool:
    wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
    parts = (wildcards.get(part, "/" + re.escape(part)) for part in heading.lstrip("/").split("/"))
    return re.fullmatch("".join(parts), node_name) is not None


def _full_name(name: str, headings: list[str]) -> str:
    """The one node of this name that the headings speak of."""
    named: set[str] = set()
    guessed = {f"/{name}"}
    for heading in headings:
        namespace, _, last = _rooted(heading).rpartition("/")
        if last not in (name, "*", "**"):
            continue
        full_name = f"{namespace.replace('/**', '').replace('*', 'any')}/{name}"
        if "*" not in namespace and (namespace or last == name):
            named.add(full_name)
        else:
            guessed.add(full_name)
    if len(named) > 1:
        raise ConfigError(f"the parameters are for several nodes ({', '.join(sorted(named))}): choose with --node")
    return named.pop() if named else max(guessed, key=len)


def _read(path: Path) -> Sections:
    sections: Sections = {}
    for document in _documents(path):
        for keys, node in _leaves(path, document, ()):
            place = f"{path}, line {node.start_mark.line + 1}"
            if _MARKER not in keys[1:-1]:
                raise ConfigError(
                    f"{place}: '{'.'.join(keys)}' is not a node's parameter: "
                    f"a file starts with '/**:', then '{_MARKER}:', each indented further"
                )
            split = keys.index(_MARKER, 1)
            # The leading slash stays as written: to ROS, `localizer` and `/localizer` are two headings.
            heading = re.sub("/+", "/", "/".join(keys[:split])).rstrip("/")
            name = ".".join(keys[split + 1 :])
            section = sections.setdefault(heading, {})
            if name in section:
                _log.warning("%s: %s is given twice, and the last one counts", place, name)
            section[name] = _value(f"{place}: {name}", node)
    if not sections:
        raise ConfigError(f"{path} holds no parameters")
    return sections


def _documents(path: Path) -> list[yaml.Node]:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise ConfigError(f"cannot read the configuration {path}: {error.strerror}") from None
    if len(data) > _LARGEST_FILE:
        raise ConfigError(f"{path} is too large for a parameter file: the limit is {_LARGEST_FILE >> 20} MB")
    # libyaml, where PyYAML has it, is the library that ROS parses with.
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        if any(isinstance(event, yaml.AliasEvent) for event in yaml.parse(data, loader)):
            raise ConfigError(f"{path} uses a YAML alias (*name), which ROS does not read: write the value out")
        return [node for node in yaml.compose_all(data, loader) if node.value]
    except yaml.reader.ReaderError as error:
        line = data.count(b"\n", 0, error.position) + 1
        raise ConfigError(f"{path}, line {line}: not UTF-8 text ({error.reason}): save the file as UTF-8") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        advice = "".join(f": {fix}" for sign, fix in _PASTING_FAULTS.items() if re.search(sign, data, re.MULTILINE))
        raise ConfigError(f"{path}, line {line + 1}: not valid YAML ({error.problem}){advice}") from None


def _leaves(path: Path, node: yaml.Node, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], yaml.Node]]:
    if not isinstance(node, yaml.MappingNode) or not node.value:
        yield keys, node
        return
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode) or not key.value or len(keys) > _DEEPEST:
            raise ConfigError(f"{path}, line {key.start_mark.line + 1}: a parameter's name is expected here")
        yield from _leaves(path, value, (*keys, key.value))


def _value(place: str, node: yaml.Node) -> Any:
    if not node.value and getattr(node, "style", None) not in _QUOTES:
        raise ConfigError(f"{place} has no value: give it one, or take the line out")
    if isinstance(node, yaml.ScalarNode):
        return _scalar(place, node)
    if len(node.value) == 1 and isinstance(node.value[0], yaml.SequenceNode):
        node = node.value[0]  # the one list of lists that ROS lets through
    if not all(isinstance(entry, yaml.ScalarNode) for entry in node.value):
        raise ConfigError(f"{place} is a list of lists or of keys, which ROS does not read: write one flat list")
    entries = [_scalar(place, entry) for entry in node.value]
    if {type(entry) for entry in entries} == {int, float}:
        _log.warning("%s mixes whole numbers and decimals, which a ROS node refuses: write 5 as 5.0", place)
    return entries


def _scalar(place: str, node: yaml.ScalarNode) -> bool | int | float | str:
    text: str = node.value
    # Only a written `!!str` makes a node longer than its text.
    written_length = node.end_mark.index - node.start_mark.index  # type: ignore[union-attr]
    tagged = node.tag.endswith(":str") and written_length > len(text)
    if node.style in _QUOTES or (tagged and not node.style):
        return text
    if text in _BOOLEANS:
        return _BOOLEANS[text]
    if _INTEGER.fullmatch(text) and len(text) <= _LONGEST_INTEGER:
        is_octal = "x" not in text.lower() and text.lstrip("+-").startswith("0")
        if is_octal and int(text, 8) != int(text):
            raise ConfigError(f"{place} is {text}, which ROS reads as the octal {int(text, 8)}: drop the leading zero")
        return int(text, 16 if "x" in text.lower() else 10)
    if _REAL.fullmatch(text):
        return float(re.sub(r"\.(?=[in])", "", text.lower()))
    return text

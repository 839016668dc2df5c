import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/troubleshooting.md").read_text()
FILES_WITH_DIAGNOSTICS = [
    "localizer.py",
    "inputs/*.py",
    "radio/receiver.py",
    "estimators/**/*.py",
    "ros/diagnostics.py",
    "ros/floor_plans.py",
    "ros/interface.py",
    "ros/localizer_node.py",
    "ros/saved_pose.py",
    "ros/transforms.py",
]


def texts(node):
    """Strings in the code, or their fixed beginnings; not docstrings, and not what is raised."""
    if isinstance(node, ast.JoinedStr):
        yield from texts(node.values[0]) if isinstance(node.values[0], ast.Constant) else ()
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Raise) or (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def test_every_diagnostic_phrase_and_cause_of_a_drop_is_explained():
    matches = [list((ROOT / "pml_localization").glob(pattern)) for pattern in FILES_WITH_DIAGNOSTICS]
    assert all(matches), "a file has moved"
    files = [file for match in matches for file in match]
    said = {text for file in files for text in texts(ast.parse(file.read_text()))}
    phrases = {found[1] for text in said if (found := re.match(r"([a-z][a-z0-9 ]+): ", text))}
    causes = {text for text in said if re.fullmatch(r"(snapshot|odometry) [a-z_ ]+", text)}
    assert {"searching", "poor fit", "no mount"} <= phrases
    assert "snapshot of zeros" in causes
    not_diagnostics = {"dropped", "parameters are read on configuring"}
    assert {text for text in phrases | causes if f"`{text}`" not in PAGE} == not_diagnostics

import json
import subprocess
import sys
import zlib
from itertools import count

import pytest

from pml_localization.config.parameter_file import read_parameters, with_paths_resolved
from pml_localization.errors import ConfigError

SITE = """\
# Halle Süd
/**:
  ros__parameters:
    array:
      shape: linear
      spacing: 0.025
    stations:
      gate: {position: [0, 5, 2]}
"""
MEANT = {"array.shape": "linear", "array.spacing": 0.025, "stations.gate.position": [0, 5, 2]}
DOTTED = "/**:\n  ros__parameters: {array.shape: linear, array.spacing: 25e-3, stations: {gate.position: [0, 5, 2]}}"

SAME_SITE = {
    "plain": SITE.encode(),
    "byte-order mark": SITE.encode("utf-8-sig"),
    "UTF-16": SITE.encode("utf-16"),
    "CRLF": SITE.replace("\n", "\r\n").encode(),
    "CR": SITE.replace("\n", "\r").encode(),
    "tab after a colon": SITE.replace(": l", ":\tl").encode(),
    "dotted keys": DOTTED.encode(),
    "document markers": f"---\n{SITE}...\n".encode(),
    "block list": SITE.replace(
        "{position: [0, 5, 2]}", "\n        position:" + "\n        - %d" * 3 % (0, 5, 2)
    ).encode(),
    "doubled brackets": SITE.replace("[0, 5, 2]", "[[0, 5, 2]]").encode(),
    "named node": SITE.replace("/**", "localizer").encode(),
}
SPELLINGS = {
    "868e6": 868e6, "8.68E+8": 868e6, ".5": 0.5, "5.": 5.0, "+5": 5, "-0": 0, "007": 7, "08": 8.0, "0x10": 16,
    "-.inf": float("-inf"), "1_000": "1_000", "1,5": "1,5", "12:30": "12:30", "'5'": "5", "!!str 5": "5", "y": True,
    "Off": False, "tRue": "tRue", "null": "null", "2024-01-02": "2024-01-02", "[1e3, 2.0]": [1000.0, 2.0],
    "99999999999999999999": 1e20, "&anchor 5": 5,
}  # fmt: skip
NAMESPACES = """\
/**:
  ros__parameters: {a: 1, b: 1, c: 1}
robot1:
  localizer:
    ros__parameters: {b: 2}
/robot2/localizer:
  ros__parameters: {b: 3}
/*/localizer:
  ros__parameters: {c: 4}
/**/ekf:
  ros__parameters: {a: 5}
"""
REFUSED = {
    "line 4: not valid YAML .*indent with spaces": SITE.replace("    array", "\tarray").encode(),
    "line 1: not UTF-8 text.*save the file as UTF-8": SITE.encode("cp1252"),
    "not UTF-8 text": SITE.encode("utf-16-le"),
    "no-break spaces": SITE.replace("spacing: ", "spacing:\xa0").encode(),
    "lines of backticks": f"```yaml\n{SITE}```\n".encode(),
    "line 9: not valid YAML": SITE.replace("2]}", "2]").encode(),
    "'array.shape' is not a node's parameter": b"array:\n  shape: linear\n",
    "ros_parameters.array.shape' is not a node's parameter": SITE.replace("__", "_").encode(),
    "line 6: array.spacing has no value": SITE.replace(" 0.025", "").encode(),
    "stations.gate.position has no value": SITE.replace("[0, 5, 2]", "[]").encode(),
    "stations.gate has no value": SITE.replace("{position: [0, 5, 2]}", "{}").encode(),
    "write one flat list": SITE.replace("[0, 5, 2]", "[[0, 5], [2, 1]]").encode(),
    "alias": SITE.replace("0.025", "&d 0.025\n      radius: *d").encode(),
}


def saved(folder, content, name="site.yaml"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def spellings_file(folder):
    lines = "".join(f"    p{index}: {text}\n" for index, text in enumerate(SPELLINGS))
    return saved(folder, f"/**:\n  ros__parameters:\n{lines}", "spellings.yaml")


@pytest.mark.parametrize("form", SAME_SITE)
def test_a_site_reads_the_same_however_it_was_saved(tmp_path, form, caplog):
    assert read_parameters([saved(tmp_path, SAME_SITE[form])]) == MEANT
    assert not caplog.text


def test_values_are_typed_by_the_rules_of_ros_and_not_of_yaml(tmp_path):
    values = read_parameters([spellings_file(tmp_path)]).values()
    assert repr(list(values)) == repr(list(SPELLINGS.values()))


@pytest.mark.parametrize("name", ["7", "007", "1e3", "no", "10.0.0.1"])
def test_a_station_name_is_text(tmp_path, name):
    assert f"stations.{name}.position" in read_parameters([saved(tmp_path, SITE.replace("gate", name))])


@pytest.mark.parametrize(
    ("cause", "content"),
    [
        *REFUSED.items(),
        ("holds no parameters", b"# nothing yet\n"),
        ("010, which ROS reads as the octal 8", SITE.replace("5, 2", "010, 2")),
        ("for /amcl but none for /localizer", SITE.replace("/**", "amcl")),
        ("several nodes .*/robot1/localizer, /robot2/localizer.*--node", NAMESPACES),
    ],
)
def test_a_refusal_names_the_cause(tmp_path, cause, content):
    with pytest.raises(ConfigError, match=cause):
        read_parameters([saved(tmp_path, content)])


def test_a_missing_or_huge_file_is_named(tmp_path):
    with pytest.raises(ConfigError, match=r"absent\.yaml: No such file"):
        read_parameters([tmp_path / "absent.yaml"])
    with pytest.raises(ConfigError, match="too large"):
        read_parameters([saved(tmp_path, b"#" * (5 << 20))])


def test_a_mixed_list_is_read_with_a_warning_that_ros_refuses_it(tmp_path, caplog):
    parameters = read_parameters([saved(tmp_path, SITE.replace("5, 2", "5.5, 2"))])
    assert parameters["stations.gate.position"] == [0, 5.5, 2]
    assert "line 8: stations.gate.position mixes whole numbers and decimals" in caplog.text


def test_a_station_that_was_pasted_twice_is_named(tmp_path, caplog):
    parameters = read_parameters([saved(tmp_path, SITE + "      gate: {position: [9, 9, 9]}\n")])
    assert parameters["stations.gate.position"] == [9, 9, 9]
    assert "line 9: stations.gate.position is given twice" in caplog.text


@pytest.mark.parametrize(
    "node", ["/robot1/localizer", "robot1/localizer", "/*/localizer", "/**/localizer", "/robot1/*"]
)
def test_the_one_namespaced_node_is_found(tmp_path, node):
    assert read_parameters([saved(tmp_path, SITE.replace("/**", node))]) == MEANT


def test_a_full_name_chooses_among_nodes(tmp_path):
    file = saved(tmp_path, NAMESPACES)
    assert read_parameters([file], "/robot1/localizer") == {"a": 1, "b": 2, "c": 4}
    assert read_parameters([file], "/localizer") == {"a": 1, "b": 1, "c": 1}


def test_later_files_override_earlier_ones_key_by_key(tmp_path):
    more = saved(tmp_path, "/**: {ros__parameters: {array: {spacing: 0.5}}}", "more.yaml")
    assert read_parameters([saved(tmp_path, SAME_SITE["named node"]), more]) == MEANT | {"array.spacing": 0.5}


def overlapping_files(folder, headings):
    """A file for each group of headings. Every section gives `a` a value of its own: 0, 1, 2 and so on."""
    values = count()
    texts = ["".join(f"{each}: {{ros__parameters: {{a: {next(values)}}}}}\n" for each in group) for group in headings]
    return [saved(folder, text, f"{zlib.crc32(text.encode())}.yaml") for text in texts]


# Which section wins among these headings.
PRECEDENCE = [
    ([["/**", "localizer"], ["/**"]], 1),
    ([["localizer", "/**"], ["localizer"]], 1),
    ([["localizer"], ["/**"]], 1),
    ([["/**"], ["localizer"], ["/**"]], 1),
    ([["localizer", "/**"], ["/localizer"]], 2),
    ([["/**", "localizer"], ["localizer", "/**"]], 2),
]


@pytest.mark.parametrize(("headings", "winner"), PRECEDENCE)
def test_sections_apply_in_the_order_in_which_their_headings_first_appear(tmp_path, headings, winner, caplog):
    assert read_parameters(overlapping_files(tmp_path, headings)) == {"a": winner}
    last = sum(map(len, headings)) - 1
    assert ("a is overridden" in caplog.text) == (winner != last)


def test_a_relative_floor_plan_starts_at_the_file_that_gives_it_or_else_at_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    monkeypatch.chdir(tmp_path)
    files = [saved(tmp_path / "site", "/**: {ros__parameters: {floor_plan: map.yaml}}"), saved(tmp_path, SITE)]
    assert read_parameters(files)["floor_plan"] == str(tmp_path / "site/map.yaml")  # which the refusal then names
    (tmp_path / "map.yaml").touch()
    assert read_parameters(files)["floor_plan"] == str(tmp_path / "map.yaml")
    (tmp_path / "site/map.yaml").touch()
    assert read_parameters(files)["floor_plan"] == str(tmp_path / "site/map.yaml")
    assert with_paths_resolved({"floor_plan": "map.yaml"}, files) == {"floor_plan": str(tmp_path / "site/map.yaml")}
    assert with_paths_resolved({"floor_plan": "package://a/map.yaml"}, files) == {"floor_plan": "package://a/map.yaml"}


READ_WITH_RCLPY = """
import json, sys, rclpy
rclpy.init()
for files, name in json.loads(sys.argv[1]):
    flags = [word for file in files for word in ("--params-file", file)]
    try:
        node = rclpy.create_node(
            "localizer", namespace=name.rpartition("/")[0], cli_args=["--ros-args", *flags],
            automatically_declare_parameters_from_overrides=True, start_parameter_services=False, enable_rosout=False,
        )
    except Exception:
        print("null")
        continue
    values = {key: each.value for key, each in node.get_parameters_by_prefix("").items()}
    print(json.dumps({key: values[key] for key in values.keys() - {"use_sim_time", "start_type_description_service"}}))
    node.destroy_node()
"""


def test_a_real_node_reads_and_refuses_the_same_files(tmp_path):
    pytest.importorskip("rclpy")
    readable = [([saved(tmp_path, content, f"{form}.yaml")], "/localizer") for form, content in SAME_SITE.items()]
    readable += [([spellings_file(tmp_path)], "/localizer")]
    readable += [([saved(tmp_path, NAMESPACES)], f"{place}/localizer") for place in ("", "/robot1", "/robot2", "/a/b")]
    readable += [(overlapping_files(tmp_path, headings), "/localizer") for headings, _ in PRECEDENCE]
    unreadable = [*REFUSED.values(), SITE.replace("5, 2", "5.5, 2")]
    refused = [([saved(tmp_path, text, f"{n}.yaml")], "/localizer") for n, text in enumerate(unreadable)]
    cases = json.dumps(readable + refused, default=str)
    done = subprocess.run([sys.executable, "-c", READ_WITH_RCLPY, cases], capture_output=True, text=True, check=True)
    expected = [read_parameters(files, node) for files, node in readable] + [None] * len(refused)
    assert done.stdout.count("\n") == len(expected)
    for line, parameters in zip(done.stdout.splitlines(), expected, strict=True):
        assert json.dumps(json.loads(line), sort_keys=True) == json.dumps(parameters, sort_keys=True)

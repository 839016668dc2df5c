"""What the launch files share.

A launch file checks first, then includes others, and starts its own nodes last. So whatever is missing is named before
any process has started.
"""

import math
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import yaml
from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch.event_handlers import OnShutdown
from launch.launch_context import LaunchContext
from launch_ros.actions import Node

from ..config.parameter_file import read_parameters
from ..errors import ConfigError

_TRUTH_VALUES = {"true": True, "1": True, "false": False, "0": False}
# `use_sim_time` in the section of any of these nodes holds for all of them.
_NODES = ("localizer", "ekf_global", "ekf_feeder", "sdr_driver", "radio_simulator")


class _DumperWithoutAliases(yaml.SafeDumper):
    """ROS does not read YAML's aliases."""

    def ignore_aliases(self, _data: object) -> bool:
        return True


def is_on(context: LaunchContext, argument: str) -> bool:
    text = context.launch_configurations[argument]
    if text.lower() not in _TRUTH_VALUES:
        raise ConfigError(f"{argument}:={text} must be true or false")
    return _TRUTH_VALUES[text.lower()]


def existing_files(context: LaunchContext, *arguments: str) -> list[Path]:
    """The files that these launch arguments name. launch_ros would only warn of a missing one, and start without it."""
    files = []
    for argument in arguments:
        if text := context.launch_configurations.get(argument):
            file = Path(text).expanduser().absolute()
            if not file.is_file():
                raise ConfigError(f"there is no file {file}, which {argument} names")
            files.append(file)
    return files


def require_executable(package: str, executable: str, workaround: str = "") -> None:
    try:
        folder = Path(get_package_prefix(package), "lib", package)
    except PackageNotFoundError:
        folder = None
    if folder is None or not shutil.which(executable, path=folder):
        command = f"sudo apt install ros-$ROS_DISTRO-{package.replace('_', '-')}"
        advice = f", or {workaround}" if workaround else ""
        raise ConfigError(f"{executable} of {package} is not installed: run `{command}`{advice}")


def full_name(context: LaunchContext, node: str = "") -> str:
    """The node's name in the argument `namespace`, below any namespace that an including file has pushed."""
    given = context.launch_configurations
    return str(PurePosixPath("/", given.get("ros_namespace", ""), given["namespace"], node))


def node_parameters(context: LaunchContext, files: Sequence[Path], node: str) -> dict[str, Any]:
    """What the files give the node. A file that cannot be read is left to the nodes, which name its fault."""
    parameters: dict[str, Any] = {}
    for file in files:
        try:
            parameters |= read_parameters([file], full_name(context, node))
        except ConfigError:
            continue
    return parameters


def settle_sim_time(context: LaunchContext, files: Sequence[Path], more_nodes: Sequence[str] = ()) -> None:
    """Makes the argument `use_sim_time` true or false. Unless it is given, it is true if anything else says so.

    That includes the files' sections for our own nodes, and for `more_nodes`.
    """
    given = context.launch_configurations
    if given["use_sim_time"]:
        wanted = is_on(context, "use_sim_time")
    else:
        sections = [node_parameters(context, files, node) for node in (*_NODES, *more_nodes)]
        # From SetParameter or SetUseSimTime in an including file.
        sections.append(dict(entry for entry in given.get("global_params", []) if isinstance(entry, tuple)))
        wanted = any(section.get("use_sim_time") is True for section in sections)
    given["use_sim_time"] = str(wanted).lower()


def isolating_remappings(context: LaunchContext) -> list[tuple[str, str]]:
    """Moves the global topics that two robots would fight over into the namespace, as Nav2 does with TF."""
    if not is_on(context, "isolate"):
        return []
    topics = ["/tf", "/tf_static"]
    if context.launch_configurations.get("own_clock") == "true":  # gazebo.launch.py sets it
        topics.append("/clock")
    return [(topic, full_name(context, topic.lstrip("/"))) for topic in topics]


def scratch_folder(context: LaunchContext) -> Path:
    """A new folder, which is removed when the launch ends."""
    folder = Path(tempfile.mkdtemp(prefix="pml_launch_"))
    context.register_event_handler(OnShutdown(on_shutdown=lambda *_: shutil.rmtree(folder, ignore_errors=True)))
    return folder


def write_parameter_file(context: LaunchContext, name: str, sections: Mapping[str, Any]) -> Path:
    file = scratch_folder(context) / name
    # No line is folded, since that could split a substitution such as $(find-pkg-share name).
    text = yaml.dump(sections, Dumper=_DumperWithoutAliases, sort_keys=False, width=math.inf)
    file.write_text(text, "utf-8")
    return file


def robot_node(
    context: LaunchContext,
    *,
    name: str,
    package: str = "pml_localization",
    executable: str | None = None,
    files: Sequence[Path] = (),
    overrides: Mapping[str, Any] | None = None,
    remappings: Sequence[tuple[str, str]] = (),
    **options: Any,
) -> Node:
    """A node in the robot's namespace, with the clock and the TF topics of the others. `overrides` beat the `files`."""
    # ROS applies sections in the order in which their headings first appear, in whichever file. So a later file wins
    # only if it repeats each heading under which the earlier ones may address the node.
    section = {"ros__parameters": {**(overrides or {}), "use_sim_time": is_on(context, "use_sim_time")}}
    headings = ("/**", f"/**/{name}", full_name(context, name))
    override_file = write_parameter_file(context, f"{name}.yaml", dict.fromkeys(headings, section))
    return Node(
        package=package,
        executable=executable or name,
        name=name,
        namespace=context.launch_configurations["namespace"] or None,
        parameters=[*files, override_file],
        remappings=[*remappings, *isolating_remappings(context)],
        output="screen",
        **options,
    )

"""Stands in for nav2_bringup's localization_launch.py, with the localizer in AMCL's place. See docs/nav2.md."""

import os
import re
from pathlib import Path

import yaml
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription, OpaqueFunction
from launch_ros.descriptions import ParameterFile

from pml_localization.config.parameter_file import read_parameters
from pml_localization.errors import ConfigError
from pml_localization.ros.launching import (
    existing_files,
    full_name,
    is_on,
    node_parameters,
    require_executable,
    robot_node,
    settle_sim_time,
    write_parameter_file,
)

MANAGER = "lifecycle_manager_localization"  # the name that RViz's Nav2 panel asks for
OWN_NODES = ("map_server", "localizer", "ekf_global", MANAGER)
# The manager waits for ever if it gives a node up before the successor runs. Its own 4 s are too short for a Python
# node to start on a busy machine.
RESPAWN_BOND_TIMEOUT = 15.0  # s
RESPAWN_DELAY = 0.2  # s, short for the same reason


class LoaderWithTextKeys(yaml.SafeLoader):
    """To ROS a key is always text. YAML would rename the station `01` to 1, and `on` to True."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        self.flatten_mapping(node)  # first, since it finds the merge key `<<` by its tag
        for key, _value in node.value:
            key.tag = self.DEFAULT_SCALAR_TAG
        return super().construct_mapping(node, deep)


def own_sections(context: LaunchContext, file: Path) -> Path:
    """A copy of our nodes' sections as Nav2 reads them: with substitutions done, and bare names put in the namespace.

    The other sections may name packages that this computer lacks.
    """
    try:
        sections = yaml.load(file.read_bytes(), LoaderWithTextKeys)
    except yaml.YAMLError as error:
        raise ConfigError(f"{file} is not valid YAML: {error}") from None
    if not isinstance(sections, dict):
        raise ConfigError(f"{file} holds no parameters")
    kept = {}
    for name, section in sections.items():
        if name in OWN_NODES:
            kept[full_name(context, name)] = section
        elif "/" in name or full_name(context).startswith(f"/{name}"):
            kept[name] = section
    # So that reading the copy for the localizer fails only on a fault in it.
    kept.setdefault(full_name(context, "localizer"), {"ros__parameters": {"autostart": False}})

    copy = write_parameter_file(context, file.name, kept)
    substituted = ParameterFile(copy, allow_substs=True)  # its result lasts as long as this object
    copy.write_bytes(substituted.evaluate(context).read_bytes())
    return copy


def check_site(context: LaunchContext, copy: Path, original: Path) -> None:
    """The manager would wait for ever for a localizer that has refused to start."""
    localizer = full_name(context, "localizer")
    try:
        parameters = read_parameters([copy], localizer)
    except ConfigError as error:
        cause = re.sub(rf"^{re.escape(str(copy))}(, line \d+)?", "", str(error))  # the user never sees the copy
        raise ConfigError(f"{original}{cause}") from None
    if not any(name.startswith("array.") for name in parameters):
        raise ConfigError(f"{original} gives {localizer} no array and stations: see docs/nav2.md")


def manager_overrides(context: LaunchContext, params: Path) -> dict[str, object]:
    overrides: dict[str, object] = {"autostart": is_on(context, "autostart"), "node_names": ["map_server", "localizer"]}
    if is_on(context, "use_respawn") and "bond_timeout" not in node_parameters(context, [params], MANAGER):
        overrides["bond_timeout"] = RESPAWN_BOND_TIMEOUT
    return overrides


def nodes(context: LaunchContext) -> list[Action]:
    require_executable("nav2_map_server", "map_server")
    require_executable("nav2_lifecycle_manager", "lifecycle_manager")
    given = context.launch_configurations
    pushed = given.get("ros_namespace", "")
    if pushed.endswith("/" + given["namespace"].strip("/")):  # bringup_launch.py both pushes it and passes it
        given["namespace"] = ""

    [original] = existing_files(context, "params_file")
    params = own_sections(context, original)
    check_site(context, params, original)
    calibration = existing_files(context, "calibration_file")
    # Humble's stock file says `use_sim_time: True` for each of Nav2's nodes, and Nav2's launch files overwrite that.
    is_humble = os.environ.get("ROS_DISTRO") == "humble"
    settle_sim_time(context, [params], more_nodes=() if is_humble else ("map_server", MANAGER))
    map_parameters = node_parameters(context, [params], "map_server")
    map_files = existing_files(context, "map")
    map_overrides = {"yaml_filename": str(map_files[0])} if map_files else {}
    if "yaml_filename" not in map_parameters | map_overrides:
        raise ConfigError(f"there is no map: pass map:=FILE, or give map_server a yaml_filename in {original}")

    logging = {"ros_arguments": ["--log-level", given["log_level"]]}
    respawning = {"respawn": is_on(context, "use_respawn"), "respawn_delay": RESPAWN_DELAY}
    map_server = robot_node(
        context,
        name="map_server",
        package="nav2_map_server",
        files=[params],
        overrides=map_overrides,
        **logging,
        **respawning,
    )
    as_amcl = {
        "autostart": False,  # the manager's job
        "publish_tf": True,
        "floor_plan": "",
        "floor_plan_topic": map_parameters.get("topic_name", "map"),
    }
    localizer = robot_node(
        context,
        name="localizer",
        files=[params, *calibration],
        overrides=as_amcl,
        remappings=[
            ("snapshots", given["snapshots_topic"]),
            ("odom", given["odom_topic"]),
            ("pml_pose", given["pose_topic"]),
        ],
        **logging,
        **respawning,
    )
    manager = robot_node(
        context,
        name=MANAGER,
        package="nav2_lifecycle_manager",
        executable="lifecycle_manager",
        files=[params],
        overrides=manager_overrides(context, params),
        **logging,
    )
    if not is_on(context, "ekf"):
        return [map_server, localizer, manager]
    # The filter's own transform would start at the map's origin, and would go on when the robot is lost.
    fusion = IncludeLaunchDescription(
        str(Path(__file__).with_name("ekf.launch.py")),
        launch_arguments={"params_file": str(params), "filter_tf": "false"}.items(),
    )
    return [fusion, map_server, localizer, manager]


def generate_launch_description() -> LaunchDescription:
    actions = [
        DeclareLaunchArgument("map", default_value="", description="Nav2's map, which is also the floor plan."),
        DeclareLaunchArgument("params_file", description="The site file, or Nav2's with a section `localizer`."),
        DeclareLaunchArgument("calibration_file", default_value="", description="What `calibrate` wrote."),
        DeclareLaunchArgument("namespace", default_value="", description="The namespace of nodes and topics."),
        DeclareLaunchArgument("isolate", default_value="true", description="Put TF's topics in the namespace."),
        DeclareLaunchArgument("use_sim_time", default_value="", description="Follow /clock; or as the file says."),
        DeclareLaunchArgument("autostart", default_value="true", description="The manager brings the nodes up."),
        DeclareLaunchArgument("use_respawn", default_value="false", description="Start a node again that has died."),
        DeclareLaunchArgument("log_level", default_value="info", description="The log level of the nodes."),
        DeclareLaunchArgument("snapshots_topic", default_value="snapshots", description="The radio's snapshots."),
        DeclareLaunchArgument("odom_topic", default_value="odom", description="The odometry that TF has too."),
        DeclareLaunchArgument("pose_topic", default_value="pml_pose", description="The localizer's poses."),
        DeclareLaunchArgument("ekf", default_value="false", description="Add the filter's `odometry/global`."),
        OpaqueFunction(function=nodes),
    ]
    return LaunchDescription([GroupAction(actions)])  # so that Nav2's other files find their arguments unchanged

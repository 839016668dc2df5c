"""A robot in Gazebo, in the site file's world, and the localizer that finds it. Drive it through `cmd_vel`."""

import os
import shutil

from ament_index_python.packages import get_package_share_path
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    AppendEnvironmentVariable,
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
    SetLaunchConfiguration,
    Shutdown,
)

from pml_localization.errors import ConfigError
from pml_localization.ros.launching import (
    existing_files,
    full_name,
    is_on,
    require_executable,
    robot_node,
    scratch_folder,
)
from pml_localization.simulation.plugin import write_world

SHARE = get_package_share_path("pml_localization")


def prepare_world(context: LaunchContext) -> list[Action]:
    if not shutil.which("gz"):
        raise ConfigError(
            "Gazebo's command gz is not installed: run `sudo apt install ros-$ROS_DISTRO-ros-gz-sim`, "
            "or try demo.launch.py, which needs no Gazebo"
        )
    require_executable("ros_gz_bridge", "parameter_bridge")
    [site] = existing_files(context, "params_file")
    world = scratch_folder(context) / "world.sdf"
    source = write_world(str(site), full_name(context).strip("/"), is_on(context, "plugin"), world)
    return [
        SetLaunchConfiguration("world_with_robot", str(world)),
        AppendEnvironmentVariable("GZ_SIM_RESOURCE_PATH", str(source.parent)),
    ]


def gazebo_partition(context: LaunchContext) -> dict[str, str]:
    """Keeps the topics of two Gazebo servers apart."""
    namespace = full_name(context).strip("/")
    if not namespace or not is_on(context, "isolate"):
        return {}
    parts = [os.environ.get("GZ_PARTITION", ""), *namespace.split("/")]
    return {"GZ_PARTITION": "_".join(part for part in parts if part)}


def simulation(context: LaunchContext) -> list[Action]:
    server_only = [] if is_on(context, "gui") else ["-s"]
    gazebo = ExecuteProcess(
        cmd=["gz", "sim", "-r", *server_only, context.launch_configurations["world_with_robot"]],
        name="gazebo",
        additional_env=gazebo_partition(context),
        output="screen",
        on_exit=Shutdown(),
    )
    bridge = robot_node(
        context,
        name="ros_gz_bridge",
        package="ros_gz_bridge",
        executable="parameter_bridge",
        overrides={"config_file": str(SHARE / "config/gazebo_bridge.yaml")},
        additional_env=gazebo_partition(context),
    )
    if is_on(context, "plugin"):
        return [gazebo, bridge]
    site = existing_files(context, "params_file")
    simulator = robot_node(context, name="radio_simulator", files=site, overrides={"simulation.follow": True})
    return [gazebo, bridge, simulator]


def generate_launch_description() -> LaunchDescription:
    site = str(SHARE / "config/warehouse.yaml")
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", default_value=site, description="The site file, with a `world`."),
            DeclareLaunchArgument("namespace", default_value="", description="The namespace of nodes and topics."),
            DeclareLaunchArgument(
                "isolate",
                default_value="true",
                description="Put TF's topics and /clock in the namespace, and Gazebo in a partition of that name.",
            ),
            DeclareLaunchArgument("gui", default_value="true", description="Open Gazebo's window."),
            DeclareLaunchArgument(
                "plugin",
                default_value="true",
                description="False runs radio_simulator in the plugin's place, for a Gazebo without Python bindings.",
            ),
            SetLaunchConfiguration("use_sim_time", "true"),
            SetLaunchConfiguration("own_clock", "true"),
            OpaqueFunction(function=prepare_world),
            IncludeLaunchDescription(str(SHARE / "launch/view.launch.py")),
            OpaqueFunction(function=simulation),
        ]
    )

"""A robot in Gazebo, in the site file's world, and the localizer that finds it. Drive it through `cmd_vel`."""

import shutil
import tempfile
from pathlib import Path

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
from launch.conditions import IfCondition
from launch.event_handlers import OnShutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from pml_localization.simulation.plugin import write_world

SHARE = get_package_share_path("pml_localization")


def simulation(context: LaunchContext) -> list[Action]:
    site, namespace = context.launch_configurations["params_file"], context.launch_configurations["namespace"]
    gui, plugin = (IfCondition(LaunchConfiguration(name)).evaluate(context) for name in ("gui", "plugin"))
    folder = Path(tempfile.mkdtemp(prefix="pml_gazebo_"))
    context.register_event_handler(OnShutdown(on_shutdown=lambda *_: shutil.rmtree(folder, ignore_errors=True)))
    source = write_world(site, namespace, plugin, folder / "world.sdf")
    actions = [
        AppendEnvironmentVariable("GZ_SIM_RESOURCE_PATH", str(source.parent)),
        ExecuteProcess(
            cmd=["gz", "sim", "-r", *([] if gui else ["-s"]), str(folder / "world.sdf")],
            name="gazebo",
            output="screen",
            on_exit=Shutdown(),
        ),
        Node(
            package="ros_gz_bridge",
            executable="parameter_bridge",
            namespace=namespace,
            parameters=[{"config_file": str(SHARE / "config/gazebo_bridge.yaml")}],
            output="screen",
        ),
    ]
    follower = Node(
        package="pml_localization",
        executable="radio_simulator",
        namespace=namespace,
        parameters=[site, {"simulation.follow": True}],
        output="screen",
    )
    return actions if plugin else [*actions, follower]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("gui", default_value="true", description="Open Gazebo's window."),
            DeclareLaunchArgument(
                "plugin",
                default_value="true",
                description="False runs radio_simulator in the plugin's place, for a Gazebo without Python bindings.",
            ),
            SetLaunchConfiguration("use_sim_time", "true"),
            IncludeLaunchDescription(str(SHARE / "launch/view.launch.py")),
            OpaqueFunction(function=simulation),
        ]
    )

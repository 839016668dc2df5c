"""A radio's driver with the localizer behind it. Takes every argument of localization.launch.py."""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.substitutions import LaunchConfiguration

from pml_localization.ros.launching import existing_files, robot_node


def driver(context: LaunchContext) -> list[Action]:
    site = existing_files(context, "params_file")
    remappings = [("snapshots", context.launch_configurations["snapshots_topic"])]
    return [robot_node(context, name="sdr_driver", files=site, remappings=remappings)]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", description="The site: array, stations, `sdr` and other parameters."),
            IncludeLaunchDescription(
                str(Path(__file__).with_name("localization.launch.py")),
                launch_arguments={"params_file": LaunchConfiguration("params_file")}.items(),
            ),
            OpaqueFunction(function=driver),
        ]
    )

"""A radio's driver with the localizer behind it. Takes every argument of localization.launch.py."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node


def generate_launch_description():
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


def driver(context):
    given = context.launch_configurations
    overrides = {"use_sim_time": given["use_sim_time"].lower() == "true"}
    return [
        Node(
            package="pml_localization",
            executable="sdr_driver",
            name="sdr_driver",
            namespace=given["namespace"],
            parameters=[Path(given["params_file"]).expanduser(), overrides],
            remappings=[("snapshots", given["snapshots_topic"])],
            output="screen",
        )
    ]

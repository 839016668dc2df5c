"""The localizer with the filter and RViz: what the demo and the Gazebo launch files have in common."""

from ament_index_python.packages import get_package_share_path, get_packages_with_prefixes
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node


def where_installed(name: str, package: str, description: str) -> DeclareLaunchArgument:
    default = str(package in get_packages_with_prefixes()).lower()
    return DeclareLaunchArgument(
        name, default_value=default, description=f"{description} On where {package} is installed."
    )


def generate_launch_description() -> LaunchDescription:
    share = get_package_share_path("pml_localization")
    site = str(share / "config/warehouse.yaml")
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", default_value=site, description="The site file."),
            DeclareLaunchArgument("namespace", default_value="", description="Of the nodes and their topics."),
            where_installed("ekf", "robot_localization", "Fuse the poses with the odometry."),
            where_installed("rviz", "rviz2", "Show it all in RViz."),
            IncludeLaunchDescription(
                str(share / "launch/localization.launch.py"),
                launch_arguments={"params_file": LaunchConfiguration("params_file"), "publish_tf": "true"}.items(),
            ),
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=LaunchConfiguration("namespace"),
                arguments=["--display-config", str(share / "config/localization.rviz")],
                parameters=[{"use_sim_time": LaunchConfiguration("use_sim_time")}],
                condition=IfCondition(LaunchConfiguration("rviz")),
            ),
        ]
    )

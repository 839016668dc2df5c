"""The localizer with the filter and RViz: what the demo and the Gazebo launch files have in common."""

from ament_index_python.packages import get_package_share_path, get_packages_with_prefixes
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration

from pml_localization.ros.launching import require_executable, robot_node

SHARE = get_package_share_path("pml_localization")


def where_installed(name: str, package: str, description: str) -> DeclareLaunchArgument:
    default = str(package in get_packages_with_prefixes()).lower()
    return DeclareLaunchArgument(
        name, default_value=default, description=f"{description} On where {package} is installed."
    )


def check_rviz(_context: LaunchContext) -> None:
    require_executable("rviz2", "rviz2", workaround="pass rviz:=false")


def rviz(context: LaunchContext) -> list[Action]:
    display = ["--display-config", str(SHARE / "config/localization.rviz")]
    return [robot_node(context, name="rviz2", package="rviz2", arguments=display)]


def generate_launch_description() -> LaunchDescription:
    site = str(SHARE / "config/warehouse.yaml")
    with_rviz = IfCondition(LaunchConfiguration("rviz"))
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", default_value=site, description="The site file."),
            DeclareLaunchArgument("namespace", default_value="", description="The namespace of nodes and topics."),
            DeclareLaunchArgument("isolate", default_value="true", description="Put TF's topics in the namespace."),
            where_installed("ekf", "robot_localization", "Fuse the poses with the odometry."),
            where_installed("rviz", "rviz2", "Show it all in RViz."),
            OpaqueFunction(function=check_rviz, condition=with_rviz),
            IncludeLaunchDescription(
                str(SHARE / "launch/localization.launch.py"),
                launch_arguments={"params_file": LaunchConfiguration("params_file"), "publish_tf": "true"}.items(),
            ),
            OpaqueFunction(function=rviz, condition=with_rviz),
        ]
    )

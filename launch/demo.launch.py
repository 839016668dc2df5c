"""A simulated robot drives through the warehouse until it is stopped, and the localizer finds it. Needs no Gazebo."""

from ament_index_python.packages import get_package_share_path
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            IncludeLaunchDescription(str(get_package_share_path("pml_localization") / "launch/view.launch.py")),
            Node(
                package="pml_localization",
                executable="radio_simulator",
                namespace=LaunchConfiguration("namespace"),
                parameters=[LaunchConfiguration("params_file"), {"use_sim_time": LaunchConfiguration("use_sim_time")}],
                output="screen",
                on_exit=Shutdown(),
            ),
        ]
    )

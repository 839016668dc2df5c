"""A simulated robot drives through the warehouse until it is stopped, and the localizer finds it. Needs no Gazebo."""

from ament_index_python.packages import get_package_share_path
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import IncludeLaunchDescription, OpaqueFunction, Shutdown

from pml_localization.ros.launching import existing_files, robot_node


def simulator(context: LaunchContext) -> list[Action]:
    site = existing_files(context, "params_file")
    return [robot_node(context, name="radio_simulator", files=site, on_exit=Shutdown())]


def generate_launch_description() -> LaunchDescription:
    view = get_package_share_path("pml_localization") / "launch/view.launch.py"
    return LaunchDescription([IncludeLaunchDescription(str(view)), OpaqueFunction(function=simulator)])

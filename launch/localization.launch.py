"""The localizer on a robot, and optionally robot_localization's filter behind it."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch_ros.actions import Node

BOOLEAN = ["true", "false", "True", "False"]


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", description="The site: array, stations and other parameters."),
            DeclareLaunchArgument("calibration_file", default_value="", description="What `calibrate` wrote."),
            DeclareLaunchArgument("namespace", default_value="", description="Of the nodes and their topics."),
            DeclareLaunchArgument("use_sim_time", default_value="false", choices=BOOLEAN, description="Follow /clock."),
            DeclareLaunchArgument("snapshots_topic", default_value="snapshots", description="The radio's snapshots."),
            DeclareLaunchArgument("odom_topic", default_value="odom", description="The robot's odometry."),
            DeclareLaunchArgument("pose_topic", default_value="pml_pose", description="The localizer's poses."),
            DeclareLaunchArgument(
                "publish_tf",
                default_value="false",
                choices=BOOLEAN,
                description="Publish map -> odom, unless `ekf` does.",
            ),
            DeclareLaunchArgument(
                "ekf", default_value="false", choices=BOOLEAN, description="Fuse the poses in robot_localization."
            ),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context):
    given = context.launch_configurations
    use_sim_time, publish_tf, ekf = (given[name].lower() == "true" for name in ("use_sim_time", "publish_tf", "ekf"))
    files = [Path(given[name]).expanduser() for name in ("params_file", "calibration_file") if given[name]]
    for file in files:
        if not file.is_file():  # launch_ros would only warn, and start the node without it
            raise FileNotFoundError(f"there is no parameter file {file}")
    # An argument that is off leaves the file's value alone. Only one node may publish map -> odom.
    overrides = {"use_sim_time": True} if use_sim_time else {}
    if publish_tf or ekf:
        overrides["publish_tf"] = not ekf
    localizer = Node(
        package="pml_localization",
        executable="localizer",
        name="localizer",
        namespace=given["namespace"],
        parameters=[*files, overrides] if overrides else files,
        remappings=[
            ("snapshots", given["snapshots_topic"]),
            ("odom", given["odom_topic"]),
            ("pml_pose", given["pose_topic"]),
        ],
        output="screen",
    )
    fusion = IncludeLaunchDescription(str(Path(__file__).with_name("ekf.launch.py")))  # takes the same arguments
    return [localizer, fusion] if ekf else [localizer]

"""The localizer on a robot, and optionally robot_localization's filter behind it."""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction

from pml_localization.ros.launching import existing_files, is_on, robot_node, settle_sim_time


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    files = existing_files(context, "params_file", "calibration_file")
    settle_sim_time(context, files)
    overrides = {}
    if is_on(context, "ekf"):
        overrides["publish_tf"] = not is_on(context, "filter_tf")  # only one node may publish map -> odom
    elif is_on(context, "publish_tf"):
        overrides["publish_tf"] = True
    localizer = robot_node(
        context,
        name="localizer",
        files=files,
        overrides=overrides,
        remappings=[
            ("snapshots", given["snapshots_topic"]),
            ("odom", given["odom_topic"]),
            ("pml_pose", given["pose_topic"]),
        ],
    )
    fusion = IncludeLaunchDescription(str(Path(__file__).with_name("ekf.launch.py")))  # takes the same arguments
    return [fusion, localizer] if is_on(context, "ekf") else [localizer]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", description="The site: array, stations and other parameters."),
            DeclareLaunchArgument("calibration_file", default_value="", description="What `calibrate` wrote."),
            DeclareLaunchArgument("namespace", default_value="", description="The namespace of nodes and topics."),
            DeclareLaunchArgument("isolate", default_value="false", description="Put TF's topics in the namespace."),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="",
                description="All nodes follow /clock. When absent, they do if the files say so for any of them.",
            ),
            DeclareLaunchArgument("snapshots_topic", default_value="snapshots", description="The radio's snapshots."),
            DeclareLaunchArgument("odom_topic", default_value="odom", description="The robot's odometry."),
            DeclareLaunchArgument("pose_topic", default_value="pml_pose", description="The localizer's poses."),
            DeclareLaunchArgument(
                "publish_tf", default_value="false", description="Publish map -> odom, unless `ekf` does."
            ),
            DeclareLaunchArgument("ekf", default_value="false", description="Fuse the poses in robot_localization."),
            DeclareLaunchArgument(
                "filter_tf",
                default_value="true",
                description="With `ekf`, the filter publishes map -> odom. False leaves that to the localizer.",
            ),
            OpaqueFunction(function=nodes),
        ]
    )

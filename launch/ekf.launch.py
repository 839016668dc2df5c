"""robot_localization's map-frame filter on `odometry/global`, fed with the localizer's poses. See docs/fusion.md."""

from pathlib import Path, PurePosixPath

from ament_index_python.packages import get_package_share_path
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from pml_localization.config.node import NodeSettings
from pml_localization.config.reader import build, read_parameters
from pml_localization.errors import ConfigError

# A robot often runs a second filter in the odometry's frame, which would answer to the same names.
OWN_NAMES = [(name, f"ekf_global/{name}") for name in ("set_pose", "reset", "enable", "toggle")]


def nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    namespace = given["namespace"]
    site = [Path(given["params_file"]).expanduser()] if given["params_file"] else []
    files = [get_package_share_path("pml_localization") / "config/ekf.yaml", *site]
    localizer = build(NodeSettings, read_parameters(site, str(PurePosixPath("/", namespace, "localizer"))))
    own = read_parameters(files, str(PurePosixPath("/", namespace, "ekf_global")))
    if localizer.odometry.velocity_topic and "twist0" not in own:
        raise ConfigError(
            "odometry.velocity_topic does not reach the filter: give ekf_global a twist0 (docs/fusion.md)"
        )
    clock = {"use_sim_time": given["use_sim_time"].lower() in ("true", "1")}
    frames = {
        "map_frame": localizer.map_frame,
        "world_frame": localizer.map_frame,
        "base_link_frame": own.get("base_link_frame", localizer.base_frame),
        "publish_tf": True,  # the site file's key of this name is meant for the localizer
    }
    return [
        Node(
            package="robot_localization",
            executable="ekf_node",
            name="ekf_global",
            namespace=namespace,
            parameters=[*files, frames, clock],
            remappings=[("odom", given["odom_topic"]), ("odometry/filtered", "odometry/global"), *OWN_NAMES],
            ros_arguments=["--log-level", "warn"],  # or else it prints 50 lines for each set_pose
            output="screen",
        ),
        Node(
            package="pml_localization",
            executable="ekf_feeder",
            namespace=namespace,
            parameters=[{"process_noise_covariance": own["process_noise_covariance"]}, clock],
            remappings=[("pml_pose", given["pose_topic"]), *OWN_NAMES],
            output="screen",
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", default_value="", description="The site file, for its frames."),
            DeclareLaunchArgument("namespace", default_value="", description="Of the nodes and their topics."),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="Take the time from /clock."),
            DeclareLaunchArgument("odom_topic", default_value="odom", description="The robot's odometry."),
            DeclareLaunchArgument("pose_topic", default_value="pml_pose", description="The localizer's poses."),
            OpaqueFunction(function=nodes),
        ]
    )

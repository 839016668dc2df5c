"""robot_localization's map-frame filter on `odometry/global`, fed with the localizer's poses. See docs/fusion.md."""

import numpy as np
from ament_index_python.packages import get_package_share_path
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from pml_localization.config.node import NodeSettings
from pml_localization.config.reader import build
from pml_localization.errors import ConfigError
from pml_localization.ros.launching import (
    existing_files,
    is_on,
    node_parameters,
    require_executable,
    robot_node,
    settle_sim_time,
)

STATES = 15  # of the filter
# A robot often runs a second filter in the odometry's frame, which would answer to the same names.
SERVICE_REMAPPINGS = [(name, f"ekf_global/{name}") for name in ("set_pose", "reset", "enable", "toggle")]


def full_matrix(values: list[float]) -> list[float]:
    """Humble's filter reads 225 values, also from a list of 15."""
    numbers = np.array(values, float)
    return (np.diag(numbers) if len(numbers) == STATES else numbers).ravel().tolist()


def nodes(context: LaunchContext) -> list[Node]:
    require_executable("robot_localization", "ekf_node", workaround="pass ekf:=false")
    given = context.launch_configurations
    site = existing_files(context, "params_file")
    settle_sim_time(context, site)
    files = [get_package_share_path("pml_localization") / "config/ekf.yaml", *site]
    localizer = build(NodeSettings, node_parameters(context, site, "localizer"))
    ekf_parameters = node_parameters(context, files, "ekf_global")
    if localizer.odometry.velocity_topic and "twist0" not in ekf_parameters:
        raise ConfigError(
            "odometry.velocity_topic does not reach the filter: give ekf_global a twist0 (docs/fusion.md)"
        )
    process_noise = {"process_noise_covariance": full_matrix(ekf_parameters["process_noise_covariance"])}
    overrides = {
        "map_frame": localizer.map_frame,
        "world_frame": localizer.map_frame,
        "base_link_frame": ekf_parameters.get("base_link_frame", localizer.base_frame),
        "publish_tf": is_on(context, "filter_tf"),  # the site file's key of this name is meant for the localizer
        "initial_estimate_covariance": full_matrix(ekf_parameters["initial_estimate_covariance"]),
    }
    ekf = robot_node(
        context,
        name="ekf_global",
        package="robot_localization",
        executable="ekf_node",
        files=files,
        overrides=overrides | process_noise,
        remappings=[("odom", given["odom_topic"]), ("odometry/filtered", "odometry/global"), *SERVICE_REMAPPINGS],
        ros_arguments=["--log-level", "warn"],  # or else it prints 50 lines for each set_pose
    )
    feeder = robot_node(
        context,
        name="ekf_feeder",
        overrides=process_noise,
        remappings=[("pml_pose", given["pose_topic"]), *SERVICE_REMAPPINGS],
    )
    return [ekf, feeder]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", default_value="", description="The site file, for its frames."),
            DeclareLaunchArgument("namespace", default_value="", description="The namespace of nodes and topics."),
            DeclareLaunchArgument("isolate", default_value="false", description="Put TF's topics in the namespace."),
            DeclareLaunchArgument("use_sim_time", default_value="", description="Follow /clock; or as the file says."),
            DeclareLaunchArgument("odom_topic", default_value="odom", description="The robot's odometry."),
            DeclareLaunchArgument("pose_topic", default_value="pml_pose", description="The localizer's poses."),
            DeclareLaunchArgument("filter_tf", default_value="true", description="The filter publishes map -> odom."),
            OpaqueFunction(function=nodes),
        ]
    )

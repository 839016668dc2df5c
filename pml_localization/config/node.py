"""The settings of the node `localizer` beyond those of its site. Free of ROS, since `replay` reads them too."""

from dataclasses import dataclass, field

from .declaration import setting


@dataclass(frozen=True, kw_only=True)
class OdometrySource:
    velocity_topic: str | None = setting(
        "A topic of Twist, TwistStamped or TwistWithCovarianceStamped, to use in place of `odom`.", None
    )


@dataclass(frozen=True, kw_only=True)
class NodeSettings:
    autostart: bool = setting("Configure and activate at once, with no lifecycle manager.", True)
    map_frame: str = setting("The frame of the stations' positions and of the poses.", "map")
    base_frame: str = setting("The robot's frame, where the odometry names no child frame.", "base_link")
    odometry: OdometrySource = field(default_factory=OdometrySource)
    floor_plan_topic: str | None = setting(
        "A transient-local topic of OccupancyGrid. Each map on it replaces the floor plan.", None
    )
    saved_pose_file: str | None = setting(
        "Where the node remembers its pose across a restart. A saved pose takes the place of `initial_pose`.", None
    )
    publish_tf: bool = setting("Publish the transform from the map frame to the odometry's frame.", False)
    transform_tolerance: float = setting(
        "How far ahead that transform is dated, so that it holds until the next.",
        1.0,
        unit="s",
        limits=(0, 60),
    )
    max_drift: float = setting(
        "Without the radio, that transform goes on until the odometry may have drifted this far (95 % bound).",
        1.0,
        unit="m",
        limits=(0.1, 1000),
    )

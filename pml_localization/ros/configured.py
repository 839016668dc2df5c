"""What the node `localizer` holds from its configuration to its cleanup, whether it is active or not."""

import logging
from dataclasses import replace

from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.validate_topic_name import validate_topic_name

from ..config.node import NodeSettings
from ..config.parameter_file import with_paths_resolved
from ..config.reader import build, config_from
from ..core.messages import PoseEstimate
from ..errors import ConfigError
from ..inputs.frames import RobotFrames
from ..localizer import Localizer
from ..world.floor_plan import read_floor_plan
from .dead_reckoning import DeadReckoning
from .floor_plans import FloorPlanSource
from .parameters import current_parameters, parameter_files
from .saved_pose import SavedPose

_log = logging.getLogger(__name__)


class ConfiguredLocalizer:
    def __init__(self, node: Node) -> None:
        """Raises `PmlError` when the node's parameters cannot be used."""
        parameters = with_paths_resolved(current_parameters(node), parameter_files())
        self.config = config_from(parameters)
        self.settings = build(NodeSettings, parameters)
        _check(self.settings)
        self.frames = RobotFrames(base_frame=self.settings.base_frame, map_frame=self.settings.map_frame)
        # Without its floor plan, which takes seconds to prepare and follows from a worker thread.
        self.localizer = Localizer(replace(self.config, floor_plan=None), self.frames)
        self._dead_reckoning = DeadReckoning(self.localizer, self.config.odometry, self.settings.max_drift)

        self.saved_pose = None
        if self.settings.saved_pose_file:
            self.saved_pose = SavedPose(self.settings.saved_pose_file, self.settings.map_frame)
            if prior := self.saved_pose.load(margin=self.config.initial_pose):
                self.localizer.set_pose(prior)
                _log.info("Starting from the saved pose: x %.2f m, y %.2f m, yaw %.2f rad", prior.x, prior.y, prior.yaw)

        self.floor_plans = self._floor_plan_source(node)

    def present_pose(self) -> PoseEstimate | None:
        """The pose at the newest odometry. None while the robot is lost, or has driven too far without the radio."""
        return self._dead_reckoning.pose()

    def close(self) -> None:
        if self.floor_plans:
            self.floor_plans.close()

    def _floor_plan_source(self, node: Node) -> FloorPlanSource | None:
        if not self.config.floor_plan and not self.settings.floor_plan_topic:
            return None
        if not self.localizer.uses_floor_plan:
            _log.info("Leaving the floor plan aside, since %s has no use for one", self.config.estimator)
            return None
        plan = read_floor_plan(self.config.floor_plan) if self.config.floor_plan else None
        return FloorPlanSource(node, self.localizer, self.settings, first=plan)


def _check(settings: NodeSettings) -> None:
    if settings.odometry.velocity_topic and settings.publish_tf:
        raise ConfigError("publish_tf needs the odometry's frame, which odometry.velocity_topic does not have")
    topics = {
        "odometry.velocity_topic": settings.odometry.velocity_topic,
        "floor_plan_topic": settings.floor_plan_topic,
    }
    for key, topic in topics.items():
        try:
            if topic:
                validate_topic_name(topic)
        except InvalidTopicNameException:
            raise ConfigError(f"{key} is {topic!r}, which is no valid topic name") from None

"""A gz-sim Python system that publishes `ArraySnapshot` for an array on a link. See docs/gazebo.md."""

from datetime import timedelta
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions

from ..core.geometry import Floats
from ..errors import ConfigError, PmlError
from ..msg import ArraySnapshot
from ..simulation.plugin import PluginSettings, gazebo_bindings
from ..simulation.scenarios import Site, read_site_file
from ..world import frames
from .outgoing import snapshot_message

_NODE_NAME = "gazebo_radio"
_QUEUE = 100  # messages


class RadioSystem:
    """Gazebo calls `configure`, `post_update` and `shutdown`. A reset is only a clock that goes back."""

    def __init__(self) -> None:
        self._gazebo = gazebo_bindings()
        self._node: Any = None

    def configure(self, entity: int, sdf: Any, ecm: Any, _events: Any) -> None:
        self._entity = entity
        try:
            self._start(PluginSettings.from_elements(_elements(sdf)))
        except PmlError as error:
            rclpy.logging.get_logger(_NODE_NAME).error(f"The radio plugin is off: {error}")

    def post_update(self, info: Any, ecm: Any) -> None:
        if self._node is None or info.paused:
            return
        now_ns = info.sim_time // timedelta(microseconds=1) * 1000
        for snapshot in self._radio.listen(now_ns, lambda: self._array_pose(ecm)):
            self._publisher.publish(snapshot_message(snapshot, self._frame))

    def shutdown(self) -> None:
        if self._node is not None:
            self._node.destroy_node()
            self._node.context.try_shutdown()
            self._node = None

    def _start(self, settings: PluginSettings) -> None:
        try:
            site = Site.from_parameters(read_site_file(settings.site, settings.namespace))
            self._radio = site.radio()
        except PmlError as error:
            raise ConfigError(f"<site>: {error}") from None
        *self._models, self._link = settings.link.split("::")
        self._frame = settings.frame_id or self._link
        # A context for each robot, with no signal handlers: Ctrl-C is Gazebo's.
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        self._node = rclpy.create_node(
            _NODE_NAME, namespace=settings.namespace, context=context, start_parameter_services=False
        )
        self._publisher = self._node.create_publisher(ArraySnapshot, "snapshots", _QUEUE)
        site.report(self._node.get_logger())

    def _array_pose(self, ecm: Any) -> Floats | None:
        """Looked up by name each time, since a model can come late, go, and come again."""
        parent = self._entity
        for name in self._models:
            parent = self._gazebo.World(parent).model_by_name(ecm, name)
        link = self._gazebo.Model(parent).link_by_name(ecm, self._link)
        if link == self._gazebo.K_NULL_ENTITY:
            name = "::".join([*self._models, self._link])
            self._node.get_logger().warning(f"<link>: waiting for a link {name}", throttle_duration_sec=30)
            return None
        pose = self._gazebo.Link(link).world_pose(ecm)
        position = (pose.x(), pose.y(), pose.z())
        return frames.from_angles(position, roll=pose.roll(), pitch=pose.pitch(), yaw=pose.yaw())


def _elements(sdf: Any) -> dict[str, str]:
    elements = {}
    child = sdf.get_first_element()
    while child is not None:
        value = child.get_value()
        elements[child.get_name()] = "" if value is None else value.get_as_string()
        child = child.get_next_element("")
    return elements


def get_system() -> RadioSystem:
    return RadioSystem()

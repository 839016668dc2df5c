"""The lifecycle node `localizer`: configuring builds the `Localizer`, and activating connects it to its topics."""

from collections.abc import Callable
from functools import partial
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.exceptions import InvalidTopicNameException
from rclpy.lifecycle import LifecycleNode, State, TransitionCallbackReturn
from rclpy.parameter import Parameter
from rclpy.validate_topic_name import validate_topic_name

from ..config.node import NodeSettings
from ..config.reader import WorldSettings, build, config_from
from ..config.site import Config
from ..core.status import Status
from ..errors import ConfigError, PmlError
from ..localizer import Localizer
from . import diagnostics
from .parameters import current_parameters, declare_settings
from .running import run_node, steady_timer
from .wiring import Wiring


class LocalizerNode(LifecycleNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("localizer", **options)
        self._configured: tuple[Localizer, Config, NodeSettings] | None = None
        self._wiring: Wiring | None = None
        self._refusal: PmlError | None = None
        parameters = declare_settings(self, Config, WorldSettings, NodeSettings, read_only=False)
        self.add_on_set_parameters_callback(self._on_set_parameters)
        reporter = diagnostics.Reporter(self)
        steady_timer(self, diagnostics.PERIOD, lambda: reporter.report(self.status()))
        (change_state,) = (service for service in self.services if service.srv_type is ChangeState)
        change_state.callback = partial(_answer_even_if_invalid, change_state.callback)
        if build(NodeSettings, parameters).autostart:
            self._configure()  # before the transition, which would swallow the exception
            self.trigger_configure()
            self.trigger_activate()

    def status(self) -> Status:
        if self._wiring:
            return self._wiring.status()
        if self._refusal:
            return Status(False, f"configuration refused: {self._refusal}")
        step = "activated" if self._configured else "configured and activated"
        return Status(False, f"not active: the node waits to be {step}")

    def on_configure(self, _state: State) -> TransitionCallbackReturn:
        self._refusal = None
        try:
            self._configure()
        except PmlError as error:
            self._refusal = error
            self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, _state: State) -> TransitionCallbackReturn:
        assert self._configured
        self._wiring = Wiring(self, *self._configured)
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, _state: State) -> TransitionCallbackReturn:
        if self._wiring:
            self._wiring.close()
        self._wiring = None
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: State) -> TransitionCallbackReturn:
        self._configured = None
        return self.on_deactivate(state)

    on_shutdown = on_error = on_cleanup

    def _configure(self) -> None:
        if self._configured:
            return
        parameters = current_parameters(self)
        config, settings = config_from(parameters), build(NodeSettings, parameters)
        if topic := settings.odometry.velocity_topic:
            if settings.publish_tf:
                raise ConfigError("publish_tf needs the odometry's frame, which odometry.velocity_topic does not have")
            try:
                validate_topic_name(topic)
            except InvalidTopicNameException:
                raise ConfigError(f"odometry.velocity_topic is {topic!r}, which is no valid topic name") from None
        self._configured = Localizer(config), config, settings

    def _on_set_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        if self._configured and any(parameter.name != "use_sim_time" for parameter in parameters):
            return SetParametersResult(reason="parameters are read on configuring: deactivate and clean up first")
        return SetParametersResult(successful=True)


def _answer_even_if_invalid(change_state: Callable[[Any, Any], Any], request: Any, response: Any) -> Any:
    """rclpy raises on a transition that the state does not allow, and would leave the caller waiting."""
    try:
        return change_state(request, response)
    except RuntimeError:
        return ChangeState.Response(success=False)


def main() -> int:
    return run_node(LocalizerNode)

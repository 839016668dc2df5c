"""The lifecycle node `localizer`: configuring builds the `Localizer`, and activating connects it to its topics."""

from collections.abc import Callable
from functools import partial
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import LifecycleNode, State, TransitionCallbackReturn
from rclpy.parameter import Parameter

from ..config.node import NodeSettings
from ..config.reader import WorldSettings, build
from ..config.site import Config
from ..core.status import Status
from ..errors import PmlError
from . import diagnostics
from .bond import ManagerBond, bond_with_manager
from .configured import ConfiguredLocalizer
from .interface import RosInterface
from .parameters import changes_anything, declare_settings
from .running import run_node, steady_timer


class LocalizerNode(LifecycleNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("localizer", automatically_declare_parameters_from_overrides=True, **options)
        self._configured: ConfiguredLocalizer | None = None
        self._interface: RosInterface | None = None
        self._bond: ManagerBond | None = None
        self._refusal: PmlError | None = None
        parameters = declare_settings(self, Config, WorldSettings, NodeSettings, read_only=False)
        self.add_on_set_parameters_callback(self._on_set_parameters)
        reporter = diagnostics.Reporter(self)
        steady_timer(self, diagnostics.PERIOD, lambda: reporter.report(self.status()))

        [change_state] = [service for service in self.services if service.srv_type is ChangeState]
        change_state.callback = partial(_answer_even_if_invalid, change_state.callback)

        self._is_managed = not build(NodeSettings, parameters).autostart
        if not self._is_managed:
            self._configured = ConfiguredLocalizer(self)  # before the transition, which would swallow the exception
            self.trigger_configure()
            self.trigger_activate()

    def status(self) -> Status:
        if self._interface:
            return self._interface.status()
        if self._refusal:
            return Status(localized=False, summary=f"configuration refused: {self._refusal}")
        step = "activated" if self._configured else "configured and activated"
        return Status(localized=False, summary=f"not active: the node waits to be {step}")

    def on_configure(self, _state: State) -> TransitionCallbackReturn:
        self._refusal = None
        try:
            self._configured = self._configured or ConfiguredLocalizer(self)
        except PmlError as error:
            self._refusal = error
            self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, _state: State) -> TransitionCallbackReturn:
        assert self._configured
        self._interface = RosInterface(self, self._configured)
        if self._is_managed:
            self._bond = bond_with_manager(self)
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, _state: State) -> TransitionCallbackReturn:
        self._disconnect()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, _state: State) -> TransitionCallbackReturn:
        self._disconnect()
        if self._configured:
            self._configured.close()
        self._configured = None
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_cleanup
    on_error = on_cleanup

    def destroy_node(self) -> None:
        self._disconnect()  # saves the pose, and tells the manager
        super().destroy_node()

    def _disconnect(self) -> None:
        for part in (self._interface, self._bond):
            if part:
                part.close()
        self._interface = None
        self._bond = None

    def _on_set_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        settings = [parameter for parameter in parameters if parameter.name != "use_sim_time"]
        if self._configured and changes_anything(self, settings):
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

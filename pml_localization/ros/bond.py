"""The heartbeat that Nav2's lifecycle manager expects of each active node."""

import logging
import threading

import rclpy
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node

try:
    from bondpy.bondpy import Bond
except ImportError:
    Bond = None

_log = logging.getLogger(__name__)

_HEARTBEAT_PERIOD = 0.1  # s, as Nav2's nodes have it
_TIMEOUT = 60.0  # s; long, so that the manager's own `bond_timeout` decides


class ManagerBond:
    """Runs on a hidden node with a thread of its own.

    All of Nav2's heartbeats share one topic, and would crowd the localizer's executor. bondpy also declares a
    parameter on its node, and leaves its subscription there.
    """

    def __init__(self, node: Node) -> None:
        self._node = rclpy.create_node(
            f"_{node.get_name()}_bond",
            namespace=node.get_namespace(),
            context=node.context,
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
        )
        self._bond = Bond(self._node, node.resolve_topic_name("bond"), node.get_name())
        self._bond.heartbeat_period = _HEARTBEAT_PERIOD
        self._bond.heartbeat_timeout = _TIMEOUT
        self._bond.connect_timeout = _TIMEOUT
        self._bond.start()
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(self._node)
        self._closing = False
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        self._executor.wake()
        self._thread.join()
        self._bond.shutdown()
        self._executor.shutdown()
        self._node.destroy_node()

    def _listen(self) -> None:
        try:
            while not self._closing:
                self._executor.spin_once(timeout_sec=_HEARTBEAT_PERIOD)
        except ExternalShutdownException:
            return


def bond_with_manager(node: Node) -> ManagerBond | None:
    if Bond is None:
        _log.info("bondpy is not installed, so Nav2's lifecycle manager needs bond_timeout: 0.0")
        return None
    return ManagerBond(node)

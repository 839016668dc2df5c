"""Runs a node until it is stopped."""

import logging
import signal
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from ..config.parameter_file import read_parameters
from ..errors import ConfigError, PmlError
from .__main__ import STOP_SIGNALS
from .clock_throttle import ClockThrottle
from .parameters import parameter_files

_WAKE_PERIOD = 0.2  # s; Python sees a signal only when the executor's wait ends


class _ToRosLog(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.logger = rclpy.logging.get_logger("pml_localization")

    def emit(self, record: logging.LogRecord) -> None:
        # rclpy allows one severity for each line of source.
        if record.levelno >= logging.WARNING:
            self.logger.warning(record.getMessage())
        else:
            self.logger.info(record.getMessage())


def run_node(make_node: Callable[[], Node]) -> int:
    """Spins until Ctrl-C, SIGTERM or `rclpy.try_shutdown()`, and returns the exit status.

    A `PmlError` ends the node. Any other exception of a callback is logged, and the node carries on.
    """
    # rclpy's own handlers would shut the context down under a callback that is still publishing.
    signals: list[int] = []
    for number in STOP_SIGNALS:
        signal.signal(number, lambda number, _: signals.append(number))

    handler = _ToRosLog()
    log = logging.getLogger("pml_localization")
    log.addHandler(handler)
    log.setLevel(logging.INFO)

    with ExitStack() as cleanup:  # runs from the last to the first
        cleanup.callback(log.removeHandler, handler)
        _initialize()
        cleanup.callback(rclpy.try_shutdown)
        node = make_node()
        cleanup.callback(node.destroy_node)
        handler.logger = node.get_logger()
        cleanup.callback(log.removeHandler, handler)  # before its logger's node is gone
        steady_timer(node, _WAKE_PERIOD, ClockThrottle(node).adopt_subscription)
        executor = SingleThreadedExecutor()
        cleanup.callback(executor.shutdown)
        executor.add_node(node)
        for number in STOP_SIGNALS:
            cleanup.callback(signal.signal, number, signal.SIG_IGN)  # `ros2 launch` repeats the terminal's Ctrl-C
        while not signals and rclpy.ok():
            _spin_once(executor, node)
    return 0


def steady_timer(node: Node, period: float, callback: Callable[[], None]) -> Any:
    """A timer that also fires while simulated time stands still."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def _initialize() -> None:
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        # Our own reader knows the line at fault, and the likely fix.
        read_parameters(parameter_files())
        first_line = str(error).splitlines()[0]
        cause, _, _place_in_rcl = first_line.partition(", at /")
        raise ConfigError(cause) from None


def _spin_once(executor: SingleThreadedExecutor, node: Node) -> None:
    try:
        executor.spin_once()
    except PmlError:
        raise
    except Exception:
        if rclpy.ok():
            node.get_logger().error(f"internal error: {traceback.format_exc()}", throttle_duration_sec=10)

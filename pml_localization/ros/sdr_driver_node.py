"""The node `sdr_driver`: a radio's coherent IQ in, small snapshots out."""

import threading
from contextlib import closing

from rclpy.node import Node

from ..config.reader import build
from ..config.sdr import DriverConfig
from ..errors import PmlError
from ..msg import ArraySnapshot
from ..sdr.driver import Driver, open_source
from .diagnostics import PERIOD, Reporter
from .outgoing import snapshot_message
from .parameters import declare_settings
from .running import run_node, steady_timer

_QUEUE = 1000  # snapshots; a long frame yields many at once
_STOP_TIMEOUT = 2.0  # s to finish the frame that is under way


class SdrDriverNode(Node):
    """Reads the radio on a thread of its own, so that a silent radio holds up neither diagnostics nor Ctrl-C."""

    def __init__(self) -> None:
        super().__init__("sdr_driver", automatically_declare_parameters_from_overrides=True)
        config = build(DriverConfig, declare_settings(self, DriverConfig))
        self._frame = config.sdr.frame_id
        self._source = open_source(config, self._now_ns, self.get_parameter("use_sim_time").value)
        self._driver = Driver(config, self._source)
        self._snapshots = self.create_publisher(ArraySnapshot, "snapshots", _QUEUE)
        self._reporter = Reporter(self, "radio")
        self._stopping = threading.Event()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        steady_timer(self, PERIOD, self._report)

    def destroy_node(self) -> None:
        self._stopping.set()
        self._reader.join(_STOP_TIMEOUT)
        super().destroy_node()

    def _now_ns(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def _read(self) -> None:
        with closing(self._source):
            while not self._driver.ended:
                snapshots = self._driver.step()
                if self._stopping.is_set():
                    return
                for snapshot in snapshots:
                    self._snapshots.publish(snapshot_message(snapshot, self._frame))

    def _report(self) -> None:
        if not self._reader.is_alive() and not self._driver.ended:
            raise PmlError("reading the radio failed, with the error above")
        self._reporter.report(self._driver.status())


def main() -> int:
    return run_node(SdrDriverNode)

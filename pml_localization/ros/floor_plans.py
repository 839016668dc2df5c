"""Brings floor plans from a file or a topic to the `Localizer`, and prepares them without blocking the node."""

import logging
import threading
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node

from ..config.node import NodeSettings
from ..errors import InputError, PmlError
from ..inputs.conversion import planar_pose
from ..inputs.frames import frame_name
from ..localizer import Localizer
from ..world.floor_plan import FloorPlan
from .outgoing import floor_plan_message
from .running import steady_timer
from .subscriptions import LATCHED

_log = logging.getLogger(__name__)

_POLL_PERIOD = 0.2  # s between checks whether the worker has finished


class _Prepared(NamedTuple):
    for_localizer: Any
    for_rviz: OccupancyGrid


class FloorPlanSource:
    """One plan is prepared at a time. Of those that arrive meanwhile only the last counts."""

    def __init__(self, node: Node, localizer: Localizer, settings: NodeSettings, first: FloorPlan | None) -> None:
        self._node = node
        self._localizer = localizer
        self._map_frame = settings.map_frame
        self._latest = first
        self._waiting = first
        self._preparing: Future[_Prepared] | None = None
        self._refusal: str | None = None
        self._in_use = node.create_publisher(OccupancyGrid, "pml_floor_plan", LATCHED)
        self._subscription = None
        if settings.floor_plan_topic:
            self._subscription = node.create_subscription(
                OccupancyGrid, settings.floor_plan_topic, self._on_grid, LATCHED
            )
        self._timer = steady_timer(node, _POLL_PERIOD, self._advance)
        self._advance()

    @property
    def warning(self) -> str | None:
        if self._refusal is None and self._latest is None and self._subscription:
            return f"no floor plan: nothing has come on {self._subscription.topic_name}, which must be transient local"
        return self._refusal

    def close(self) -> None:
        self._node.destroy_timer(self._timer)
        self._node.destroy_publisher(self._in_use)
        if self._subscription:
            self._node.destroy_subscription(self._subscription)

    def _on_grid(self, grid: OccupancyGrid) -> None:
        try:
            plan = _plan_from(grid, self._map_frame)
        except PmlError as error:
            self._refuse(error)
            return
        if self._refusal or self._latest is None or not _are_equal(plan, self._latest):  # a mapper repeats its map
            self._latest = plan
            self._waiting = plan
            self._advance()

    def _advance(self) -> None:
        """Puts a prepared plan to use, and starts on one that waits."""
        if self._preparing and self._preparing.done():
            finished = self._preparing
            self._preparing = None
            self._use(finished)
        if self._waiting and not self._preparing:
            self._preparing = Future()
            # A daemon, unlike the threads of a pool, does not hold up Ctrl-C.
            threading.Thread(target=self._prepare, args=(self._waiting, self._preparing), daemon=True).start()
            self._waiting = None

    def _prepare(self, plan: FloorPlan, result: "Future[_Prepared]") -> None:
        try:
            prepared = self._localizer.prepare_floor_plan(plan)
            result.set_result(_Prepared(for_localizer=prepared, for_rviz=floor_plan_message(plan, self._map_frame)))
        except Exception as error:  # raised again on the executor's thread
            result.set_exception(error)

    def _use(self, finished: "Future[_Prepared]") -> None:
        try:
            prepared = finished.result()
        except PmlError as error:
            self._refuse(error)
            return
        self._localizer.set_floor_plan(prepared.for_localizer)
        self._in_use.publish(prepared.for_rviz)
        self._refusal = None
        _log.info("Using a floor plan of %d by %d cells", prepared.for_rviz.info.width, prepared.for_rviz.info.height)

    def _refuse(self, error: PmlError) -> None:
        """Sets the warning. An earlier plan stays in use."""
        self._refusal = f"floor plan refused: {error}"


def _plan_from(grid: OccupancyGrid, map_frame: str) -> FloorPlan:
    frame = frame_name(grid.header.frame_id)
    if frame not in ("", frame_name(map_frame)):
        raise InputError(f"it is in the frame '{frame}', not in '{map_frame}'")
    info = grid.info
    if len(grid.data) != info.width * info.height:
        raise InputError(f"it has {len(grid.data)} values for {info.width} by {info.height} cells")
    values = np.frombuffer(grid.data, np.int8).reshape(info.height, info.width)
    x, y, yaw = planar_pose(info.origin)
    quaternion = info.origin.orientation
    if not any((quaternion.x, quaternion.y, quaternion.z, quaternion.w)):  # left unset, which Nav2's costmaps accept
        yaw = 0.0
    return FloorPlan.from_occupancy(values, resolution=info.resolution, origin=(x, y, yaw))


def _are_equal(first: FloorPlan, second: FloorPlan) -> bool:
    return (
        first.resolution == second.resolution
        and first.origin == second.origin
        and np.array_equal(first.occupied, second.occupied)
        and np.array_equal(first.free, second.free)
    )

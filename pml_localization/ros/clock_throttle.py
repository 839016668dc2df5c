"""Keeps a fast /clock from using up a core: every message costs one cycle of rclpy's executor."""

from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

PERIOD = 0.04  # s of wall time between readings, which is the most that the node's simulated time lags


class ClockThrottle(CallbackGroup):
    """A callback group that is blocked for `PERIOD` after each call.

    rclpy's queue for /clock holds only the latest message, so those in between are dropped and never reach Python.
    """

    def __init__(self, node: Node) -> None:
        super().__init__()
        self._node = node
        self._clock_topic = node.resolve_topic_name("/clock")
        self._blocked = False
        self._unblock_timer = node.create_timer(PERIOD, self._unblock, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._unblock_timer.cancel()

    def adopt_subscription(self) -> None:
        """To be repeated, since rclpy subscribes anew whenever `use_sim_time` is turned on."""
        for subscription in self._node.subscriptions:
            if subscription.callback_group is not self and subscription.topic_name == self._clock_topic:
                # Its QoS events too: Fast DDS wakes whoever waits for those whenever a message is unread.
                for entity in (subscription, *subscription.event_handlers):
                    entity.callback_group = self
                    self.add_entity(entity)

    def can_execute(self, _entity: Any) -> bool:
        return not self._blocked

    def beginning_execution(self, _entity: Any) -> bool:
        return True

    def ending_execution(self, _entity: Any) -> None:
        self._blocked = True
        self._unblock_timer.reset()

    def _unblock(self) -> None:
        self._unblock_timer.cancel()
        self._blocked = False

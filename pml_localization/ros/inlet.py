"""A subscription that takes any publisher and any bytes, and never falls far behind."""

import logging
import time
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from ..core.messages import SECOND

_log = logging.getLogger(__name__)

_QUEUE_BYTES = 16 << 20  # the middleware counts only messages, so the queue is made shorter for large ones
_SIZE_MEMORY = 0.9  # for each message, so that one giant does not shorten the queue for good
_LONGEST_GAP = 1_000_000  # messages; more is another publisher's numbering


class Inlet:
    """Hands each message to `deliver`, or reports it to `drop` with a cause that starts with `noun`.

    The executor takes one message of each topic in turn, so a slow topic would hold the others back. An inlet with
    no `patience` therefore empties its queue at each turn. One with a `patience` delivers one message a turn, and
    drops those that have waited longer than that many seconds.
    """

    def __init__(
        self,
        node: Node,
        kind: type,
        topic: str,
        *,
        noun: str,
        deliver: Callable[[Any], None],
        drop: Callable[[str], None],
        depth: int,
        patience: float | None = None,
    ) -> None:
        self._node, self._kind, self._topic, self._noun = node, kind, topic, noun
        self._deliver, self._drop, self._patience = deliver, drop, patience
        self._depth = self._full_depth = depth
        self._sequence: int | None = None
        self._largest = 1.0  # bytes
        self._heard = time.monotonic()
        # Large messages arrive whole only when they are sent reliably, so best effort is the second choice.
        self._reliability = ReliabilityPolicy.RELIABLE
        self._subscription = self._subscribe()

    @property
    def silence(self) -> float:
        """Seconds since the last message."""
        return time.monotonic() - self._heard

    def describe(self) -> str:
        return f"{self._subscription.topic_name} has {self._subscription.get_publisher_count()} publisher(s)"

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def _subscribe(self) -> Any:
        # Raw, since an exception while the executor decodes a message would block all callbacks for good.
        return self._node.create_subscription(
            self._kind,
            self._topic,
            self._take_turn,
            QoSProfile(depth=self._depth, reliability=self._reliability),
            event_callbacks=SubscriptionEventCallbacks(incompatible_qos=self._accept_best_effort),
            raw=True,
        )

    def _resubscribe(self) -> None:
        self.close()
        self._subscription = self._subscribe()

    def _accept_best_effort(self, _event: Any) -> None:
        if self._reliability != ReliabilityPolicy.BEST_EFFORT:
            _log.info("Receiving %s best-effort, as one of its publishers asks", self._subscription.topic_name)
            self._reliability = ReliabilityPolicy.BEST_EFFORT
            self._resubscribe()

    def _take_turn(self, data: bytes, info: Mapping[str, Any]) -> None:
        self._heard = time.monotonic()
        for remaining in reversed(range(self._depth)):
            self._count_missed(info["publication_sequence_number"])
            if self._is_stale(info["received_timestamp"]):
                self._drop(f"{self._noun} shed under overload")
            else:
                self._decode(data)
                if self._patience is not None:
                    break
            with self._subscription.handle:
                taken = remaining and self._subscription.handle.take_message(self._kind, True)
            if not taken:
                break
            data, info = taken
        self._fit_queue(len(data))

    def _is_stale(self, received_ns: int) -> bool:
        """A middleware that does not note the arrival gives zero."""
        return self._patience is not None and 0 < received_ns < time.time_ns() - self._patience * SECOND

    def _count_missed(self, sequence: int | None) -> None:
        """Each publisher numbers its own messages, so a gap means something only while there is one."""
        last, self._sequence = self._sequence, sequence
        if last is None or sequence is None or sequence == last + 1:
            return
        if self._subscription.get_publisher_count() != 1:
            self._sequence = None
        elif sequence - last < _LONGEST_GAP:
            for _ in range(last + 1, sequence):
                self._drop(f"{self._noun} lost in transport or from a full queue")

    def _decode(self, data: bytes) -> None:
        try:
            message = deserialize_message(data, self._kind)
        except (RuntimeError, ValueError, MemoryError):
            self._drop(f"{self._noun} that could not be decoded")
        else:
            self._deliver(message)

    def _fit_queue(self, size: int) -> None:
        """Subscribing again loses what is queued, so it is done only when the depth is far off."""
        self._largest = max(size, _SIZE_MEMORY * self._largest, 1)
        wanted = min(max(int(_QUEUE_BYTES / self._largest), 2), self._full_depth)
        if wanted < self._depth / 2 or wanted == self._full_depth > self._depth:
            self._depth = wanted
            self._resubscribe()

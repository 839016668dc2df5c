"""Subscriptions that adapt to the publisher's QoS, survive undecodable messages, and bound their latency."""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

_log = logging.getLogger(__name__)

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

_HAS_MESSAGE_INFO = hasattr(Subscription, "CallbackType")  # Humble tells a callback no sequence number
_QUEUE_BYTES = 16 << 20  # the middleware counts only messages, so the queue is made shorter for large ones
_SIZE_DECAY = 0.9  # of the largest size, with each message; one large message must not shorten the queue for good
_SHORTEST_QUEUE = 2  # messages
_LONGEST_GAP = 1_000_000  # in the sequence numbers; a longer one means that another publisher has taken over


class _Queued(NamedTuple):
    arrival: float  # s on the monotonic clock
    data: bytes


class Inbox:
    """The subscriptions of one node. It shares the executor's time between reading them and using their messages.

    The executor takes one message of each topic in a cycle. If each were processed at once, slow snapshots would hold
    the odometry to their rate. So after processing for some time, the inbox only queues messages, for as long again or
    until the middleware has none left.
    """

    def __init__(self, node: Node, drop: Callable[[str], None]) -> None:
        """`drop` is told the cause for each message that is not delivered."""
        self._node = node
        self._drop = drop
        self._subscriptions: list[QueuedSubscription] = []
        self._reading_until = 0.0  # s on the monotonic clock
        self._has_received = False  # since the last cycle
        self._next_cycle = node.create_guard_condition(self._on_cycle)

    def subscribe(self, kind: type, topic: str, **options: Any) -> "QueuedSubscription":
        subscription = QueuedSubscription(self._node, kind, topic, drop=self._drop, notify=self._on_arrival, **options)
        self._subscriptions.append(subscription)
        return subscription

    def close(self) -> None:
        for subscription in self._subscriptions:
            subscription.close()
        self._subscriptions = []
        self._node.destroy_guard_condition(self._next_cycle)

    def _on_arrival(self) -> None:
        self._has_received = True
        self._process_if_due()

    def _on_cycle(self) -> None:
        if not self._has_received:
            self._reading_until = 0.0
        self._has_received = False
        self._process_if_due()

    def _process_if_due(self) -> None:
        start = time.monotonic()
        try:
            if start >= self._reading_until:
                for subscription in self._subscriptions:
                    subscription.deliver_queued()
                end = time.monotonic()
                self._reading_until = end + (end - start)
        finally:
            if any(subscription.has_queued for subscription in self._subscriptions):
                self._next_cycle.trigger()


class QueuedSubscription:
    """Hands each message to `deliver`, or reports it to `drop` with a cause that starts with `noun`.

    With a `max_age` it delivers one message at a time, and drops those that have waited that many seconds.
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
        notify: Callable[[], None],
        depth: int,
        max_age: float | None = None,
    ) -> None:
        self._node = node
        self._kind = kind
        self._topic = topic
        self._noun = noun
        self._deliver = deliver
        self._drop = drop
        self._notify = notify
        self._max_age = max_age
        self._full_depth = depth
        self._depth = depth
        self._queue: deque[_Queued] = deque()
        self._sequence: int | None = None
        self._largest_size = 1.0  # bytes
        self._last_arrival = time.monotonic()
        # Large messages arrive whole only when they are sent reliably, so best effort is the second choice.
        self._reliability = ReliabilityPolicy.RELIABLE
        self._subscription = self._subscribe()

    @property
    def silence(self) -> float:
        """Seconds since the last message."""
        return time.monotonic() - self._last_arrival

    @property
    def has_queued(self) -> bool:
        return bool(self._queue)

    def describe(self) -> str:
        topic = self._subscription.topic_name
        return f"{topic} has {self._node.count_publishers(topic)} publisher(s)"

    def deliver_queued(self) -> None:
        while self._queue:
            queued = self._queue.popleft()
            if self._max_age is not None and time.monotonic() - queued.arrival >= self._max_age:
                self._drop(f"{self._noun} shed under overload")
                continue
            self._decode_and_deliver(queued.data)
            if self._max_age is not None:
                return

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def _subscribe(self) -> Subscription:
        # Raw, since an exception while the executor decodes a message would block all callbacks for good.
        return self._node.create_subscription(
            self._kind,
            self._topic,
            self._on_numbered_message if _HAS_MESSAGE_INFO else self._on_message,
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

    def _on_numbered_message(self, data: bytes, info: Mapping[str, Any]) -> None:
        self._count_missed(info["publication_sequence_number"])
        self._on_message(data)

    def _on_message(self, data: bytes) -> None:
        self._last_arrival = time.monotonic()
        self._fit_depth(len(data))
        while len(self._queue) >= self._depth:
            self._queue.popleft()
            self._drop(f"{self._noun} shed under overload")
        self._queue.append(_Queued(self._last_arrival, data))
        self._notify()

    def _count_missed(self, sequence: int | None) -> None:
        """Each publisher numbers its own messages, so a gap means something only while there is one."""
        last = self._sequence
        self._sequence = sequence
        if last is None or sequence is None or sequence == last + 1:
            return
        if self._node.count_publishers(self._subscription.topic_name) != 1:
            self._sequence = None
        elif sequence - last < _LONGEST_GAP:
            for _ in range(last + 1, sequence):
                self._drop(f"{self._noun} lost in transport or from a full queue")

    def _decode_and_deliver(self, data: bytes) -> None:
        try:
            message = deserialize_message(data, self._kind)
        except (RuntimeError, ValueError, MemoryError):
            self._drop(f"{self._noun} that could not be decoded")
        else:
            self._deliver(message)

    def _fit_depth(self, size: int) -> None:
        """Subscribing again loses what the middleware holds, so it is done only when the depth is far off."""
        self._largest_size = max(size, _SIZE_DECAY * self._largest_size, 1)
        fitting = max(int(_QUEUE_BYTES / self._largest_size), _SHORTEST_QUEUE)
        wanted = min(fitting, self._full_depth)
        is_far_too_long = wanted < self._depth / 2
        can_be_restored = wanted == self._full_depth and self._depth < self._full_depth
        if is_far_too_long or can_be_restored:
            self._depth = wanted
            self._resubscribe()

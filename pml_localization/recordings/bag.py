"""Reads a ROS 2 bag without ROS: sqlite3 or MCAP, compressed or not, split, a bare file, or cut short."""

import logging
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rosbags.serde import SerdeError

from ..errors import InputError
from .message_types import typestore
from .salvage import zstd
from .storage import StorageFile, storage_paths

_log = logging.getLogger(__name__)

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"  # of a message recorded with `--compression-mode message`


class Bag:
    """Use it in a `with` block."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with ExitStack() as stack:
            self._files = [StorageFile(each, stack) for each in storage_paths(path)]
            self._counts: Counter[tuple[str, str]] = sum((file.counts for file in self._files), Counter())
            if not self._counts:
                raise InputError(f"{path} holds no messages: it is empty, damaged, or not a ROS 2 bag")
            self._stack = stack.pop_all()
        # The type of each topic that has messages; the commonest, should it have several.
        self.topics = {topic: kind for (topic, kind), _ in reversed(self._counts.most_common())}

    def __enter__(self) -> "Bag":
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def topics_of(self, kinds: Collection[str]) -> list[str]:
        return sorted(topic for topic, kind in self.topics.items() if kind in kinds)

    def find_topic(self, kinds: Collection[str], usual: str, flag: str, chosen: str | None = None) -> str:
        """The topic that the user has `chosen` with `flag`, else the `usual` one, else the only one of these types."""
        candidates = self.topics_of(kinds)
        wanted = " or ".join(kinds)
        if not candidates:
            held = ", ".join(f"{topic} ({kind})" for topic, kind in sorted(self.topics.items()))
            raise InputError(f"{self.path} has no messages of type {wanted}; it holds {held}")
        name = (usual if chosen is None else chosen).lstrip("/")
        if named := [topic for topic in candidates if topic.lstrip("/") == name]:
            return named[0]
        if chosen is not None:
            raise InputError(f"{flag}: {self.path} has no {wanted} on {chosen}, but on {', '.join(candidates)}")
        if len(candidates) > 1:
            raise InputError(f"{self.path} has {wanted} on {', '.join(candidates)}: choose one with {flag}")
        return candidates[0]

    def count(self, topics: Collection[str]) -> int:
        return sum(self._counts[each] for each in self._typed(topics))

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Topic, time of recording in nanoseconds and message, in the order of recording."""
        store = typestore()
        wanted = self._typed(topics)
        undecodable: Counter[str] = Counter()
        for file in self._files if wanted else ():
            for topic, kind, received_ns, data in file.records(wanted):
                try:
                    serialized = zstd.decompress(data) if data[:4] == _ZSTD_MAGIC else data
                    message = store.deserialize_cdr(serialized, kind)
                except (SerdeError, IndexError, zstd.ZstdError):
                    undecodable[topic] += 1
                else:
                    yield topic, received_ns, message
        for topic, count in undecodable.items():
            _log.warning("skipped %d messages on %s that are not valid %s", count, topic, self.topics[topic])

    def _typed(self, topics: Collection[str]) -> set[tuple[str, str]]:
        return {(topic, self.topics[topic]) for topic in topics if topic in self.topics}

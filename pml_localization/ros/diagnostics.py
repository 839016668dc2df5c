"""Publishes a `Status` on /diagnostics, and logs what has changed in it."""

import logging
from collections import Counter, deque

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from ..core.status import Status

_log = logging.getLogger(__name__)

PERIOD = 1.0  # s between reports
_RECENT = 10  # reports for which a drop stays a warning, and between lines of the log about drops
_QUEUE = 10  # messages, as is usual in ROS


class Reporter:
    def __init__(self, node: Node, subject: str = "localization") -> None:
        self._node = node
        self._subject = subject
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", _QUEUE)
        self._dropped: deque[Counter[str]] = deque([Counter()], maxlen=_RECENT + 1)  # totals at the last reports
        self._logged_phrases: set[str] = set()
        self._reports_until_drop_log = 0

    def report(self, status: Status) -> None:
        drop_warning = self._describe_recent_drops(status)
        warnings = list(status.warnings)
        if drop_warning:
            warnings.append(drop_warning)
        self._publish(status, warnings)
        self._log_changes(status)
        self._reports_until_drop_log = max(self._reports_until_drop_log - 1, 0)
        if drop_warning and not self._reports_until_drop_log:
            _log.warning("%s", drop_warning)
            self._reports_until_drop_log = _RECENT

    def _describe_recent_drops(self, status: Status) -> str | None:
        self._dropped.append(Counter(status.dropped))
        recent = self._dropped[-1] - self._dropped[0]
        if not recent:
            return None
        return "dropped lately: " + ", ".join(f"{cause} ({count})" for cause, count in recent.most_common())

    def _publish(self, status: Status, warnings: list[str]) -> None:
        if not status.localized:
            level = DiagnosticStatus.ERROR
        elif warnings:
            level = DiagnosticStatus.WARN
        else:
            level = DiagnosticStatus.OK
        drop_counts = {f"dropped: {cause}": count for cause, count in status.dropped.items()}
        counts = {**status.counts, **drop_counts}
        entry = DiagnosticStatus(
            level=level,
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: {self._subject}",
            message="; ".join([status.summary, *warnings]),
            hardware_id="antenna array",
            values=[KeyValue(key=key, value=str(count)) for key, count in counts.items()],
        )
        message = DiagnosticArray(status=[entry])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _log_changes(self, status: Status) -> None:
        """A text is new when its opening phrase is, since the figures after the colon change all the time."""
        texts = {text.partition(":")[0]: text for text in (status.summary, *status.warnings)}
        for phrase, text in texts.items():
            if phrase not in self._logged_phrases:
                _log.log(logging.INFO if text == status.summary else logging.WARNING, "%s", text)
        self._logged_phrases = set(texts)

"""What the intakes have to say about their messages."""

from collections import Counter

from ..core.messages import SECOND

_WARNING_TIME = 10 * SECOND  # for which a warning outlasts its cause


class Findings:
    """Counts of dropped messages, and recent warnings."""

    def __init__(self) -> None:
        self.dropped: Counter[str] = Counter()  # by cause
        self._warnings: dict[str, tuple[int, str]] = {}  # time and text of the latest, by the phrase before its colon
        self.suspicions: dict[str, str] = {}  # by the check that raised them; worth showing only while there is no pose
        self._elapsed_ns = 0

    def drop(self, cause: str) -> None:
        self.dropped[cause] += 1

    def warn(self, text: str) -> None:
        phrase = text.partition(":")[0]
        self._warnings[phrase] = (self._elapsed_ns, text)

    def advance(self, elapsed_ns: int) -> None:
        """Warnings age with the odometry, so that a replay shows what the node would."""
        self._elapsed_ns += elapsed_ns

    def recent_warnings(self) -> list[str]:
        return [text for time_ns, text in self._warnings.values() if self._elapsed_ns - time_ns < _WARNING_TIME]

    def all_warnings(self) -> list[str]:
        """The latest under each phrase, however old."""
        return [text for _, text in self._warnings.values()]

    def describe_dropped(self) -> str:
        return ", ".join(f"{cause} ({count})" for cause, count in self.dropped.most_common())

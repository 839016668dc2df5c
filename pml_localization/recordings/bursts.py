"""A bag's snapshots, screened and reduced as the localizer would, for the commands that study them."""

from collections import Counter
from dataclasses import dataclass, field, replace

from tqdm import tqdm

from ..config.site import Config
from ..errors import InputError
from ..inputs.conversion import snapshot_from
from ..inputs.validation import snapshot_fault
from ..radio.burst import Burst
from ..radio.receiver import Receiver
from .bag import Bag


@dataclass(frozen=True, eq=False)
class Heard:
    stamp_ns: int
    station: str
    burst: Burst


@dataclass
class Bursts:
    heard: list[Heard] = field(default_factory=list)  # in stamp order
    dropped: Counter[str] = field(default_factory=Counter)  # by cause

    def describe_dropped(self) -> str:
        return ", ".join(f"{cause} ({count})" for cause, count in self.dropped.most_common(10))


def read_bursts(bag: Bag, topic: str, config: Config, receiver: Receiver) -> Bursts:
    bursts = Bursts()
    for _, _, message in tqdm(bag.messages([topic]), total=bag.count([topic]), unit="msg", disable=None, leave=False):
        try:
            snapshot = snapshot_from(message)
        except InputError:
            bursts.dropped["snapshot of the wrong size"] += 1
            continue
        if snapshot.station not in config.stations:
            bursts.dropped[f"unknown station {snapshot.station[:40]!r}"] += 1
        elif len(snapshot.samples) != receiver.channels:
            bursts.dropped[f"{len(snapshot.samples)} channels for an array of {receiver.channels}"] += 1
        elif fault := snapshot_fault(snapshot, receiver.channels, config.stations):
            bursts.dropped[fault] += 1
        elif (burst := receiver.reduce(snapshot)) is None:
            bursts.dropped["snapshot of zeros"] += 1
        else:
            # The response alone, so that hours of a large array fit into memory.
            bursts.heard.append(
                Heard(snapshot.stamp_ns, snapshot.station, replace(burst, samples=burst.response[:, None]))
            )
    bursts.heard.sort(key=lambda each: each.stamp_ns)
    return bursts

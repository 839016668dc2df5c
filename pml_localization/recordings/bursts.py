"""A bag's snapshots, screened and reduced as the localizer would, for the commands that study them."""

from collections import Counter
from dataclasses import dataclass, field, replace

from tqdm import tqdm

from ..config.site import Config
from ..inputs.findings import Findings
from ..inputs.snapshot_intake import SnapshotIntake, StationBurst
from ..radio.receiver import Receiver
from .bag import Bag


@dataclass
class Bursts:
    heard: list[StationBurst] = field(default_factory=list)  # in stamp order
    findings: Findings = field(default_factory=Findings)

    @property
    def dropped(self) -> Counter[str]:
        return self.findings.dropped

    def describe_dropped(self) -> str:
        return "; ".join([self.findings.describe_dropped(), *self.findings.all_warnings()])


def read_bursts(bag: Bag, topic: str, config: Config, receiver: Receiver, until_ns: int | None = None) -> Bursts:
    """`until_ns` is a time of recording."""
    bursts = Bursts()
    intake = SnapshotIntake(config, receiver, bursts.findings)
    messages = tqdm(bag.messages([topic]), total=bag.count([topic]), unit="msg", disable=None, leave=False)
    for _, received_ns, message in messages:
        if until_ns is not None and received_ns > until_ns:
            break
        if heard := intake.take_message(message):
            # The response alone, so that hours of a large array fit into memory.
            burst = replace(heard.burst, samples=heard.burst.response[:, None])
            bursts.heard.append(replace(heard, burst=burst))
    bursts.heard.sort(key=lambda each: each.stamp_ns)
    return bursts

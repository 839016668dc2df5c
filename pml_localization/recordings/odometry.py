"""A bag's odometry, screened and joined as the localizer would, for the commands that study it."""

from dataclasses import dataclass, field

from ..inputs.conversion import velocity_from
from ..inputs.findings import Findings
from ..inputs.frames import RobotFrames
from ..inputs.odometry import Travel
from ..inputs.odometry_intake import OdometryIntake
from .bag import Bag
from .message_types import ODOMETRY


@dataclass
class RecordedOdometry:
    stamps_ns: list[int] = field(default_factory=list)  # increasing
    travels: list[Travel] = field(default_factory=list)  # at each of these stamps
    findings: Findings = field(default_factory=Findings)
    fault: str | None = None  # why some or all of it cannot be believed


def read_odometry(bag: Bag, topic: str, frames: RobotFrames) -> RecordedOdometry:
    """Reads `Odometry` or velocities, up to where the clock jumps back, if it does."""
    recorded = RecordedOdometry()
    intake = OdometryIntake(frames, recorded.findings)
    for _, received_ns, message in bag.messages([topic]):
        if bag.topics[topic] == ODOMETRY:
            jump = intake.take_message(message)
        else:
            jump = intake.take(velocity_from(message, received_ns))
        if jump is not None:
            recorded.findings.warn("clock jumped back: the odometry after that is left out")
            break
        recorded.fault = recorded.fault or intake.fault
        newest_ns = intake.path.newest
        if newest_ns is not None and recorded.stamps_ns[-1:] != [newest_ns]:
            recorded.stamps_ns.append(newest_ns)
            recorded.travels.append(intake.path.latest)
    recorded.fault = recorded.fault or intake.blocking_reason
    return recorded

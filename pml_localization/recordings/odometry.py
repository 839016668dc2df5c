"""A bag's odometry, screened and joined as the localizer would, for the commands that study it."""

from dataclasses import dataclass, field

from ..inputs.conversion import velocity_from
from ..inputs.findings import Findings
from ..inputs.frames import RobotFrames
from ..inputs.odometry import OdometryState
from ..inputs.odometry_intake import OdometryIntake
from .bag import Bag
from .message_types import ODOMETRY


@dataclass
class RecordedOdometry:
    stamps_ns: list[int] = field(default_factory=list)  # increasing
    states: list[OdometryState] = field(default_factory=list)  # at each of these stamps
    findings: Findings = field(default_factory=Findings)
    fault: str | None = None  # why some or all of it cannot be believed
    cut_off_ns: int | None = None  # the time of recording from which the bag was left out


def read_odometry(bag: Bag, topic: str, frames: RobotFrames) -> RecordedOdometry:
    """Reads `Odometry` or velocities, up to where the clock jumps back, if it does."""
    recorded = RecordedOdometry()
    intake = OdometryIntake(frames, recorded.findings)
    last_good_ns = 0
    for _, received_ns, message in bag.messages([topic]):
        if bag.topics[topic] == ODOMETRY:
            jump = intake.take_message(message)
        else:
            jump = intake.take(velocity_from(message, received_ns))
        if jump is not None:
            recorded.findings.warn("clock jumped back: what was recorded after that is left out")
            recorded.cut_off_ns = last_good_ns
            break
        recorded.fault = recorded.fault or intake.fault
        newest_ns = intake.path.newest
        if newest_ns is not None and recorded.stamps_ns[-1:] != [newest_ns]:
            recorded.stamps_ns.append(newest_ns)
            recorded.states.append(intake.path.latest)
            last_good_ns = received_ns
    recorded.fault = recorded.fault or intake.blocking_reason
    return recorded

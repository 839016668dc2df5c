"""Judges the installation: what agrees with the drive, what is off and how to mend it, and what it could not tell."""

import math
from dataclasses import dataclass
from enum import Enum

from ..core.geometry import Floats, wrap
from .drive import Installation
from .odometry_errors import OdometryErrors
from .quantities import Estimate
from .survey import Survey, Triangulated

_INTERVAL = 2.0  # standard deviations, as printed


class Verdict(Enum):
    AGREES = "agrees"
    OFF = "OFF"
    UNKNOWN = "could not tell"


@dataclass(frozen=True)
class Check:
    subject: str
    verdict: Verdict
    measured: str = ""  # the error that was found, or why none was
    warning: str = ""  # what to change, if anything

    @classmethod
    def unknown(cls, subject: str, why: str) -> "Check":
        """A part that the drive could not check at all."""
        return cls(subject=subject, verdict=Verdict.UNKNOWN, measured=why)


@dataclass(frozen=True)
class Tolerance:
    """Sizes of an error, in its own unit."""

    harmless: float  # an error that is not worth a warning
    harmful: float  # an error that the drive must rule out to agree
    significant: float = _INTERVAL  # standard deviations from which an error is believed
    bias: float = 0.0  # what lasting echoes can add to an error, beyond its interval

    def judge(self, error: Estimate) -> Verdict:
        if abs(error.value) > max(self.harmless, self.bias + self.significant * error.stddev):
            return Verdict.OFF
        return Verdict.AGREES if abs(error.value) + _INTERVAL * error.stddev < self.harmful else Verdict.UNKNOWN


_MOUNT = Tolerance(harmless=math.radians(2.5), harmful=math.radians(4))
_CLOCK = Tolerance(harmless=0.1, harmful=0.2, bias=0.075)  # s; the bias was seen on rings of five
_SCALE = Tolerance(harmless=0.06, harmful=0.1, significant=3.0, bias=0.04)  # shares; echoes change the parallax
_STATION = Tolerance(harmless=math.inf, harmful=2.0)  # m; `survey` decides what is off

MOUNT_YAW = "mount yaw"
CLOCK_OFFSET = "clock offset"
DISTANCES = "odometry distances"
TURNS = "odometry turns"


def check_mount(error: Estimate, configured: Floats) -> Check:
    """`error` is what has to be added to the yaw of the `configured` mount."""
    verdict = _MOUNT.judge(error)
    degrees = math.degrees(error.value)
    line = f"array.mount: {_yaml_list([*configured[:3], wrap(configured[3] + error.value)], digits=4)}"
    measured = f"{degrees:+.1f} ± {_INTERVAL * math.degrees(error.stddev):.1f}°"
    warning = f"the mount's yaw is off: the array is turned by {degrees:+.1f}° from it; set {line}, or mend TF"
    return _check(MOUNT_YAW, verdict, measured, warning)


def check_clock(error: Estimate, configured: float) -> Check:
    """`error` is how far the radio's clock is ahead, beyond the `configured` offset."""
    warning = (
        f"the clocks are offset: the radio's is {abs(error.value):.3f} s {'ahead of' if error.value > 0 else 'behind'} "
        f"the odometry's; set clock_offset: {configured + error.value:.3f}"
    )
    return _check(CLOCK_OFFSET, _CLOCK.judge(error), f"{error.value:+.3f} ± {_INTERVAL * error.stddev:.3f} s", warning)


def check_odometry(errors: OdometryErrors | None) -> list[Check]:
    """The advice names the parameters of ros2_control's diff_drive_controller."""
    if errors is None:
        return [Check.unknown(subject, "too little odometry") for subject in (DISTANCES, TURNS)]
    distance = errors.distance
    turn = errors.turn
    distance_verdict = _SCALE.judge(distance)
    distance_warning = (
        f"the odometry's distances are off: they read {_percent(distance.value)}; "
        f"multiply the driver's wheel_radius by {1 / (1 + distance.value):.3f}"
    )
    # A new radius also changes the turns.
    separation = (1 + turn.value) / (1 + distance.value if distance_verdict is Verdict.OFF else 1)
    separation_advice = f"wheel_separation by {separation:.3f}"
    turn_verdict = _SCALE.judge(turn)
    if turn_verdict is not Verdict.OFF:
        distance_warning += f", and its wheel_separation by {1 / (1 + distance.value):.3f} to keep the turns"
    turn_warning = (
        f"the odometry's turns are off: they read {_percent(turn.value)}; multiply the driver's {separation_advice}"
    )
    return [
        _check(DISTANCES, distance_verdict, _interval_in_percent(distance), distance_warning),
        _check(TURNS, turn_verdict, _interval_in_percent(turn), turn_warning),
    ]


def check_stations(survey: Survey, configured: Installation) -> list[Check]:
    checks = []
    rivals = {rival.station: configured.names[station] for station, some in survey.rivals.items() for rival in some}
    for station, name in enumerate(configured.names):
        subject = f"station {name}"
        after_swaps = survey.fit.drive.installation.positions[station]
        if station in survey.rivals:
            checks.append(_one_of_several(subject, station, survey, configured.names))
        elif station in survey.fit.free:
            checks.append(_misplaced(subject, station, survey, configured.names))
        elif (after_swaps != configured.positions[station]).any():
            checks.append(_swapped(subject, station, survey, configured))
        elif station in rivals:
            checks.append(Check.unknown(subject, f"either it or {rivals[station]} is misplaced"))
        else:
            checks.append(_in_place(subject, survey.triangulated[station]))
    return checks


def _misplaced(subject: str, station: int, survey: Survey, names: tuple[str, ...]) -> Check:
    moved = survey.triangulated[station]
    measured = _distance_with_interval(moved)
    warning = (
        f"a station is misplaced: {names[station]} stands {measured} from its configured place; "
        f"measure it again, or set stations.{names[station]}.position: {_yaml_list(moved.position, digits=2)}"
    )
    also = "the wheels' radius" if station in survey.may_be_scale else "the others"
    warning += f"; if the tape finds it in place, measure {also}, which may be off"
    return _check(subject, Verdict.OFF, measured, warning)


def _one_of_several(subject: str, station: int, survey: Survey, names: tuple[str, ...]) -> Check:
    """With two stations in line of sight, the route can be turned and shifted to blame either."""
    rivals = survey.rivals[station]
    suspects = [
        f"{names[each.station]} stands {_distance_with_interval(each)} from its configured place, "
        f"at {_yaml_list(each.position, digits=2)}"
        for each in [survey.triangulated[station], *rivals]
    ]
    others = " or ".join(names[each.station] for each in rivals)
    return Check(
        subject=subject,
        verdict=Verdict.UNKNOWN,
        measured=f"either it or {others} is misplaced",
        warning=f"a station is misplaced: either {', or '.join(suspects)}; measure these again",
    )


def _swapped(subject: str, station: int, survey: Survey, configured: Installation) -> Check:
    name = configured.names[station]
    place = survey.fit.drive.installation.positions[station]
    partner = int((configured.positions == place).all(axis=1).argmax())
    other = configured.names[partner]
    if not (survey.is_confirmed(station) and survey.is_confirmed(partner)):
        return Check.unknown(subject, f"it may be swapped with {other}, or heard by an echo")
    warning = (
        f"station names are swapped: {name} stands where {other} is configured; "
        f"set stations.{name}.position: {_yaml_list(place, digits=3)}"
    )
    return _check(subject, Verdict.OFF, f"swapped with {other}", warning)


def _in_place(subject: str, triangulated: Triangulated) -> Check:
    if triangulated.has_moved:
        return Check.unknown(subject, f"heard from {_distance_with_interval(triangulated)} away, which may be an echo")
    stddev = triangulated.line_of_sight_stddev
    if _INTERVAL * stddev >= _STATION.harmful:
        return Check.unknown(subject, "not passed closely in line of sight")
    # With few links in line of sight the trajectory follows a misplaced station, and only a part of the move shows.
    possible_move = triangulated.distance / triangulated.fit.line_of_sight_share()
    verdict = _STATION.judge(Estimate(value=possible_move, stddev=stddev))
    if triangulated.is_suspect:
        verdict = Verdict.UNKNOWN
    measured = f"{triangulated.distance:.1f} ± {_INTERVAL * stddev:.1f} m"
    return Check(subject=subject, verdict=verdict, measured=measured)


def _distance_with_interval(triangulated: Triangulated) -> str:
    return f"{triangulated.distance:.1f} ± {_INTERVAL * triangulated.stddevs.max():.1f} m"


def _check(subject: str, verdict: Verdict, measured: str, warning: str) -> Check:
    return Check(subject=subject, verdict=verdict, measured=measured, warning=warning if verdict is Verdict.OFF else "")


def _percent(error: float) -> str:
    return f"{100 * abs(error):.1f} % too {'large' if error > 0 else 'small'}"


def _interval_in_percent(error: Estimate) -> str:
    return f"{100 * error.value:+.1f} ± {100 * _INTERVAL * error.stddev:.1f} %"


def _yaml_list(values: Floats | list[float], digits: int) -> str:
    """Every number with its point, since ROS refuses a list that mixes integers with others."""
    return str([round(float(value), digits) + 0.0 for value in values])

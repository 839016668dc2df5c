"""The whole calibration: find the trajectory, check the installation against it, and learn the channels."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..config.site import Calibration, Config
from ..core.geometry import LIGHT_SPEED, Complexes, Floats, Indices, wrap
from ..errors import InputError
from . import checks, odometry_errors, wiring
from .accuracy import Accuracy
from .batch_fit import BLURS, BatchFit
from .channels import channel_errors, channel_mask, live_channels, loud_channels
from .checks import Check
from .drive import Drive
from .fading import measure_by_fading
from .locating import locate
from .measurements import Measurements
from .motion import Motion
from .odometry_errors import OdometryErrors
from .quantities import Estimate, Quantity
from .search import coarse_corrections_by_reference
from .solver import first_guess
from .survey import Survey, survey
from .trajectory import LONGEST_GAP, Trajectory

_LONGEST_ROUTE = 400.0  # m of progress that are fitted without a reference; more only take longer
_SCORED_BURSTS = 200  # for the figures before and after


@dataclass(frozen=True, eq=False)
class Result:
    calibration: Calibration
    errors: Complexes  # (channels,) as the calibration lists them
    covered: int  # bursts that have a pose
    line_of_sight: float  # share of the links
    scored: Measurements  # a sample of those links' bursts
    checks: list[Check]
    warnings: list[str]

    @cached_property
    def before(self) -> Accuracy | None:
        return Accuracy.of(self.scored) if len(self.scored) else None

    @cached_property
    def after(self) -> Accuracy | None:
        return Accuracy.of(self.scored.corrected(self.errors)) if len(self.scored) else None


def calibrate_by_driving(drive: Drive, odometry: Trajectory, config: Config) -> Result:
    """Raises `InputError` where any calibration would mislead."""
    drive = _covered(drive, odometry, "the odometry's poses")
    covered = len(drive)
    odometry = odometry.thinned()
    progress = odometry.progress_at(drive.times)
    drive = drive[progress <= progress[0] + _LONGEST_ROUTE]
    warnings = []
    if len(drive) < covered:
        warnings.append(f"long drive: only its first {np.ptp(drive.times):.0f} s are used")
    odometry = odometry.around(drive.times[0], drive.times[-1])
    every_burst = drive
    drive = drive.spread_out(odometry)

    live = loud_channels(drive.bursts)
    located = locate(_only(live, drive), odometry, config.odometry, live)
    fit = located.fit
    live_channels(drive.installed(fit.installation).measurements(fit.trajectory))  # wiring comes before the survey
    drive = every_burst.spread_out(odometry, densely=True)
    fit = _with_fading(fit, every_burst, live)
    surveyed = survey(_with_bursts(fit, drive, live))
    errors = odometry_errors.from_corrections(
        distance=surveyed.estimate(Quantity.DISTANCE_SCALE),
        turn=surveyed.estimate(Quantity.TURN_SCALE),
        turn_factor=located.turn_factor,
    )
    return _result(drive, surveyed.fit, _checks(surveyed, errors, drive, config), covered, warnings)


def calibrate_against(drive: Drive, reference: Trajectory, odometry: Trajectory | None, config: Config) -> Result:
    """`reference` is in the map frame. Raises `InputError` where any calibration would mislead."""
    drive = _covered(drive, reference, "the reference poses")
    covered = len(drive)
    if drive.is_parked(reference):
        subjects = [checks.MOUNT_YAW, checks.CLOCK_OFFSET, checks.DISTANCES, checks.TURNS, "stations"]
        unchecked = [Check.unknown(subject, "the robot hardly moved") for subject in subjects]
        fit = _fit_against(drive, reference, live_channels(drive.measurements(reference)))
        return _result(drive, fit, unchecked, covered, warnings=[])

    reference = reference.thinned()
    every_burst = drive
    drive = drive.spread_out(reference)
    aligned = drive.installed(coarse_corrections_by_reference(drive, reference))
    live = live_channels(aligned.measurements(reference))
    fit = _fit_against(aligned, reference, live).optimized(BLURS).refined().refined()
    drive = every_burst.spread_out(reference, densely=True)
    fit = _with_fading(fit, every_burst, live)
    surveyed = survey(_with_bursts(fit, drive, live))
    errors = odometry_errors.against_reference(odometry, reference) if odometry else None
    return _result(drive, surveyed.fit, _checks(surveyed, errors, drive, config), covered, warnings=[])


def _covered(drive: Drive, trajectory: Trajectory, source: str) -> Drive:
    covered = drive[trajectory.covers(drive.times)]
    if not len(covered):
        raise InputError(
            f"{source} cover no snapshot: they are stamped {trajectory.times[0]:.3f} to {trajectory.times[-1]:.3f} s, "
            f"the snapshots {drive.times[0]:.3f} to {drive.times[-1]:.3f} s, and a moving robot needs a pose "
            f"every {LONGEST_GAP} s"
        )
    return covered


def _only(channels: Indices, drive: Drive) -> Drive:
    return drive.corrected(channel_mask(channels, len(drive.bursts.array)))


def _fit_against(drive: Drive, reference: Trajectory, live: Indices) -> BatchFit:
    """A fit along the reference, not optimized yet."""
    drive = _only(live, drive)
    return BatchFit.start(drive, first_guess(drive.measurements(reference)), Motion(reference, noise=None))


def _with_fading(fit: BatchFit, every_burst: Drive, live: Indices) -> BatchFit:
    """Adds what the fading tells to the fit. `live` are the channels that the fit has."""
    errors = channel_mask(live, len(every_burst.bursts.array))
    errors[live] = first_guess(fit.measurements())
    calibrated = every_burst.corrected(errors).installed(fit.drive.installation)
    return replace(fit, measured=measure_by_fading(calibrated, fit.motion.given))


def _with_bursts(fit: BatchFit, drive: Drive, live: Indices) -> BatchFit:
    """The same fit to other bursts of its drive."""
    drive = _only(live, drive).installed(fit.drive.installation)
    return replace(fit, drive=drive).refined()


def _checks(surveyed: Survey, errors: OdometryErrors | None, drive: Drive, config: Config) -> list[Check]:
    """`drive` has the installation as it is configured."""
    configured = drive.installation
    searched = surveyed.fit.drive.installation  # which the estimates are changes to
    yaw = surveyed.estimate(Quantity.MOUNT_YAW)
    turn = wrap(searched.mount[3] + yaw.value - configured.mount[3])
    if abs(turn) >= wiring.TURNED:
        raise InputError(wiring.describe_turn(turn, drive.bursts.array))
    offset = surveyed.estimate(Quantity.CLOCK_OFFSET)
    lag = errors.lag if errors else Estimate(value=0.0, stddev=0.0)
    ahead = searched.clock_offset + offset.value - lag.value
    clock = Estimate(value=ahead, stddev=math.hypot(offset.stddev, lag.stddev))
    unheard = [name for name in config.stations if name not in configured.names]
    return [
        checks.check_mount(replace(yaw, value=turn), configured.mount),
        checks.check_clock(clock, config.clock_offset),
        *checks.check_odometry(errors),
        *checks.check_stations(surveyed, configured),
        *(Check.unknown(f"station {name}", "not heard") for name in unheard),
    ]


def _result(drive: Drive, fit: BatchFit, found: list[Check], covered: int, warnings: list[str]) -> Result:
    measurements = drive.installed(fit.installation).measurements(fit.trajectory)
    errors, doubts = channel_errors(measurements)
    calibration = Calibration(
        carrier_frequency=float(np.round(LIGHT_SPEED / np.median(measurements.wavelengths))),
        positions=_rounded(measurements.array.positions.ravel(), 7),
        phase=_rounded(np.angle(errors), 4),
        gain=_rounded(np.abs(errors), 4),
    )
    return Result(
        calibration=calibration,
        errors=errors,
        covered=covered,
        line_of_sight=float(fit.line_of_sight.mean()),
        scored=measurements[fit.line_of_sight].thinned(_SCORED_BURSTS),
        checks=found,
        warnings=[*warnings, *doubts, *(check.warning for check in found if check.warning)],
    )


def _rounded(values: Floats, digits: int) -> tuple[float, ...]:
    return tuple((values.round(digits) + 0.0).tolist())  # adding zero turns -0.0 into 0.0

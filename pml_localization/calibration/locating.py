"""Finds where the robot drove, from its odometry and the bursts of an array that is not calibrated yet."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..config.plausibility import FEET_PER_METRE, MIRRORED_SITE, SITE_IN_FEET
from ..config.site import OdometrySettings
from ..core.geometry import Complexes, Indices
from ..errors import InputError
from ..radio.array import AntennaArray
from . import wiring
from .batch_fit import BLURS, BatchFit
from .blind import Windows, blind_calibration, likeness
from .drive import Drive
from .likelihood import Likelihoods
from .motion import Motion
from .search import coarse_corrections, placements
from .solver import first_guess
from .survey import SWAP_GAIN, are_both_heard
from .trajectory import Trajectory

_OPENING = 90.0  # m of progress over which the odometry alone keeps its shape well enough to be placed
_EXTENSION = 30.0  # m of progress by which the fit then grows at a time
_LEAST_LINE_OF_SIGHT = 0.2  # share of the links; drives among racks had 0.29 or more, unrelated bursts 0.13
_SMALL_ARRAY = 8  # elements; a larger array is located with two cables swapped
_MISTAKE_GAIN = 10.0  # nats by which other wiring, or a mended site file, must explain the bearings better
_AMPLE_LINE_OF_SIGHT = 0.85  # share of the links in line of sight, from which feet and a mirrored site are not tried
_TIE = 0.99  # ratio of scores that count as equal
_LEAST_TURN = np.radians(45)  # between the headings of a drive; with less, a phase slope passes for a bearing


@dataclass(frozen=True, eq=False)
class Located:
    fit: BatchFit
    turn_factor: float  # by which the odometry's turns were multiplied before the fit


def locate(drive: Drive, odometry: Trajectory, noise: OdometrySettings, channels: Indices) -> Located:
    """`channels` are the drive's, by number. Raises `InputError` for a poor drive, wiring or site file."""
    windows = Windows.of(drive, odometry)
    turned = np.ptp(odometry.at(drive.times)[:, 2])
    if not windows.rows or turned < _LEAST_TURN:
        raise InputError(
            f"the drive is too poor to tell: it turns by {np.degrees(turned):.0f}° and has {len(drive)} snapshots "
            "from different poses; drive for a minute with some turns, or give --poses"
        )
    located = _locate(drive, odometry, windows, noise)
    if suspicion := _suspected_wiring(drive, odometry, windows, channels):
        rewired, fault = suspicion
        rival = _locate(rewired, odometry, windows, noise).fit
        if rival.score > located.fit.score + _MISTAKE_GAIN and rival.line_of_sight_share() >= _LEAST_LINE_OF_SIGHT:
            raise InputError(fault)
    _check_site_file(located.fit, drive, noise)
    share = located.fit.line_of_sight_share()
    if share < _LEAST_LINE_OF_SIGHT:
        raise InputError(
            f"the drive is too poor to tell: only {share:.0%} of the bearings follow the odometry; check that stations "
            "are in line of sight, their positions and unit, the array's size and cables, the odometry's unit, "
            "and the two clocks"
        )
    return located


def _locate(drive: Drive, odometry: Trajectory, windows: Windows, noise: OdometrySettings) -> Located:
    errors = blind_calibration(drive, odometry, windows)
    likelihoods = Likelihoods.of(drive.bursts.corrected(errors))
    installation, turn_factor = coarse_corrections(drive, odometry, windows, likelihoods)
    if installation is not drive.installation or turn_factor != 1:
        drive = drive.installed(installation)
        odometry = odometry.with_turns_scaled(turn_factor)
        errors = blind_calibration(drive, odometry, windows)
        likelihoods = Likelihoods.of(drive.bursts.corrected(errors))

    progress = odometry.progress_at(drive.capture_times)
    opening_end = progress[0] + _OPENING
    fit = _placed(drive, errors, likelihoods, odometry, noise, opening_end)
    for end in np.arange(opening_end, progress[-1], _EXTENSION) + _EXTENSION:
        fit = fit.remeasured(errors).reweighted(until=end).optimized(BLURS)
    return Located(fit=fit.refined().refined(), turn_factor=turn_factor)


def _placed(
    drive: Drive,
    errors: Complexes,
    likelihoods: Likelihoods,
    odometry: Trajectory,
    noise: OdometrySettings,
    end: float,
    is_thorough: bool = True,
) -> BatchFit:
    """The best fit up to the progress `end`, among those that start from the search's placements.

    `likelihoods` are of the drive's bursts, corrected for `errors`.
    """
    progress = odometry.progress_at(drive.capture_times)
    weights = drive.weights(progress) * (progress < end)
    candidates = []
    for trajectory, swap in placements(drive, odometry, likelihoods, weights, is_thorough):
        named = drive.installed(drive.installation.with_swapped(*swap)) if swap else drive
        fit = BatchFit.start(named, errors, Motion(trajectory, noise)).reweighted(until=end).optimized(BLURS)
        fit = fit.remeasured(errors).optimized()
        if not swap:
            candidates.append((fit.score, fit))
        elif are_both_heard(fit, swap):
            candidates.append((fit.score - SWAP_GAIN, fit))
    return max(candidates, key=lambda candidate: candidate[0])[1]


def _check_site_file(fit: BatchFit, configured: Drive, noise: OdometrySettings) -> None:
    """Raises `InputError` if the stations fit clearly better as feet, or mirrored."""
    positions = configured.installation.positions
    has_swap = (fit.drive.installation.positions != positions).any()  # a mirror image can pass for one
    if fit.line_of_sight_share() > _AMPLE_LINE_OF_SIGHT and not has_swap:
        return
    errors = first_guess(fit.measurements())
    likelihoods = Likelihoods.of(fit.drive.bursts.corrected(errors))
    end = fit.progress[0] + _OPENING
    margin = _MISTAKE_GAIN / 2 if has_swap else _MISTAKE_GAIN  # the site file is wrong either way
    to_beat = fit.reweighted(until=end).score + margin
    mistake = None
    for text, mended in ((SITE_IN_FEET, positions / FEET_PER_METRE), (MIRRORED_SITE, positions[:, [1, 0, 2]])):
        drive = fit.drive.installed(replace(fit.drive.installation, positions=mended))
        rival = _placed(drive, errors, likelihoods, fit.motion.given, noise, end, is_thorough=False)
        if rival.score > to_beat:
            to_beat = rival.score
            mistake = text
    if mistake:
        raise InputError(mistake)


def _suspected_wiring(
    drive: Drive, odometry: Trajectory, windows: Windows, channels: Indices
) -> tuple[Drive, str] | None:
    """The drive with other wiring, if that makes its bursts more alike, and the fault that this would mean.

    A large array is still located with two cables swapped, and `wiring` then names them. A small one is not.
    """
    array = drive.bursts.array
    count = len(array)
    orders: list[Indices] = [np.arange(count)]
    if count <= _SMALL_ARRAY:
        for first, second in combinations(range(count), 2):
            order: Indices = np.arange(count)
            order[[first, second]] = second, first
            orders.append(order)
    windows = windows.coarse()
    scores = likeness(drive, odometry, windows, orders)
    if array.axis is None:
        mirrored = replace(drive, bursts=replace(drive.bursts, array=AntennaArray(array.positions * [1, -1, 1])))
        score = likeness(mirrored, odometry, windows, orders[:1])[0]
        # On three or four elements a mirror image is also a swap.
        if score > scores[0] and score > _TIE * scores.max():
            return mirrored, wiring.MIRRORED
    if not scores.argmax():
        return None
    order = orders[scores.argmax()]
    return replace(drive, bursts=drive.bursts.reordered(order)), wiring.describe_order(order, channels)

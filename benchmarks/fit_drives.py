"""The drives that fit_model.py learns from, and what each one's poses cost.

A cost puts false poses first, then the way to the first pose, then the error. ACCEPTANCE must be on the import path.
"""

import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import check
import fleet
import mishaps
import numpy as np
import plans
import sites

# Each family of drives counts by these weights, and each kind of site within it.
STARTS = 30.0
STARTS_WITH_A_PLAN = 20.0
KIDNAPS = 3.0
POOR_ODOMETRIES = 3.0
COMMANDS = 1.5
SLIPPING = 4.0
RECORDED = 7.0  # the Wi-Fi runs in line of sight
OTHER_CASE = 2.0  # each further case of check.py
SITE_WEIGHTS = {"racks": 1.6, "yard": 1.0, "hall": 1.0, "office": 1.0, "lab": 1.0}

# Costs
FALSE_POSE = 20.0  # of a drive with a false pose
WRONG_AFTER_A_MISHAP = 4.0  # of an e-fold of the time with false poses
LATE = 1.6  # of an e-fold of the way to the first pose
NONE_WHILE_PARKED = 0.7  # of having no pose before the robot drives
GAPS = 12.0  # of having no pose at all after the first one
ERROR = 4.0  # of an e-fold of the error
LARGE_ERRORS = 1.2  # e-folds that a large error counts for beside its own
OUTSIDE_THE_ELLIPSE = 3.0  # of having every pose outside its 95 % ellipse
LOOSE_ELLIPSE = 1.0  # of an e-fold of the ellipse's area, beyond what is tight

# Where those costs set in
EARLY = 4.0  # m of way within which a first pose is early enough
EARLY_WITH_A_PLAN = 1.5  # m
LONGEST_WAY = 100.0  # m that a drive without any pose counts for
SMALL_ERROR = 0.07  # m below which an error hardly matters
LARGE_ERROR = 0.55  # m
TIGHT = 0.55  # squared Mahalanobis error; a Gaussian's median is 1.4, but these errors have heavier tails
NEARLY_FALSE = 11.0  # squared Mahalanobis error at which a pose that is 1 m off is half as bad as a false one
BRIEFLY = 0.7  # s; two scans, which cannot yet tell a mishap
NO_POSE = 5.0  # times a case's limit, which a drive without a pose is taken to be off

POOR_ODOMETRY = [{"turn": 1.25}, {"turn": 0.8}, {"distance": 1.15}, {"turn": 1.15, "distance": 0.9}]
COMMAND_GAIN = 1.1  # velocity commands over the velocities that the robot reaches
COMMAND_LEAD = 0.3  # s by which they run ahead of it
SLIPS = [((6, 0.6, 0), (6, 1, 0)), ((8, 0.4, 0), (8, 0, 0)), ((3, 0, 0.5), (3, 0, 0))]  # true and reported legs


class Trial(NamedTuple):
    weight: float
    cost: Callable[[], float]  # with the model's constants as they are then


def trials(seeds: range) -> list[Trial]:
    radios = [(kind, radio) for kind in SITE_WEIGHTS for radio in fleet.RADIOS]
    drawn = [
        (SITE_WEIGHTS[kind], f"{kind}{fleet.RADIOS[radio][1]}_{seed}", radio)
        for seed in seeds
        for kind, radio in radios
    ]
    cases = check.cases(0, check.DATA / "raytraced", check.DATA / "measured/wifi_robot.npz")
    families = [
        (STARTS, [Trial(weight, partial(_start, name, radio, False)) for weight, name, radio in drawn]),
        (STARTS_WITH_A_PLAN, [Trial(weight, partial(_start, name, radio, True)) for weight, name, radio in drawn]),
        (KIDNAPS, [Trial(weight, partial(_kidnap, name, radio)) for weight, name, radio in drawn]),
        (POOR_ODOMETRIES, [Trial(each[0], partial(_poor, *each[1:], index)) for index, each in enumerate(drawn)]),
        (COMMANDS, [Trial(weight, partial(_commands, name, radio)) for weight, name, radio in drawn]),
        (SLIPPING, [Trial(1, partial(_slip, array, *legs)) for array in ("ula16", "uca8", "uca5") for legs in SLIPS]),
    ]
    for name, case in cases.items():
        if not name.startswith("published"):  # those have no fitted constants
            weight = RECORDED if name == "measured/in-view" else OTHER_CASE
            families.append((weight, [Trial(1, partial(_case, case, run)) for run in case.runs]))
    return [
        Trial(share * trial.weight / sum(each.weight for each in family), trial.cost)
        for share, family in families
        for trial in family
    ]


@cache
def _folder() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory()


def _floor_plan(solid: np.ndarray, cell: float, angle: float = 0.0) -> dict[str, str]:
    return {"floor_plan": str(plans.write(solid, cell, Path(_folder().name), angle))}


def _start(name: str, radio: str, has_plan: bool) -> float:
    site = np.load(sites.file(name))
    angle = 0.4 * (int(name.split("_")[1]) % 3) * has_plan
    drive = fleet.drive(name, radio, angle)
    poses = fleet.localize(drive, **(_floor_plan(site["tops"] > 0, float(site["cell"]), angle) if has_plan else {}))
    score = fleet.score(drive, poses)
    late = _lateness(score, EARLY_WITH_A_PLAN if has_plan else EARLY) + NONE_WHILE_PARKED * (not score["parked"])
    return FALSE_POSE * _risk(poses) + late + GAPS * _gaps(score) + _inaccuracy(poses)


def _kidnap(name: str, radio: str) -> float:
    drive = fleet.drive(name, radio, kidnap=True)
    score = fleet.score(drive, fleet.localize(drive), kidnap=True)
    wrong = WRONG_AFTER_A_MISHAP * np.log1p(max(score["wrong"] / BRIEFLY - 1, 0))
    return wrong + _lateness(score, EARLY)


def _poor(name: str, radio: str, index: int) -> float:
    return _mishap(mishaps.misread(fleet.drive(name, radio), **POOR_ODOMETRY[index % len(POOR_ODOMETRY)]))


def _commands(name: str, radio: str) -> float:
    drive = mishaps.misread(fleet.drive(name, radio), distance=COMMAND_GAIN, turn=COMMAND_GAIN)
    drive.odom_t = drive.odom_t - COMMAND_LEAD
    return _mishap(drive)


def _slip(array: str, true: tuple, reported: tuple) -> float:
    routes = [[*mishaps.LOOP[:2], (2, 1, 0), leg, (4, 1, 0)] for leg in (true, reported)]
    return _mishap(mishaps.hall(*routes, array=array))


def _mishap(drive) -> float:
    poses = fleet.localize(drive)
    score = fleet.score(drive, poses)
    return WRONG_AFTER_A_MISHAP * np.log1p(score["wrong"] / BRIEFLY) + GAPS * _gaps(score) + _inaccuracy(poses)


def _case(case, run) -> float:
    drive = run()
    if drive.pilots is None:  # fleet.localize takes one entry for each snapshot
        drive.pilots = [None] * len(drive.t)
    poses = fleet.localize(drive, **(_floor_plan(*plans.warehouse()) if case.planned else {}))
    cost = FALSE_POSE * _risk(poses)
    limit = case.targets.get("rmse", case.targets.get("median"))
    if limit is None:  # no pose is due
        return cost
    scored = poses["t"] >= min(case.scored_from * drive.t[-1], drive.t[-1] - 1)
    if not scored.any():
        return cost + ERROR * np.log(np.hypot(NO_POSE, 1))
    over_the_limit = np.sqrt(np.mean(poses["error"][scored] ** 2)) / limit
    return cost + ERROR * np.log(np.hypot(over_the_limit, 1)) + _dishonesty(poses["nees"][scored])


def _risk(poses: dict[str, np.ndarray]) -> float:
    """About 1 for a drive with a brief false pose. Nearly false ones count too, so that the cost has a slope."""
    falseness = np.minimum(poses["error"], 1) ** 4 * _above(poses["nees"], NEARLY_FALSE)
    seconds = falseness.sum() * sites.STEP
    return float(falseness.max(initial=0) + np.log1p(seconds / BRIEFLY)) / 2


def _lateness(score: dict, early: float) -> float:
    """Of the first pose. `early` is the way in metres within which it is early enough."""
    way = min(score["first"], LONGEST_WAY)
    return LATE * np.log(np.hypot(way / early, 1))


def _gaps(score: dict) -> float:
    return 1 - score["available"].mean() if len(score["available"]) else 1.0


def _inaccuracy(poses: dict[str, np.ndarray]) -> float:
    if not len(poses["error"]):
        return 0.0  # the gaps count already
    errors = poses["error"]
    e_folds = np.log(np.hypot(errors / SMALL_ERROR, 1)) + LARGE_ERRORS * _above(errors, LARGE_ERROR)
    return ERROR * float(e_folds.mean()) + _dishonesty(poses["nees"])


def _dishonesty(squared_errors: np.ndarray) -> float:
    """Of ellipses that are too small or too large for these squared Mahalanobis errors."""
    outside = np.mean(_above(squared_errors, check.ELLIPSE_95))
    looseness = max(np.log(TIGHT / np.median(squared_errors)), 0)
    return float(OUTSIDE_THE_ELLIPSE * outside + LOOSE_ELLIPSE * looseness)


def _above(values: np.ndarray, limit: float) -> np.ndarray:
    """A smooth step from 0 to 1."""
    powers = (values / limit) ** 4
    return powers / (1 + powers)

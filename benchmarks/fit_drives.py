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

FALSE_POSE = 14.0  # the cost of a drive's false poses, beside 1 for an e-fold of the way to the first pose
GAPS = 10.0  # of having no pose at all after the first one
ERROR = 2.5  # of an e-fold of the error
EARLY = 2.5  # m of way within which a first pose is early enough
SMALL_ERROR = 0.08  # m below which an error hardly matters
LARGE_ERROR = 0.55  # m from which it matters more
SITE_WEIGHTS = {"racks": 2.0, "yard": 1.2, "hall": 0.7, "office": 0.7, "lab": 0.7}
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
        (40, [Trial(weight, partial(_start, name, radio, False)) for weight, name, radio in drawn]),
        (27, [Trial(weight, partial(_start, name, radio, True)) for weight, name, radio in drawn]),
        (16, [Trial(weight, partial(_kidnap, name, radio)) for weight, name, radio in drawn]),
        (9, [Trial(each[0], partial(_poor, *each[1:], index)) for index, each in enumerate(drawn)]),
        (5, [Trial(weight, partial(_commands, name, radio)) for weight, name, radio in drawn]),
        (12, [Trial(1, partial(_slip, array, *legs)) for array in ("ula16", "uca8", "uca5") for legs in SLIPS]),
    ]
    for name, case in cases.items():
        if not name.startswith("published"):  # those have no fitted constants
            weight = 14 if name == "measured/in-view" else 5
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
    late = np.log(np.hypot(min(score["first"], 100) / EARLY, 1))
    return FALSE_POSE * _risk(poses, score["wrong"]) + late + GAPS * _gaps(score) + ERROR * _inaccuracy(poses)


def _kidnap(name: str, radio: str) -> float:
    drive = fleet.drive(name, radio, kidnap=True)
    score = fleet.score(drive, fleet.localize(drive), kidnap=True)
    wrong = 4 * np.log1p(max(score["wrong"] - 0.6, 0) / 0.7) + score["wrong"] / 2  # the first two scans cannot tell
    return wrong + np.log1p(min(score["first"], 50) / 1.5) + 2 * _gaps(score)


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
    return 3 * np.log1p(score["wrong"] / 0.7) + 5 * _gaps(score) + _inaccuracy(poses)


def _case(case, run) -> float:
    drive = run()
    if drive.pilots is None:  # fleet.localize takes one entry for each snapshot
        drive.pilots = [None] * len(drive.t)
    poses = fleet.localize(drive, **(_floor_plan(*plans.warehouse()) if case.planned else {}))
    is_false = (poses["error"] > 1) & (poses["nees"] > check.ELLIPSE_999)
    cost = 4 * np.log1p(is_false.sum() / max(len(is_false), 1) / 0.03)
    limit = case.targets.get("rmse", case.targets.get("median"))
    if limit is None:  # no pose is due
        return cost
    scored = poses["t"] >= min(case.scored_from * drive.t[-1], drive.t[-1] - 1)
    if not scored.any():
        return cost + 4.5
    squared_error = np.mean(poses["error"][scored] ** 2) / limit**2
    return cost + 1.5 * np.log(np.hypot(squared_error, 0.6)) + 2 * np.mean(poses["nees"][scored] > check.ELLIPSE_95)


def _risk(poses: dict[str, np.ndarray], seconds_wrong: float) -> float:
    """Poses that are nearly false count too, so that the cost has a slope before there is a false one."""
    nearly = np.minimum(poses["error"], 1) ** 2 * np.clip((poses["nees"] - 7) / 7, 0, 1)
    return 0.4 * nearly.max(initial=0) + 0.6 * (seconds_wrong > 0) + 0.4 * np.log1p(seconds_wrong / 2)


def _gaps(score: dict) -> float:
    return 1 - score["available"].mean() if len(score["available"]) else 1.0


def _inaccuracy(poses: dict[str, np.ndarray]) -> float:
    """The log error, and a quarter of the negative log likelihood of the truth under a round ellipse."""
    if not len(poses["error"]):
        return 1.5
    error = poses["error"] + 1e-3
    nees = poses["nees"] + 1e-3
    by_error = np.log(np.hypot(error, SMALL_ERROR) / 0.2) + 0.7 / (1 + (LARGE_ERROR / error) ** 4)
    by_ellipse = np.log(error**2 / nees / 0.02) + np.minimum(nees, 24) / 2 - 1
    return float(np.minimum(by_error + by_ellipse / 4, 3).mean())

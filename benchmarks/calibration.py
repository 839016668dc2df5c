"""Runs `calibrate` on ray-traced sites whose array has 60° of phase error.

    python benchmarks/calibration.py FOLDER sound --seeds 23 31 32  # the error afterwards, and false alarms
    python benchmarks/calibration.py FOLDER faults                  # a mount, a clock and a station that are off

FOLDER holds fleet.py, which draws and traces the sites. With --poses, the command is given the true poses.
"""

import argparse
import importlib
import io
import math
import re
import sys
import tempfile
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from itertools import product
from pathlib import Path

import numpy as np
import yaml

from pml_localization.cli.main import main

KINDS = ("hall", "office", "racks")
RADIOS = ("kraken", "ring8", "line16")
PHASE_ERROR = 60  # degrees
MOUNT_ERROR = math.radians(4)
TRUE_YAW = 0.5  # rad; fleet.py configures the mount about half a degree from it, which adds to that error
CLOCK_ERROR = 0.2  # s
STATION_ERROR = 2.0  # m
TOLERANCE = 0.25  # share of a fault, within which its value should be named
ALLOWED_RATIO = 1.3  # of the median error, to that of a clean array
LEAST_ERROR = 0.1  # m; a clean array's error counts as no less


def calibrate(drive, folder, has_poses):
    """The command's verdict and measurement for each part of the installation, and its warnings."""
    importlib.import_module("bags").write(drive, folder)
    files = [folder / "bag", "--config", folder / "site.yaml", "--output", folder / "calibration.yaml"]
    if has_poses:
        files += ["--poses", folder / "truth.tum"]
    with redirect_stdout(io.StringIO()) as report, redirect_stderr(io.StringIO()) as warnings:
        status = main(["calibrate", *map(str, files)])
    if status > 1:  # interrupted, and not just refused
        sys.exit(status)
    rows = re.findall(r"^(.+?) +(agrees|OFF|could not tell) +(.*)", report.getvalue(), re.MULTILINE)
    return {part: (verdict, measured) for part, verdict, measured in rows}, warnings.getvalue()


def advised(warnings, parameter):
    found = re.search(rf"set {parameter}: (\[.*?\]|-?[\d.]*\d)", warnings)
    return yaml.safe_load(found[1]) if found else None


def parts_that_are_off(checks):
    return {part for part, (verdict, _) in checks.items() if verdict == "OFF"}


def median_error(fleet, drive, *calibration):
    errors = fleet.localize(drive, *calibration)["error"]
    return float(np.median(errors)) if len(errors) else math.inf


def sound(fleet, site, radio, folder, has_poses):
    """Calibrates on one route, and localizes on the site's other one. Yields outcomes, each with its details."""
    checks, warnings = calibrate(fleet.drive(site, radio, phase_error_deg=PHASE_ERROR), folder / "drive", has_poses)
    if not checks:
        yield "refused", warnings.strip()
        return
    if warnings:
        yield "false alarm", warnings.strip()
    clean = median_error(fleet, fleet.drive(f"{site}b", radio))
    flawed = fleet.drive(f"{site}b", radio, phase_error_deg=PHASE_ERROR)
    calibrated = median_error(fleet, flawed, folder / "drive/calibration.yaml")
    holds = math.isfinite(calibrated) and calibrated <= ALLOWED_RATIO * max(clean, LEAST_ERROR)
    yield "error holds" if holds else "error too large", f"{calibrated:.3f} m against {clean:.3f} m"


def outcome(fault, check, share):
    """`share` is the advised change as a share of the true error, or None without advice."""
    verdict, measured = check or ("refused", "")
    if share is not None:
        verdict = "named" if abs(share - 1) <= TOLERANCE else "named with a poor value"
        measured += f", {share:.2f} of the truth"
    return f"{fault} {verdict}", measured


def faults(fleet, site, radio, folder, has_poses):
    """Yields outcomes, as `sound` does. The misplaced station is the one that is most often in line of sight."""
    rng = np.random.default_rng(list(site.encode()))
    drive = fleet.drive(site, radio, phase_error_deg=PHASE_ERROR)
    mount_error, clock_error = (rng.choice([-1, 1], 2) * [MOUNT_ERROR, CLOCK_ERROR]).tolist()
    drive.mount[3] += mount_error
    drive.t = drive.t + clock_error
    checks, warnings = calibrate(drive, folder / "mount", has_poses)
    mount = advised(warnings, "array.mount")
    yield outcome("mount", checks.get("mount yaw"), mount and (drive.mount[3] - mount[3]) / (drive.mount[3] - TRUE_YAW))
    offset = advised(warnings, "clock_offset")
    yield outcome("clock", checks.get("clock offset"), offset and offset / clock_error)
    others = parts_that_are_off(checks) - {"mount yaw", "clock offset"}

    drive = fleet.drive(site, radio, phase_error_deg=PHASE_ERROR)
    station = np.load(fleet.sites.file(site))["los"].mean(axis=0).argmax()
    surveyed = drive.stations[station].copy()
    direction = rng.uniform(0, math.tau)
    drive.stations[station, :2] += STATION_ERROR * np.array([math.cos(direction), math.sin(direction)])
    checks, warnings = calibrate(drive, folder / "station", has_poses)
    part = f"station station_{station}"
    place = advised(warnings, f"stations.station_{station}.position")
    share = place and math.dist(place, drive.stations[station]) / STATION_ERROR
    verdict, measured = outcome("station", checks.get(part), share)
    yield verdict, f"{measured}, {math.dist(place, surveyed):.1f} m from it" if place else measured
    if others := others | parts_that_are_off(checks) - {part}:
        yield "a sound part named", sorted(others)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder")
    parser.add_argument("part", choices=["sound", "faults"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[51, 52, 53])
    parser.add_argument("--poses", action="store_true")
    arguments = parser.parse_args()
    sys.path.insert(0, arguments.folder)
    fleet = importlib.import_module("fleet")
    measure = sound if arguments.part == "sound" else faults
    counts = {radio: Counter() for radio in RADIOS}
    for seed, kind, radio in product(arguments.seeds, KINDS, RADIOS):
        carrier = fleet.RADIOS[radio][1]
        with tempfile.TemporaryDirectory() as scratch:
            outcomes = dict(measure(fleet, f"{kind}{carrier}_{seed}", radio, Path(scratch), arguments.poses))
        counts[radio].update(list(outcomes))
        details = "; ".join(f"{name} ({detail})" for name, detail in outcomes.items())
        print(f"{kind:7}{radio:7}seed {seed}: {details}", flush=True)
    for radio, count in counts.items():
        print(f"{radio}: " + ", ".join(f"{name} {number}" for name, number in sorted(count.items())))

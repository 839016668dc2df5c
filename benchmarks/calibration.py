"""Runs `calibrate` on ray-traced sites whose array has 60° of phase error.

    python benchmarks/calibration.py FOLDER sound --seeds 23 31 32  # the error afterwards, and false alarms
    python benchmarks/calibration.py FOLDER faults                  # a mount, a clock and a station that are off
    python benchmarks/calibration.py FOLDER station --kinds racks   # the station alone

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


def phase_error_left(flawed, perfect, calibration):
    """RMS in degrees. The two drives differ only in their channels' phases."""
    true = (flawed.samples * perfect.samples.conj()).sum(axis=(0, 2))
    found = yaml.safe_load(calibration.read_text())["/**"]["ros__parameters"]["calibration"]["phase"]
    left = np.exp(1j * (found - np.angle(true)))
    return math.degrees(np.angle(left / left.mean()).std())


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
    calibration = folder / "drive/calibration.yaml"
    calibrated = median_error(fleet, flawed, calibration)
    left = phase_error_left(flawed, fleet.drive(f"{site}b", radio, phase_error_deg=0), calibration)
    holds = math.isfinite(calibrated) and calibrated <= ALLOWED_RATIO * max(clean, LEAST_ERROR)
    details = f"{calibrated:.3f} m against {clean:.3f} m, {left:.1f}° of phase error left"
    yield "error holds" if holds else "error too large", details


def outcome(fault, check, share):
    """`share` is the advised change as a share of the true error, or None without advice."""
    verdict, measured = check or ("refused", "")
    if share is not None:
        verdict = "named" if abs(share - 1) <= TOLERANCE else "named with a poor value"
        measured += f", {share:.2f} of the truth"
    return f"{fault} {verdict}", measured


def draw_faults(site):
    """The mount's error in rad, the clock's in s, and the station's x and y in m."""
    rng = np.random.default_rng(list(site.encode()))
    mount_sign, clock_sign = rng.choice([-1, 1], 2).tolist()
    direction = rng.uniform(0, math.tau)
    move = STATION_ERROR * np.array([math.cos(direction), math.sin(direction)])
    return mount_sign * MOUNT_ERROR, clock_sign * CLOCK_ERROR, move


def mount_and_clock(fleet, site, radio, folder, has_poses):
    """Yields outcomes, as `sound` does."""
    mount_error, clock_error, _ = draw_faults(site)
    drive = fleet.drive(site, radio, phase_error_deg=PHASE_ERROR)
    drive.mount[3] += mount_error
    drive.t = drive.t + clock_error
    checks, warnings = calibrate(drive, folder / "mount", has_poses)
    mount = advised(warnings, "array.mount")
    yield outcome("mount", checks.get("mount yaw"), mount and (drive.mount[3] - mount[3]) / (drive.mount[3] - TRUE_YAW))
    offset = advised(warnings, "clock_offset")
    yield outcome("clock", checks.get("clock offset"), offset and offset / clock_error)
    if others := parts_that_are_off(checks) - {"mount yaw", "clock offset"}:
        yield "a sound part named with the mount", sorted(others)


def station(fleet, site, radio, folder, has_poses):
    """Yields outcomes, as `sound` does. The misplaced station is the one that is most often in line of sight."""
    _, _, move = draw_faults(site)
    drive = fleet.drive(site, radio, phase_error_deg=PHASE_ERROR)
    line_of_sight = np.load(fleet.sites.file(site))["los"]  # (poses, stations)
    moved = line_of_sight.mean(axis=0).argmax()
    surveyed = drive.stations[moved].copy()
    drive.stations[moved, :2] += move
    checks, warnings = calibrate(drive, folder / "station", has_poses)

    part = f"station station_{moved}"
    place = advised(warnings, f"stations.station_{moved}.position")
    share = place and math.dist(place, drive.stations[moved]) / STATION_ERROR
    verdict, details = outcome("station", checks.get(part), share)
    if place:
        details += f", {math.dist(place, surveyed):.1f} m from it"
    elif f"station_{moved} stands" in warnings:
        verdict = "station listed as a suspect"
    with_three = np.mean(line_of_sight.sum(axis=1) >= 3)
    yield verdict, f"{details}, in line of sight {line_of_sight[:, moved].mean():.0%}, any three {with_three:.0%}"
    if others := parts_that_are_off(checks) - {part}:
        yield "a sound part named with the station", sorted(others)


PARTS = {"sound": [sound], "faults": [mount_and_clock, station], "station": [station]}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder")
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--seeds", type=int, nargs="+", default=[61, 62, 63])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--poses", action="store_true")
    arguments = parser.parse_args()
    sys.path.insert(0, arguments.folder)
    fleet = importlib.import_module("fleet")
    counts = {group: Counter() for group in (*RADIOS, *arguments.kinds)}
    for seed, kind, radio in product(arguments.seeds, arguments.kinds, RADIOS):
        carrier = fleet.RADIOS[radio][1]
        outcomes = {}
        with tempfile.TemporaryDirectory() as scratch:
            for measure in PARTS[arguments.part]:
                outcomes.update(measure(fleet, f"{kind}{carrier}_{seed}", radio, Path(scratch), arguments.poses))
        counts[radio].update(list(outcomes))
        counts[kind].update(list(outcomes))
        details = "; ".join(f"{name} ({detail})" for name, detail in outcomes.items())
        print(f"{kind:7}{radio:7}seed {seed}: {details}", flush=True)
    for group, count in counts.items():
        print(f"{group}: " + ", ".join(f"{name} {number}" for name, number in sorted(count.items())))

"""Runs `calibrate`, with no reference poses, on ray-traced sites whose array has 60° of phase error.

    python benchmarks/calibration.py FOLDER sound --seeds 7 8    # the error afterwards, and false alarms
    python benchmarks/calibration.py FOLDER faults --seeds 7 8   # a mount, a clock and a station that are off

FOLDER holds fleet.py, which draws and traces the sites.
"""

import argparse
import importlib
import io
import math
import re
import sys
import tempfile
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


def calibrate(drive, folder):
    """What the command printed, and its warnings."""
    importlib.import_module("bags").write(drive, folder)
    files = [folder / "bag", "--config", folder / "site.yaml", "--output", folder / "calibration.yaml"]
    with redirect_stdout(io.StringIO()) as report, redirect_stderr(io.StringIO()) as warnings:
        status = main(["calibrate", *map(str, files)])
    if status > 1:  # interrupted, and not just refused
        sys.exit(status)
    return report.getvalue(), warnings.getvalue()


def advised(warnings, parameter):
    found = re.search(rf"set {parameter}: (\[.*?\]|-?[\d.]*\d)", warnings)
    return yaml.safe_load(found[1]) if found else None


def parts_that_are_off(report):
    return re.findall(r"^(.+?) +OFF ", report, re.MULTILINE)


def median_error(fleet, drive, *calibration):
    errors = fleet.localize(drive, *calibration)["error"]
    return float(np.median(errors)) if len(errors) else math.inf


def sound(fleet, site, radio, folder):
    """Calibrates on one route, and localizes on the site's other one."""
    report, warnings = calibrate(fleet.drive(site, radio, phase_error_deg=PHASE_ERROR), folder / "drive")
    calibration = folder / "drive/calibration.yaml"
    if not calibration.exists():
        return warnings.strip()
    clean = median_error(fleet, fleet.drive(f"{site}b", radio))
    calibrated = median_error(fleet, fleet.drive(f"{site}b", radio, phase_error_deg=PHASE_ERROR), calibration)
    return f"clean {clean:.3f} m, calibrated {calibrated:.3f} m, false alarms {parts_that_are_off(report)}"


def faults(fleet, site, radio, folder):
    """Each advised change as a share of the true error. The station is the one that is most often in line of sight."""
    rng = np.random.default_rng(list(site.encode()))
    drive = fleet.drive(site, radio, phase_error_deg=PHASE_ERROR)
    mount_error, clock_error = (rng.choice([-1, 1], 2) * [MOUNT_ERROR, CLOCK_ERROR]).tolist()
    drive.mount[3] += mount_error
    drive.t = drive.t + clock_error
    report, warnings = calibrate(drive, folder / "mount")
    shares = {}
    if mount := advised(warnings, "array.mount"):
        shares["mount yaw"] = (drive.mount[3] - mount[3]) / (drive.mount[3] - TRUE_YAW)
    if offset := advised(warnings, "clock_offset"):
        shares["clock offset"] = offset / clock_error
    others = set(parts_that_are_off(report)) - set(shares)

    drive = fleet.drive(site, radio, phase_error_deg=PHASE_ERROR)
    station = np.load(fleet.sites.file(site))["los"].mean(axis=0).argmax()
    direction = rng.uniform(0, math.tau)
    drive.stations[station, :2] += STATION_ERROR * np.array([math.cos(direction), math.sin(direction)])
    report, warnings = calibrate(drive, folder / "station")
    if place := advised(warnings, f"stations.station_{station}.position"):
        shares["station"] = math.dist(place, drive.stations[station]) / STATION_ERROR
    others |= set(parts_that_are_off(report)) - {f"station station_{station}"}
    named = ", ".join(f"{part} {share:.2f}" for part, share in shares.items())
    return f"{named or 'none named'}; wrongly named {sorted(others)}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder")
    parser.add_argument("part", choices=["sound", "faults"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[7, 8])
    arguments = parser.parse_args()
    sys.path.insert(0, arguments.folder)
    fleet = importlib.import_module("fleet")
    measure = sound if arguments.part == "sound" else faults
    for seed, kind, radio in product(arguments.seeds, KINDS, RADIOS):
        carrier = fleet.RADIOS[radio][1]
        with tempfile.TemporaryDirectory() as scratch:
            outcome = measure(fleet, f"{kind}{carrier}_{seed}", radio, Path(scratch))
        print(f"{kind:7}{radio:7}seed {seed}: {outcome}", flush=True)

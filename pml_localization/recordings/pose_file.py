"""Poses as text: this package's CSV, and the TUM format that evo reads."""

import codecs
import logging
import math
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path

import numpy as np

from ..core.geometry import Floats, Indices, yaw_of
from ..core.messages import SECOND, PoseEstimate
from ..errors import InputError

_log = logging.getLogger(__name__)

CSV_HEADER = "t,x,y,yaw,cov_xx,cov_xy,cov_xyaw,cov_yy,cov_yyaw,cov_yawyaw"
_UPPER_TRIANGLE = np.triu_indices(3)
_TUM_COLUMNS = "t x y z qx qy qz qw"


def write_poses(path: Path, poses: Iterable[PoseEstimate]) -> int:
    """Writes TUM when the name ends in `.tum` and CSV otherwise, as the poses come. Returns how many there were."""
    is_tum, count = path.suffix.lower() == ".tum", 0
    with path.open("w", encoding="ascii") as file:
        if not is_tum:
            print(CSV_HEADER, file=file)
        for pose in poses:
            if is_tum:
                numbers = [pose.x, pose.y, 0, 0, 0, math.sin(pose.yaw / 2), math.cos(pose.yaw / 2)]
            else:
                numbers = [pose.x, pose.y, pose.yaw, *pose.covariance[_UPPER_TRIANGLE].tolist()]
            seconds = f"{Decimal(int(pose.stamp_ns)).scaleb(-9):.9f}"
            file.write((" " if is_tum else ",").join([seconds, *map(str, numbers)]) + "\n")
            count += 1
    return count


def read_poses(path: Path) -> tuple[Indices, Floats]:
    """Rising stamps in nanoseconds and (n, 3) x, y, yaw, from a TUM file or a CSV with the columns t, x, y and yaw."""
    lines = [(number, _words(line)) for number, line in enumerate(_text(path).splitlines(), 1)]
    lines = [(number, words) for number, words in lines if any(words) and not words[0].startswith("#")]
    header = lines.pop(0)[1] if lines and lines[0][1][0].isalpha() else []
    columns = header if {"t", "x", "y", "yaw"} <= set(header) else _TUM_COLUMNS.split()
    poses: dict[int, tuple[float, ...]] = {}
    skipped = []
    for number, words in lines:
        try:
            stamp_ns, pose = _pose(dict(zip(columns, words, strict=True)))
            poses[stamp_ns] = pose
        except (ValueError, ArithmeticError):
            skipped.append(number)
    if not poses:
        raise InputError(f"{path} holds no poses: give lines of {_TUM_COLUMNS}, with t in seconds, or CSV t,x,y,yaw")
    if skipped:
        _log.warning("%s: skipped %d lines that hold no pose, the first at line %d", path, len(skipped), skipped[0])
    stamps = sorted(poses)
    return np.array(stamps), np.array([poses[stamp] for stamp in stamps])


def _words(line: str) -> list[str]:
    line = line.lower().replace('"', "")
    if ";" in line:  # as a spreadsheet saves it where the decimal sign is a comma
        return [word.strip() for word in line.replace(",", ".").split(";")]
    return [word.strip() for word in line.split("," if "," in line else None)]


def _pose(row: dict[str, str]) -> tuple[int, tuple[float, ...]]:
    yaw = float(row["yaw"]) if "yaw" in row else yaw_of(*(float(row[f"q{axis}"]) for axis in "xyzw"))
    pose = float(row["x"]), float(row["y"]), yaw
    if not 0 <= float(row["t"]) < 2**32 or not all(map(math.isfinite, pose)):
        raise ValueError(row)
    return round(Decimal(row["t"]) * SECOND), pose


def _text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the poses {path}: {error.strerror}") from None
    return data.decode("utf-16" if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig", "replace")

"""Poses as text: this package's CSV, the TUM format that evo reads, and any table whose header names its columns."""

import codecs
import csv
import logging
import re
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path

import numpy as np

from ..core.geometry import Floats, Indices
from ..core.messages import PoseEstimate
from ..errors import InputError
from ..inputs.conversion import quaternion_of
from .pose_columns import PoseColumns, count_known_columns

_log = logging.getLogger(__name__)

CSV_HEADER = "t,x,y,yaw,cov_xx,cov_xy,cov_xyaw,cov_yy,cov_yyaw,cov_yawyaw"
_UPPER_TRIANGLE = np.triu_indices(3)
# Seconds are stated, because a file in nanoseconds may well be EuRoC's, whose quaternion starts with w.
_TUM_HEADER = ("t [s]", "x", "y", "z", "qx", "qy", "qz", "qw")
_FORMATS = "give lines of t x y z qx qy qz qw, with t in seconds, or a header such as t,x,y,yaw"
_FEWEST_KNOWN_COLUMNS = 2  # that make a line a header, where one could be a word of a title
_FEWEST_COLUMNS = 4  # t, x, y, yaw
_LARGEST_YAW_STEP = 2 * np.pi + 0.1  # rad; a wrap, and some turning
_NUMBER = re.compile(r"[-+]?\.?\d[\d.]*(e[-+]?\d+)?", re.IGNORECASE)


def write_poses(path: Path, poses: Iterable[PoseEstimate]) -> int:
    """Writes TUM when the name ends in `.tum` and CSV otherwise, as the poses come. Returns how many there were."""
    is_tum = path.suffix.lower() == ".tum"
    separator = " " if is_tum else ","
    count = 0
    with path.open("w", encoding="ascii") as file:
        if not is_tum:
            print(CSV_HEADER, file=file)
        for pose in poses:
            if is_tum:
                numbers = [pose.x, pose.y, 0, *quaternion_of(pose.yaw)]
            else:
                numbers = [pose.x, pose.y, pose.yaw, *pose.covariance[_UPPER_TRIANGLE].tolist()]
            seconds = f"{Decimal(int(pose.stamp_ns)).scaleb(-9):.9f}"
            print(seconds, *numbers, sep=separator, file=file)
            count += 1
    return count


def read_poses(path: Path) -> tuple[Indices, Floats]:
    """Rising stamps in nanoseconds, and (n, 3) x, y, yaw. A file without a header is read as TUM."""
    text = _read_text(path).replace("\N{MINUS SIGN}", "-")
    lines = [(number, line.strip(" ")) for number, line in enumerate(text.splitlines(), 1)]
    first_row = next((index for index, (_, line) in enumerate(lines) if _is_row(line)), len(lines))
    rows = [(number, _fields(line)) for number, line in lines[first_row:] if not line.startswith("#")]
    rows = [(number, fields) for number, fields in rows if any(fields)]
    if not rows:
        raise InputError(f"{path} holds no poses: no line has {_FEWEST_COLUMNS} columns with numbers; {_FORMATS}")
    columns = _read_header(path, lines[:first_row], width=len(rows[0][1]))

    poses: dict[int, tuple[float, float, float]] = {}
    faults = []
    for number, fields in rows:
        try:
            stamp_ns, pose = columns.read(fields)
            poses[stamp_ns] = pose
        except ValueError as error:
            faults.append(f"line {number}: {error}")
    if not poses:
        raise InputError(f"{path} holds no poses: {faults[0]}; {_FORMATS}")
    if faults:
        _log.warning("%s: skipped %d lines that hold no pose, the first at %s", path, len(faults), faults[0])
    good_rows = len(rows) - len(faults)
    if good_rows > 1 and len(poses) == 1:
        raise InputError(f"{path}: all its poses have the same time; write the stamps with all their digits")
    stamps = sorted(poses)
    table = np.array([poses[stamp] for stamp in stamps])
    if columns.yaw_unit_is_assumed and _looks_like_degrees(table[:, 2]):
        raise InputError(f"{path}: its yaw looks like degrees; name the column 'yaw [deg]', or else 'yaw [rad]'")
    return np.array(stamps), table


def _read_header(path: Path, lines: list[tuple[int, str]], width: int) -> PoseColumns:
    """`lines` come before the first row, which has `width` fields. Titles and comments may be among them."""
    refusal = None
    for number, line in reversed(lines):
        header = _fields(re.sub(r"^[#%]+\s*", "", line))
        is_as_wide = len(header) == width and all(header[1:]) and not line.startswith("#") and "," in line
        if count_known_columns(header) < _FEWEST_KNOWN_COLUMNS and not is_as_wide:
            continue
        if len(header) == width - 1:  # R gives its index column no title
            header.insert(0, "")
        elif len(header) > width and header[-width - 1].endswith(":"):  # as in "# format: t x y yaw"
            header = header[-width:]
        try:
            return PoseColumns(header)
        except ValueError as error:
            if len(header) == width:
                refusal = refusal or f"{path}, line {number}: {error}; {_FORMATS}"
    if refusal:
        raise InputError(refusal)
    return PoseColumns(_TUM_HEADER)


def _is_row(line: str) -> bool:
    """Whether a line holds data. A title may have a number or two in it, such as a date."""
    fields = [field for field in _fields(line) if field]
    numbers = sum(bool(_NUMBER.fullmatch(field)) for field in fields)
    return not line.startswith("#") and numbers >= max(_FEWEST_COLUMNS - 1, len(fields) / 2)


def _fields(line: str) -> list[str]:
    for separator in ";\t,|":
        if line.count(separator) >= _FEWEST_COLUMNS - 1:
            try:
                fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            except csv.Error:  # as in a binary file
                return [line]
            return [field.strip().replace(",", ".") for field in fields]  # some spreadsheets write a decimal comma
    # A unit in brackets belongs to the name before it.
    return re.findall(r"[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?", line.replace('"', ""))


def _looks_like_degrees(yaws: Floats) -> bool:
    """Radians may count up beyond a turn, but do not start there or jump by more than one."""
    return bool(np.abs(np.diff(yaws, prepend=0)).max() > _LARGEST_YAW_STEP)


def _read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the poses {path}: {error.strerror}") from None
    if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return data.decode("utf-16", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")  # as older spreadsheets write ° and µ

"""Finds what a pose file's columns hold, and in which units, from the names in its header."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from ..core.geometry import yaw_of
from ..core.messages import SECOND

_NANOSECONDS_IN = {"s": SECOND, "sec": SECOND, "seconds": SECOND, "ms": 10**6, "us": 10**3, "µs": 10**3, "ns": 1}
_METRES_IN = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_RADIANS_IN = {"rad": 1.0, "radians": 1.0, "deg": math.pi / 180, "degrees": math.pi / 180, "°": math.pi / 180}
_ANY_UNIT = "|".join([*_NANOSECONDS_IN, *_METRES_IN, *_RADIANS_IN])
_UNIT = re.compile(rf"(?P<name>.+?)(?:\s*[\[(](?P<bracketed>.*)[\])]|[_ /](?P<suffix>{_ANY_UNIT}))")
_LAST_STAMP = 2**32  # s; no ROS stamp is later
_FIRST_DATE = 10**9  # s; Unix time in 2001

# The names of each quantity, best first. A dot stands for any separator.
_POSITION = r"(?:.*\.)?(?:position|translation|pos)\.?{0}|[tp]?\.?{0}|p\..+\.{0}"
_QUATERNION = r"(?:.*\.)?(?:orientation|rotation|quaternion|quat|rot)\.?{0}|q\.?{0}|q\..+\.{0}"
_NAMES = {
    "t": (r"(?:.*\.)?stamp(?:\.secs?)?", r"t|ts|time\.?stamp", r"time|secs?|seconds"),
    "nanoseconds": (r"(?:.*\.)?(?:nanosec|nsec)s?",),
    "x": (_POSITION.format("x"),),
    "y": (_POSITION.format("y"),),
    "yaw": (r"(?:.*\.)?yaw", r"theta|heading"),
    **{f"q{axis}": (_QUATERNION.format(axis),) for axis in "xyzw"},
}


@dataclass(frozen=True)
class Column:
    index: int
    unit: str  # empty when the header gives none


class PoseColumns:
    """Reads the rows under one header. A header or a row that is of no use raises `ValueError`, with the cause."""

    def __init__(self, header: Sequence[str]) -> None:
        self._count = len(header)
        self._columns = _find_columns(header)
        self.has_quaternion = all(f"q{axis}" in self._columns for axis in "xyzw")
        missing = [name for name in ("t", "x", "y") if name not in self._columns]
        if not self.has_quaternion and "yaw" not in self._columns:
            missing.append("yaw or qx, qy, qz, qw")
        if missing:
            raise ValueError(f"the header has no column for {', nor for '.join(missing)}")
        for name, units in (("t", _NANOSECONDS_IN), ("x", _METRES_IN), ("y", _METRES_IN), ("yaw", _RADIANS_IN)):
            if name in self._columns and (unit := self._columns[name].unit) not in ("", *units):
                raise ValueError(f"the unit '{unit}' of {name} is none of {', '.join(units)}")
        self.yaw_unit_is_assumed = not self.has_quaternion and not self._columns["yaw"].unit

    def read(self, row: Sequence[str]) -> tuple[int, tuple[float, float, float]]:
        """The stamp in nanoseconds, and x, y, yaw in metres and radians."""
        if len(row) != self._count:
            raise ValueError(f"it has {len(row)} columns in place of {self._count}")
        x = float(self._number(row, "x")) * _METRES_IN[self._columns["x"].unit or "m"]
        y = float(self._number(row, "y")) * _METRES_IN[self._columns["y"].unit or "m"]
        return self._stamp_ns(row), (x, y, self._yaw(row))

    def _yaw(self, row: Sequence[str]) -> float:
        if not self.has_quaternion:
            return float(self._number(row, "yaw")) * _RADIANS_IN[self._columns["yaw"].unit or "rad"]
        yaw = yaw_of(*(float(self._number(row, f"q{axis}")) for axis in "xyzw"))
        if math.isnan(yaw):
            raise ValueError("its quaternion is no rotation")
        return yaw

    def _stamp_ns(self, row: Sequence[str]) -> int:
        time = self._number(row, "t")
        unit = self._columns["t"].unit or _unit_by_size(time)
        stamp_ns = time * _NANOSECONDS_IN[unit]
        if "nanoseconds" in self._columns:
            stamp_ns += self._number(row, "nanoseconds")
        if not 0 <= stamp_ns < _LAST_STAMP * SECOND:
            raise ValueError(f"its time, {time}, is no stamp in the unit '{unit}'")
        return round(stamp_ns)

    def _number(self, row: Sequence[str], name: str) -> Decimal:
        """As a decimal, since a float cannot hold a stamp to the nanosecond."""
        text = row[self._columns[name].index]
        try:
            if math.isfinite(float(text)):
                return Decimal(text)
        except (ValueError, ArithmeticError):
            pass
        raise ValueError(f"its {name}, '{text[:40]}', is not a finite number")


def count_known_columns(header: Sequence[str]) -> int:
    return len(_find_columns(header))


def _find_columns(header: Sequence[str]) -> dict[str, Column]:
    titles = [_name_and_unit(title) for title in header]
    columns: dict[str, Column] = {}
    for quantity, patterns in _NAMES.items():
        for pattern in patterns:
            for index, (name, unit) in enumerate(titles):
                if re.fullmatch(pattern, name):
                    columns.setdefault(quantity, Column(index=index, unit=unit))
    return columns


def _name_and_unit(title: str) -> tuple[str, str]:
    name = title.lower()
    unit = ""
    if match := _UNIT.fullmatch(name):
        name = match["name"]
        unit = match["suffix"] or match["bracketed"].strip()
    return re.sub(r"[\W_]+", ".", name).strip("."), unit


def _unit_by_size(time: Decimal) -> str:
    """Seconds, unless the number is too large for that and is a date in another unit."""
    for unit in ("ms", "us", "ns"):
        if _FIRST_DATE <= time * _NANOSECONDS_IN[unit] / SECOND < _LAST_STAMP:
            return unit
    return "s"

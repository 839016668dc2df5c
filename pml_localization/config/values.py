"""Turns a parameter's value into what its setting declares, or says why it cannot be."""

import math
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Real
from typing import Any

from ..errors import ConfigError
from .declaration import Setting

# What a value that is out of range would be, had it been written in another usual unit.
_OTHER_UNITS = {"m": ("millimetres", 1e-3), "rad": ("degrees", math.pi / 180), "Hz": ("megahertz", 1e6)}
_LONGEST_SHOWN = 60  # characters of a value that a message repeats


def checked(setting: Setting, value: Any) -> Any:
    """`value` as the setting's own type; a list becomes a tuple."""
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    if is_list != setting.is_list:
        wanted = "a list in square brackets, with commas between its entries" if setting.is_list else "a single value"
        raise ConfigError(f"{setting.name} is {_shown(list(value) if is_list else value)}, but must be {wanted}")
    if not is_list:
        return _entry(setting, value)
    entries = tuple(_entry(setting, entry) for entry in value)
    lengths = setting.constraints.lengths
    if lengths and len(entries) not in lengths:
        raise ConfigError(
            f"{setting.name} has {len(entries)} entries, but needs {' or '.join(map(str, lengths))}: "
            f"{setting.constraints.description}"
        )
    return entries


def _entry(setting: Setting, value: Any) -> Any:
    said = f"{setting.name} {'holds' if setting.is_list else 'is'} {_shown(value)}"
    if setting.kind is bool:
        if value not in (True, False):
            raise ConfigError(f"{said}, but must be true or false, with no quotes")
        return bool(value)
    if setting.kind is str:
        return _text(said, value, setting.constraints.choices)
    number = _number(said, value)
    if setting.kind is int and not number.is_integer():
        raise ConfigError(f"{said}, but must be a whole number")
    low, high = setting.constraints.limits or (-math.inf, math.inf)
    if not low <= number <= high:
        unit = setting.constraints.unit
        other, factor = _OTHER_UNITS.get(unit, ("", math.nan))
        advice = f": if that is in {other}, write {number * factor:g}" if low <= number * factor <= high else ""
        raise ConfigError(f"{said}, outside its limits of {low:g} to {high:g} {unit}".rstrip() + advice)
    return setting.kind(number)


def _text(said: str, value: Any, choices: tuple[str, ...]) -> str:
    if choices and value not in choices:
        likely = "".join(f" (did you mean {near}?)" for near in get_close_matches(str(value).lower(), choices, 1))
        raise ConfigError(f"{said}{likely}, but must be one of {', '.join(choices)}")
    if isinstance(value, bool | float):
        raise ConfigError(f"{said}, but must be text: put it in quotes")
    return str(value)


def _number(said: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise ConfigError(f"{said}, but must be a number")
    try:
        number = float(value)
    except ValueError:
        raise ConfigError(f"{said}, but must be a number such as -0.5 or 868e6, with no unit") from None
    if not math.isfinite(number):
        raise ConfigError(f"{said}, but must be a finite number")
    return number


def _shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}..."

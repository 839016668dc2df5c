"""How a setting is declared: as a dataclass field that carries its unit, range and description."""

from collections.abc import Iterable, Sequence
from dataclasses import MISSING, Field, dataclass, field, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

ANY_NAME = "<name>"  # stands for each key of a `dict[str, SomeSettings]`, such as a station's name


@dataclass(frozen=True)
class Constraints:
    description: str
    unit: str = ""
    limits: tuple[float, float] | None = None  # inclusive; of each entry for a list
    choices: tuple[str, ...] = ()
    lengths: tuple[int, ...] = ()  # that a list may have; any when empty


@dataclass(frozen=True)
class Setting:
    name: str  # dotted
    kind: type  # bool, int, float or str; of each entry for a list
    is_list: bool
    required: bool
    default: Any  # None when there is none
    constraints: Constraints


def setting(
    description: str,
    default: Any = MISSING,
    *,
    unit: str = "",
    limits: tuple[float, float] | None = None,
    choices: Sequence[str] = (),
    lengths: Sequence[int] = (),
) -> Any:
    """A field that is required when it has no default."""
    constraints = Constraints(description, unit=unit, limits=limits, choices=tuple(choices), lengths=tuple(lengths))
    return field(default=default, metadata={"constraints": constraints})


def declared(cls: type, keys: Iterable[str] | None = None, prefix: str = "") -> list[Setting]:
    """Every setting of `cls`. Named groups appear once as `<name>`, or once for each name among the dotted `keys`."""
    keys = None if keys is None else list(keys)
    settings = []
    for member, hint in zip(fields(cls), member_types(cls).values(), strict=True):
        name = prefix + member.name
        if isinstance(hint, type) and is_dataclass(hint):
            settings += declared(hint, keys, f"{name}.")
        elif get_origin(hint) is dict:
            for entry in [ANY_NAME] if keys is None else entry_names(name, keys):
                settings += declared(get_args(hint)[1], keys, f"{name}.{entry}.")
        else:
            settings.append(_single(name, member, hint))
    return settings


def _single(name: str, member: "Field[Any]", hint: Any) -> Setting:
    is_list = get_origin(hint) is tuple
    required = member.default is MISSING
    return Setting(
        name=name,
        kind=get_args(hint)[0] if is_list else hint,
        is_list=is_list,
        required=required,
        default=None if required else member.default,
        constraints=member.metadata["constraints"],
    )


@cache
def member_types(cls: type) -> dict[str, Any]:
    """The type of each field, with `| None` taken off."""
    hints = get_type_hints(cls)
    return {member.name: _without_none(hints[member.name]) for member in fields(cls)}


def entry_names(group: str, keys: Iterable[str]) -> list[str]:
    """The names in keys of the form `group.<name>.setting`. A name may hold dots."""
    names = (key[len(group) + 1 :].rpartition(".")[0] for key in keys if key.startswith(f"{group}."))
    return [name for name in dict.fromkeys(names) if name]


def _without_none(hint: Any) -> Any:
    return next(kind for kind in get_args(hint) if kind is not NoneType) if isinstance(hint, UnionType) else hint

"""How a setting is declared: as a dataclass field that carries its unit, range and description."""

from collections.abc import Sequence
from dataclasses import MISSING, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Constraints:
    description: str
    unit: str = ""
    limits: tuple[float, float] | None = None  # inclusive; of each entry for a list
    choices: tuple[str, ...] = ()
    lengths: tuple[int, ...] = ()  # that a list may have; any when empty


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
    constraints = Constraints(description, unit, limits, tuple(choices), tuple(lengths))
    return field(default=default, metadata={"constraints": constraints})

"""Localize a robot by radio. The names in `__all__` are the public Python interface; all else may change."""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

# The generated `msg` subpackage may be installed apart from these sources.
__path__ = extend_path(__path__, __name__)

if TYPE_CHECKING:
    from .config.reader import load_config
    from .config.site import Config
    from .core.messages import OdometryPose, PoseEstimate, Snapshot, Velocity
    from .core.status import Status
    from .errors import ConfigError, InputError, PmlError
    from .localizer import Localizer

__all__ = [
    "Config",
    "ConfigError",
    "InputError",
    "Localizer",
    "OdometryPose",
    "PmlError",
    "PoseEstimate",
    "Snapshot",
    "Status",
    "Velocity",
    "load_config",
]


def __getattr__(name: str) -> Any:
    # Lazy, so that importing the message costs nothing and a command can limit threads before NumPy loads.
    if name in __all__:
        for home in ("errors", "core.messages", "core.status", "config.site", "config.reader", "localizer"):
            if hasattr(module := import_module(f"{__name__}.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

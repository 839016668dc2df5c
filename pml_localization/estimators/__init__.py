"""The methods, one file or folder each, over the protocol in `base`."""

from importlib import import_module

from ..config.site import Config
from ..radio.array import AntennaArray
from .base import Estimator, Start

_CLASSES = {
    "pseudo_ml_tracking": ("tracking.estimator", "PseudoMlTracking"),
    "pseudo_ml": ("pseudo_ml", "PseudoMl"),
    "max_power": ("max_power", "MaxPower"),
    "single_path": ("single_path", "SinglePath"),
    "wls": ("wls", "Wls"),
}


def make_estimator(config: Config, array: AntennaArray, start: Start) -> Estimator:
    module, name = _CLASSES[config.estimator]
    estimator: Estimator = getattr(import_module(f"{__name__}.{module}"), name)(config, array, start)
    return estimator

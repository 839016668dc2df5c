"""Checks that the configured stations can be found, and told apart."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from ..config.sdr import Beacon
from ..core.geometry import Complexes
from ..errors import ConfigError
from .detectors import FEWEST_PILOTS, GUARD

_MOST_PILOTS = 4096  # symbols; bounds the detector's time
_LONGEST_PILOTS = 0.1  # s; a moving array is no longer the same array after that


def pilot_symbols(beacon: Beacon) -> Complexes:
    return np.array(beacon.pilots, float).view(complex)


def check_beacons(beacons: Mapping[str, Beacon], tolerance_ppm: float) -> None:
    if not beacons:
        raise ConfigError("stations is empty: list the beacons to listen for")
    for name, beacon in beacons.items():
        if (beacon.pilots is None) != (beacon.symbol_rate is None):
            raise ConfigError(f"stations.{name}: pilots and symbol_rate go together")
        if beacon.pilots is not None and beacon.symbol_rate:
            _check_pilots(f"stations.{name}.pilots", beacon, beacon.symbol_rate)
        elif beacon.frequency is None:
            raise ConfigError(f"stations.{name}: give its frequency, or its pilots and symbol_rate")
    for (one, first), (other, second) in combinations(beacons.items(), 2):
        if first.pilots and (first.pilots, first.frequency) == (second.pilots, second.frequency):
            raise ConfigError(f"stations.{one} and stations.{other} have the same frequency and the same pilots")
        if first.frequency and second.frequency and not (first.pilots or second.pilots):
            drift = (first.frequency + second.frequency) * tolerance_ppm * 1e-6
            needed = drift + (first.bandwidth + second.bandwidth) / 2 + GUARD
            if abs(first.frequency - second.frequency) < needed:
                raise ConfigError(
                    f"stations.{one} and stations.{other} cannot be told apart: their frequencies must differ by "
                    f"{np.ceil(needed / 1e3):.0f} kHz with an sdr.frequency_tolerance of {tolerance_ppm:g} ppm"
                )


def _check_pilots(key: str, beacon: Beacon, symbol_rate: float) -> None:
    count = len(beacon.pilots or ()) / 2
    if count % 1 or not FEWEST_PILOTS <= count <= _MOST_PILOTS:
        raise ConfigError(f"{key} has {2 * count:g} numbers: give {FEWEST_PILOTS} to {_MOST_PILOTS} pairs of I and Q")
    if count / symbol_rate > _LONGEST_PILOTS:
        raise ConfigError(f"{key} last {count / symbol_rate:.2f} s: the limit is {_LONGEST_PILOTS} s")
    symbols = pilot_symbols(beacon)
    differential = symbols[1:] * symbols[:-1].conj()  # a tone's phase advances by the same step each time
    if differential.std() <= np.abs(differential).mean() / 2:
        raise ConfigError(f"{key} are nearly a plain tone: use a pseudo-random sequence, or leave the pilots out")

"""From sightings to a calibration, with how well it fits and what casts doubt on it."""

from dataclasses import dataclass

import numpy as np

from ..config.site import Calibration
from ..core.geometry import LIGHT_SPEED, Complexes, Floats, Indices
from ..errors import InputError
from ..radio.paths import PathFinder
from . import wiring
from .sightings import Sightings
from .solver import disagreement, phase_uncertainty, solve

_FEWEST_BURSTS = 5
_MOST_BURSTS, _CHECKED_BURSTS = 1200, 400  # more take longer and add little, since neighbours share their echoes
_DOUBTFUL = np.radians(8)  # of phase, which would spoil a small array's bearings
_ONE_DIRECTION = 0.97  # length of the mean bearing; as of bearings spread over 50°
ON_TARGET = np.radians(5)


@dataclass(frozen=True)
class Fit:
    bearing_error: float  # rad; the median, of each burst's strongest path
    on_target: float  # share of the bursts whose strongest path is within ON_TARGET
    direct_share: float  # of a burst's power, in the mean

    @classmethod
    def of(cls, sightings: Sightings) -> "Fit":
        shares = np.abs(sightings.relative().sum(axis=1)) ** 2 / len(sightings.array)
        errors = bearing_errors(sightings)
        return cls(float(np.median(errors)), float(np.mean(errors <= ON_TARGET)), float(shares.mean()))


@dataclass(frozen=True, eq=False)
class Result:
    calibration: Calibration
    errors: Complexes  # (channels,) as the calibration lists them
    before: Fit
    after: Fit
    warnings: list[str]


def calibrate(sightings: Sightings) -> Result:
    """Raises InputError where any calibration would mislead."""
    if len(sightings) < _FEWEST_BURSTS:
        raise InputError(f"the drive is too poor to tell: {len(sightings)} usable snapshots have a reference pose")
    checked = sightings.thinned(_CHECKED_BURSTS)
    live = _live_channels(checked)
    warnings = _doubts(_levelled(checked, live), live)
    if dead := [str(channel) for channel in range(len(sightings.array)) if channel not in live]:
        warnings.insert(0, f"channel {', '.join(dead)} looks dead, and is left out: check its antenna and cable")

    errors = np.zeros(len(sightings.array), complex)
    errors[live] = 1
    found = solve(sightings.thinned(_MOST_BURSTS).corrected(errors))
    errors[live] = found / np.median(np.abs(found)) * np.exp(-1j * np.angle(found[0]))
    calibration = Calibration(
        carrier_frequency=float(np.round(LIGHT_SPEED / np.median(sightings.wavelengths))),
        positions=_rounded(sightings.array.positions.ravel(), 7),
        phase=_rounded(np.angle(errors), 4),
        gain=_rounded(np.abs(errors), 4),
    )
    return Result(calibration, errors, Fit.of(checked), Fit.of(checked.corrected(errors)), warnings)


def bearing_errors(sightings: Sightings) -> Floats:
    """Of each burst's strongest path, in radians. For a line they are as if at its broadside."""
    finder, rows = PathFinder(sightings.array), range(len(sightings))
    return np.abs([sightings.misses(row, finder.find(sightings.burst(row)))[0] for row in rows])


def _rounded(values: Floats, digits: int) -> tuple[float, ...]:
    return tuple((values.round(digits) + 0.0).tolist())  # adding zero turns -0.0 into 0.0


def _levelled(sightings: Sightings, channels: Indices) -> Sightings:
    return sightings.corrected(sightings.levels() * np.isin(np.arange(len(sightings.array)), channels))


def _live_channels(sightings: Sightings) -> Indices:
    live = np.flatnonzero(~wiring.weak_channels(sightings))
    if len(live) < 2:
        raise InputError(f"every channel but {live[0]} looks dead: check the antennas and cables")
    related = live[~wiring.unrelated_channels(_levelled(sightings, live))]
    if 2 <= len(related) < len(live) and not wiring.wiring_fault(_levelled(sightings, live), live):
        return related if wiring.is_sure(_levelled(sightings, related)) else live
    return live


def _doubts(sightings: Sightings, channels: Indices) -> list[str]:
    if fault := wiring.wiring_fault(sightings, channels):
        raise InputError(fault)
    if abs(np.average(np.exp(1j * sightings.azimuths), weights=sightings.weights)) > _ONE_DIRECTION:
        return [
            "one direction only: its echoes are learnt as channel errors, and swapped channels may go "
            "unnoticed; to do better, turn the robot on the spot or drive"
        ]
    if not wiring.follows_reference(sightings):
        raise InputError(
            "the drive is too poor to tell: the bursts do not follow the reference poses; check that a station is "
            "in view, the stations' positions, the array's size, and that the poses are in the map frame"
        )
    if phase_uncertainty(sightings) > _DOUBTFUL and (apart := disagreement(sightings)) > _DOUBTFUL:
        return [
            f"the drive may be too poor to tell: its halves disagree by {np.degrees(min(apart, np.pi)):.0f}° of "
            "phase; drive further, in view of the stations"
        ]
    return []

"""From bursts with known directions to the channels' errors, with what casts doubt on them."""

import numpy as np

from ..core.geometry import Complexes, Indices
from ..errors import InputError
from . import wiring
from .measurements import Measurements
from .solver import disagreement, phase_uncertainty, solve

_FEWEST_BURSTS = 5  # fewer cannot outvote a stray one
_MOST_BURSTS = 800  # more take longer and add little, since neighbours share their echoes
_CHECKED_BURSTS = 400  # enough to judge the wiring by
_DOUBTFUL = np.radians(8)  # of phase, which would spoil a small array's bearings
_ONE_DIRECTION = 0.97  # length of the mean bearing; as of bearings spread over 50°


def live_channels(measurements: Measurements) -> Indices:
    """Those that carry the stations. Raises `InputError` for too few bursts, or wiring that no calibration mends."""
    if len(measurements) < _FEWEST_BURSTS:
        raise InputError(f"the drive is too poor to tell: {len(measurements)} usable snapshots have a pose")
    checked = measurements.thinned(_CHECKED_BURSTS)
    live = loud_channels(checked)
    fault = wiring.wiring_fault(_levelled(checked, live), live)
    related = live[~wiring.unrelated_channels(_levelled(checked, live))]
    if not fault and 2 <= len(related) < len(live) and wiring.holds_throughout(_levelled(checked, related)):
        live = related
        fault = wiring.wiring_fault(_levelled(checked, live), live)
    if fault:
        raise InputError(fault)
    return live


def loud_channels(measurements: Measurements) -> Indices:
    """Needs no directions."""
    loud = np.flatnonzero(~wiring.weak_channels(measurements))
    if len(loud) < 2:
        raise InputError(f"every channel but {loud[0]} looks dead: check the antennas and cables")
    return loud


def channel_errors(measurements: Measurements) -> tuple[Complexes, list[str]]:
    """Each channel's gain and phase, zero for a dead one, and warnings. Raises `InputError` where any would mislead."""
    live = live_channels(measurements)
    warnings = _doubts(_levelled(measurements.thinned(_CHECKED_BURSTS), live))
    if dead := [str(channel) for channel in range(len(measurements.array)) if channel not in live]:
        warnings.insert(0, f"channel {', '.join(dead)} looks dead, and is left out: check its antenna and cable")
    errors = channel_mask(live, len(measurements.array))
    found = solve(measurements.thinned(_MOST_BURSTS).corrected(errors))
    common = np.median(np.abs(found)) * np.exp(1j * np.angle(found[0]))  # what all channels share changes nothing
    errors[live] = found / common
    return errors, warnings


def channel_mask(channels: Indices, count: int) -> Complexes:
    """The errors that leave out every other channel, and change nothing else."""
    return np.isin(np.arange(count), channels).astype(complex)


def _levelled(measurements: Measurements, channels: Indices) -> Measurements:
    return measurements.corrected(measurements.levels() * channel_mask(channels, len(measurements.array)))


def _doubts(measurements: Measurements) -> list[str]:
    mean_bearing = np.average(np.exp(1j * measurements.azimuths), weights=measurements.weights)
    if abs(mean_bearing) > _ONE_DIRECTION:
        return [
            "one direction only: its echoes are learnt as channel errors, and swapped channels may go "
            "unnoticed; to do better, turn the robot on the spot or drive"
        ]
    if not wiring.follows_reference(measurements):
        raise InputError(
            "the drive is too poor to tell: the bursts do not follow the reference poses; check that a station is "
            "in line of sight, the stations' positions, the array's size, and that the poses are in the map frame"
        )
    if phase_uncertainty(measurements) > _DOUBTFUL and (apart := disagreement(measurements)) > _DOUBTFUL:
        return [
            f"the drive may be too poor to tell: its halves disagree by {np.degrees(min(apart, np.pi)):.0f}° of "
            "phase; drive further, with the stations in line of sight"
        ]
    return []

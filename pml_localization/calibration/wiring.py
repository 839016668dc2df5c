"""Looks for faults that no phase and gain can mend: dead, swapped or mirrored channels, and a turned array."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..core.geometry import Floats, Indices
from ..radio.array import AntennaArray
from .measurements import Measurements
from .solver import phase_uncertainty

TURNS = np.radians(np.arange(-175, 181, 5))  # of the array, that are tried
TURNED = np.radians(20)  # from here on, the cause is seldom a mount that was measured badly
_HALF_TURN = np.radians(135)  # from here on, a line is more likely numbered backwards
MIRRORED = (
    "the channels look mirrored: they are numbered the other way round from the configured array; "
    "check array.clockwise or array.positions, and that the odometry and any reference poses have z up (REP 103)"
)

_WEAK = 0.17  # of the amplitude of the stronger channels, which is 15 dB down
_UNRELATED = 0.3  # of the median channel's coherence, below which a channel carries no station
_OVER_CHANCE = 1.3  # ratio by which the agreement must beat that with shuffled directions
_CLEARLY_BETTER = 1.15  # ratio of agreements, by which a fault must beat the configured wiring
_TIE = 1.01  # ratio of agreements that count as equal
_MOSTLY_DIRECT = 0.5  # an agreement that no wrong reference reaches over a range of directions
_MOST_UNCERTAINTY = np.radians(15)  # of phase uncertainty, below which a fault is believed
_REORDERINGS = 4  # rounds of assignment, since each improves the others' reference


def agreement(measurements: Measurements) -> float:
    """The mean share of the bursts' power that the best calibration puts on the direct path. 1 / elements by chance."""
    return measurements.principal_component()[0]


def weak_channels(measurements: Measurements) -> np.ndarray:
    levels = measurements.levels()
    return np.asarray(levels <= _WEAK * np.percentile(levels, 75))


def unrelated_channels(measurements: Measurements) -> np.ndarray:
    """Those that carry something, such as an amplifier's noise, but not the stations."""
    coherence = _coherence(measurements).diagonal()
    return np.asarray(coherence < _UNRELATED * np.median(coherence))


def follows_reference(measurements: Measurements) -> bool:
    """Whether the reference's directions suit the bursts better than the same directions in a random order."""
    order = np.random.default_rng(0).permutation(len(measurements))
    shuffled = replace(measurements, azimuths=measurements.azimuths[order], elevations=measurements.elevations[order])
    return agreement(measurements) > min(_OVER_CHANCE * agreement(shuffled), _MOSTLY_DIRECT)


def holds_throughout(measurements: Measurements) -> bool:
    """A strong echo in one stretch of a drive can pass for any fault. A real fault shows in all of them."""
    return follows_reference(measurements) and phase_uncertainty(measurements) < _MOST_UNCERTAINTY


def wiring_fault(measurements: Measurements, channels: Indices) -> str | None:
    """`measurements` have level gains, and `channels` are their channels' numbers."""
    senses = [1, -1] if measurements.array.axis is None else [1]  # a line's mirror image is a half turn
    sense, turn = max(product(senses, TURNS), key=lambda choice: agreement(_turned(measurements, *choice)))
    turned = _turned(measurements, sense, turn)
    order = _better_order(measurements)
    reordered = measurements.reordered(order)
    # A mirrored or turned ring is also a reordered one, and the simpler story wins.
    to_beat = max(_CLEARLY_BETTER * agreement(measurements), agreement(reordered) / _TIE)
    if (sense < 0 or abs(turn) >= TURNED) and agreement(turned) > to_beat and holds_throughout(turned):
        return MIRRORED if sense < 0 else describe_turn(turn, measurements.array)
    is_reordered = (order != np.sort(order)).any()
    if is_reordered and agreement(reordered) > agreement(measurements) and holds_throughout(reordered):
        return describe_order(order, channels)
    return None


def describe_turn(turn: float, array: AntennaArray) -> str:
    if array.axis is not None and abs(turn) > _HALF_TURN:
        return MIRRORED
    return (
        f"the array looks turned: by about {np.degrees(turn):+.0f}° from the yaw in array.mount; "
        f"add {turn:.3f} to that yaw, or check which antenna is channel 0, the odometry's axes and any reference poses"
    )


def describe_order(order: Indices, channels: Indices) -> str:
    """`order` holds, for each element, the place in `channels` of the channel that belongs there."""
    moved = np.flatnonzero(order != np.arange(len(order)))
    places = ", ".join(f"channel {channels[order[place]]} is at element {channels[place]}" for place in moved)
    return f"channels look swapped: {places}; check the cables"


def _turned(measurements: Measurements, sense: int, turn: float) -> Measurements:
    return replace(measurements, azimuths=sense * (measurements.azimuths - turn))


def _coherence(measurements: Measurements) -> Floats:
    """(elements, channels): how steadily each channel follows the direct path, were it at each element's place."""
    aligned = measurements.aligned()
    common = measurements.principal_component()[1]
    # A channel always follows itself, so it is held against the others only.
    others = (aligned @ common.conj())[:, None] - aligned * common.conj()
    weighted = others.conj() * measurements.weights[:, None]
    matched = measurements.steering().conj().T @ (measurements.responses * weighted)
    return np.asarray(np.abs(matched) / np.sqrt(np.abs(others * weighted).sum(axis=0)))


def _better_order(measurements: Measurements) -> Indices:
    """The channel that belongs at each element."""
    order = np.arange(len(measurements.array))
    for _ in range(_REORDERINGS):
        coherence = _coherence(measurements.reordered(order))
        coherence[np.diag_indices(len(order))] *= _CLEARLY_BETTER
        order = order[linear_sum_assignment(coherence, maximize=True)[1]]
    return order

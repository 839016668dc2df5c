"""Looks for faults that no phase and gain can mend: dead, swapped or mirrored channels, and a turned array."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..core.geometry import Floats, Indices
from .sightings import Sightings
from .solver import phase_uncertainty

_WEAK = 0.17  # of the amplitude of the stronger channels, which is 15 dB down
_UNRELATED = 0.3  # of the median channel's coherence
_TURNS = np.radians(np.arange(-175, 181, 5))
_OVER_CHANCE, _CLEARLY_BETTER, _TIE = 1.3, 1.15, 1.01  # ratios of agreement
_MOSTLY_DIRECT = 0.5  # an agreement that no wrong reference reaches over a range of directions
_SURE = np.radians(15)
_REORDERINGS = 4


def agreement(sightings: Sightings) -> float:
    """The mean share of the bursts' power that the best calibration puts on the direct path. 1 / elements by chance."""
    return sightings.common()[0]


def weak_channels(sightings: Sightings) -> np.ndarray:
    levels = sightings.levels()
    return np.asarray(levels <= _WEAK * np.percentile(levels, 75))


def unrelated_channels(sightings: Sightings) -> np.ndarray:
    """Those that carry something, such as an amplifier's noise, but not the stations."""
    coherence = _coherence(sightings).diagonal()
    return np.asarray(coherence < _UNRELATED * np.median(coherence))


def follows_reference(sightings: Sightings) -> bool:
    """Whether the reference's directions suit the bursts better than the same directions in a random order."""
    order = np.random.default_rng(0).permutation(len(sightings))
    shuffled = replace(sightings, azimuths=sightings.azimuths[order], elevations=sightings.elevations[order])
    return agreement(sightings) > min(_OVER_CHANCE * agreement(shuffled), _MOSTLY_DIRECT)


def is_sure(sightings: Sightings) -> bool:
    """A strong echo in one stretch of a drive can pass for any fault. A real fault shows in all of them."""
    return follows_reference(sightings) and phase_uncertainty(sightings) < _SURE


def wiring_fault(sightings: Sightings, channels: Indices) -> str | None:
    """`sightings` have level gains, and `channels` are their channels' numbers."""
    is_line = sightings.array.axis is not None  # whose mirror image is a half turn
    choices = product([1] if is_line else [1, -1], _TURNS)
    sense, turn = max(choices, key=lambda choice: agreement(_turned(sightings, *choice)))
    order = _better_order(sightings)
    turned, reordered = _turned(sightings, sense, turn), replace(sightings, responses=sightings.responses[:, order])
    # A mirrored or turned ring is also a reordered one, and the simpler story wins.
    if agreement(turned) > max(_CLEARLY_BETTER * agreement(sightings), agreement(reordered) / _TIE) and is_sure(turned):
        if sense < 0 or (is_line and abs(turn) > 0.75 * np.pi):
            return (
                "the channels look mirrored: they are numbered the other way round from the configured array; "
                "check array.clockwise or array.positions"
            )
        return (
            f"the array looks turned: by about {np.degrees(turn):+.0f}° from the yaw in array.mount; "
            "check that, which antenna is channel 0, and the reference poses"
        )
    if agreement(reordered) > agreement(sightings) and is_sure(reordered):
        moved = np.flatnonzero(order != np.arange(len(order)))
        places = ", ".join(f"channel {channels[order[place]]} is at element {channels[place]}" for place in moved)
        return f"channels look swapped: {places}; check the cables" if places else None
    return None


def _turned(sightings: Sightings, sense: int, turn: float) -> Sightings:
    return replace(sightings, azimuths=sense * (sightings.azimuths - turn))


def _coherence(sightings: Sightings) -> Floats:
    """(elements, channels): how steadily each channel follows the direct path, were it at each element's place."""
    rest, common = sightings.relative(), sightings.common()[1]
    # A channel always follows itself, so it is held against the others only.
    others = (rest @ common.conj())[:, None] - rest * common.conj()
    weighted = others.conj() * sightings.weights[:, None]
    matched = sightings.direct().conj().T @ (sightings.responses * weighted)
    return np.asarray(np.abs(matched) / np.sqrt(np.abs(others * weighted).sum(axis=0)))


def _better_order(sightings: Sightings) -> Indices:
    """The channel that belongs at each element."""
    order = np.arange(len(sightings.array))
    for _ in range(_REORDERINGS):
        coherence = _coherence(replace(sightings, responses=sightings.responses[:, order]))
        coherence[np.diag_indices(len(order))] *= _CLEARLY_BETTER
        order = order[linear_sum_assignment(coherence, maximize=True)[1]]
    return order

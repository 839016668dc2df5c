"""Tests whether the bursts would look more like plane waves with two cables swapped, or one channel's phase turned."""

import math
from collections import Counter
from functools import lru_cache

import numpy as np

from ...core.geometry import Complexes, Floats
from ...radio.array import AntennaArray
from ...radio.burst import Burst

_TURNS = np.array([1j, -1, -1j])  # of one channel, as a cable of the wrong length gives
_MOST_ELEMENTS = 32  # in a larger array two channels hardly move a bearing
_DIRECTIONS = 24  # the strongest beams, among which a mended burst's strongest is looked for
_ELEVATIONS = (0.1, 0.5, 0.8)  # rad
_ECHO_SHARE = 0.1  # of the power; in the likelihood of a burst, what even a clear view leaves to echoes
_MEMORY = 12  # tests over which each station's evidence is averaged
_EVERY = 4  # a station's looks between tests, once its first ones have been tested
_FAULT = 2.0  # nats for each root of the number of stations; sound arrays among racks reach half of it


class WiringCheck:
    def __init__(self, array: AntennaArray) -> None:
        self._array = array
        self._first, self._second = np.triu_indices(len(array), 1)
        self._looks: Counter[int] = Counter()
        self._means: dict[int, Floats] = {}  # each station's mean log likelihood ratio for each fault
        self.fault: str | None = None

    def add(self, station: int, burst: Burst) -> None:
        """Takes the last burst of each look."""
        self._looks[station] += 1
        count = self._looks[station]
        if len(self._array) > _MOST_ELEMENTS or (count > _MEMORY and count % _EVERY):
            return
        mean = self._means.get(station, 0.0)
        self._means[station] = mean + (self._log_ratios(burst) - mean) / min(count, _MEMORY)

        # Echoes can mimic a fault for some metres, so a station's looks count only by their root.
        totals = np.sum([each * math.sqrt(min(self._looks[key], _MEMORY)) for key, each in self._means.items()], axis=0)
        likeliest = int(totals.argmax())
        limit = _FAULT * math.sqrt(max(len(self._means), 4))
        if totals[likeliest] > limit:
            self.fault = self._describe(likeliest)
        elif totals[likeliest] < limit / 3:
            self.fault = None

    def _log_ratios(self, burst: Burst) -> Floats:
        """(faults,) the swaps, and then each channel's turns."""
        response = burst.response / np.linalg.norm(burst.response)
        beams = _beams(self._array, round(math.log(burst.wavelength), 2))
        outputs = beams @ response
        strongest = np.argsort(-np.abs(outputs))[:_DIRECTIONS]
        beams = beams[strongest]
        outputs = outputs[strongest, None]

        exchange = response[self._second] - response[self._first]
        swapped = outputs + (beams[:, self._first] - beams[:, self._second]) * exchange
        turned = outputs + ((beams * response)[:, :, None] * (_TURNS - 1)).reshape(len(beams), -1)
        mended = np.abs(np.concatenate([swapped, turned], axis=1)).max(axis=0) ** 2
        misfits = (1 - (1 - _ECHO_SHARE) * mended) / (1 - (1 - _ECHO_SHARE) * abs(outputs[0, 0]) ** 2)
        return -math.sqrt(len(response)) * np.log(misfits)

    def _describe(self, fault: int) -> str:
        if fault < len(self._first):
            return f"channels {self._first[fault]} and {self._second[fault]} seem to be swapped; check their cables"
        channel = (fault - len(self._first)) // len(_TURNS)
        return f"channel {channel} is out of phase with the others; check its cable, and calibrate"


@lru_cache(maxsize=8)
def _beams(array: AntennaArray, log_wavelength: float) -> Complexes:
    """(directions, elements) matched filters of unit length."""
    azimuths = np.linspace(0, 2 * np.pi, 8 * len(array), endpoint=False)
    steering = array.steering(math.exp(log_wavelength), *np.meshgrid(azimuths, _ELEVATIONS))
    return steering.reshape(len(array), -1).conj().T / math.sqrt(len(array))

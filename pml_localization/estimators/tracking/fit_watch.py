"""Notices channels that do not belong where the configuration puts them."""

import numpy as np

from ...geometry import Floats

_MEMORY, _LEAST_BURSTS = 100.0, 20.0  # independent bursts
_STANDS_OUT = 3.0  # times the median channel's misfit; echoes raise that of all channels alike
_MATTERS = 0.3  # of a channel's own power


class FitWatch:
    def __init__(self, channels: int) -> None:
        self._misfit, self._bursts = np.zeros(channels), 0.0

    def add(self, misfit: Floats, novelty: float) -> None:
        self._bursts += novelty
        self._misfit += (misfit - self._misfit) * (novelty / min(self._bursts, _MEMORY))

    def warnings(self) -> list[str]:
        limit = max(_STANDS_OUT * float(np.median(self._misfit)), _MATTERS / len(self._misfit))
        odd = np.flatnonzero(self._misfit > limit)
        if self._bursts < _LEAST_BURSTS or not len(odd):
            return []
        return [f"poor fit: channel {', '.join(map(str, odd))} does not follow the others; check cables and calibrate"]

"""Notices channels that do not belong where the configuration puts them."""

import numpy as np

from ...core.geometry import Floats

_MEMORY, _JUDGE_EVERY = 300.0, 20.0  # independent bursts
_STANDS_OUT = 2.5  # times the median channel's misfit; echoes raise that of all channels alike
_MATTERS = 0.3  # of a channel's own power


class FitWatch:
    def __init__(self, channels: int) -> None:
        self.odd_channels: list[int] = []
        self._misfit, self._bursts, self._judged = np.zeros(channels), 0.0, 0.0

    def add(self, misfit: Floats, novelty: float) -> None:
        self._bursts += novelty
        self._misfit += (misfit - self._misfit) * (novelty / min(self._bursts, _MEMORY))
        if self._bursts > self._judged + _JUDGE_EVERY:
            limit = max(_STANDS_OUT * float(np.median(self._misfit)), _MATTERS / len(misfit))
            self.odd_channels, self._judged = np.flatnonzero(self._misfit > limit).tolist(), self._bursts

    def warnings(self) -> list[str]:
        channels = ", ".join(map(str, self.odd_channels))
        return (
            [f"poor fit: channel {channels} does not follow the others; check cables and calibrate"] if channels else []
        )

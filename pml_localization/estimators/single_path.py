"""The paper's Algorithm 3: maximum likelihood with the direct path alone, so that every echo counts as noise."""

import numpy as np

from ..core.geometry import Floats
from ..radio.burst import Burst
from .score_sum import ScoreSum


class SinglePath(ScoreSum):
    def table(self, burst: Burst) -> Floats:
        """The energy that the best gain explains. The residual r_k is the burst's energy less this."""
        return np.abs(burst.response.conj() @ self._steering(burst.wavelength)) ** 2 / len(self._array)

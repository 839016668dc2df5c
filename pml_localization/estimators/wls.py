"""The paper's indirect competitor: one bearing from each burst, and their lines intersected by weighted least squares.

A line's weight is the inverse square of the range, since a bearing's error widens with distance. The weighted square
of a point's distance from the line is then the squared sine of an angle, so the trial grid finds the least sum. That
also serves an unknown heading, and a line array's two mirrored bearings.
"""

import numpy as np

from ..config.site import Config
from ..core.geometry import Floats
from ..radio.array import AntennaArray
from ..radio.burst import Burst
from ..radio.plane_waves import PlaneWaveFitter
from ..radio.smoothing import SmoothedCovariance
from .base import Start
from .score_sum import ScoreSum


class Wls(ScoreSum):
    _BIAS = 1.0  # a bearing of an echo says nothing of the direct path, and a wall's echo persists

    def __init__(self, config: Config, array: AntennaArray, start: Start) -> None:
        super().__init__(config, array, start)
        self._fitter = PlaneWaveFitter(array)

    def table(self, burst: Burst) -> Floats:
        directions = self.grid.directions
        strongest = self._strongest(burst)
        if strongest is None:
            return np.zeros(len(directions))
        residuals = self._array.azimuth_of(directions) - self._array.azimuth_of(strongest)
        return -(np.sin(residuals) ** 2)

    def _strongest(self, burst: Burst) -> float | None:
        """The MUSIC peak with the most power at the output of its Capon beam."""
        if self._line is None:
            return float(self._fitter.fit(burst, self._max_paths).directions[0])
        covariance = SmoothedCovariance.of(burst, self._line, self._max_paths)
        cosines = covariance.music(self._max_paths)
        if not len(cosines):
            return None
        weights = covariance.capon_weights(cosines)
        outputs = weights.conj().T @ burst.samples[self._line.order[: len(weights)]]
        return float(cosines[np.linalg.norm(outputs, axis=1).argmax()])

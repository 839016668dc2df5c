"""The paper's Algorithm 2: the trial point whose Capon beams have collected the most energy."""

import numpy as np

from ..core.geometry import Complexes, Floats
from ..radio.burst import Burst
from ..radio.smoothing import SmoothedCovariance
from .score_sum import ScoreSum


class MaxPower(ScoreSum):
    def table(self, burst: Burst) -> Floats:
        """The paper's |z|², the energy at the output of the beam toward each direction."""
        steering = self._steering(burst.wavelength)
        if self._line is None:  # without smoothing, Capon's beam cancels coherent paths; a plain one does not
            return _energies(burst.samples.conj().T @ steering) / len(self._array) ** 2
        covariance = SmoothedCovariance.of(burst, self._line, self._max_paths)
        subarray = self._line.order[: len(covariance.values)]
        # With R = V L V^H and W = L^(-1/2) V^H, the output w^H Y is (W a)^H (W Y) / |W a|².
        whitener = (covariance.vectors / np.sqrt(covariance.values)).conj().T
        whitened = whitener @ steering[subarray]
        outputs = (whitener @ burst.samples[subarray]).conj().T @ whitened
        return _energies(outputs) / _energies(whitened) ** 2


def _energies(columns: Complexes) -> Floats:
    return (columns.real**2 + columns.imag**2).sum(axis=0)

"""What the paper's three competitors share: each burst scores every direction, and the greatest sum wins."""

from abc import ABC, abstractmethod
from collections import Counter

import numpy as np

from ..config.site import Config
from ..core.geometry import Complexes, Floats
from ..core.status import Scene
from ..radio.array import AntennaArray
from ..radio.burst import Burst
from .base import Belief, Observation, Start
from .trial_grid import TrialGrid, thinned

# The paper gives these methods no covariance, and their scores are no likelihoods. So the bursts are dealt into a few
# parts, and the winners of the parts show how far the noise moves the answer.
_PARTS = 4


class ScoreSum(ABC):
    # Drift and walls mislead every part alike. They show as a best point that falls short of each burst's own peak,
    # and a point that loses only this share of the shortfall may be the true one.
    _BIAS = 0.3

    def __init__(self, config: Config, array: AntennaArray, start: Start) -> None:
        self._array = array
        self._max_paths = config.max_paths
        self._line = array.smoothable_line
        self.grid = TrialGrid(config, array, start)
        self.scores = np.zeros(self.grid.size)  # the paper's S, or its negative where the least wins
        self._part_scores = np.zeros((_PARTS, self.grid.size))
        self._part_winners = np.zeros(_PARTS, int)
        self._sum_of_peaks = 0.0  # the score of a point that suited every burst best
        self._bursts: Counter[str] = Counter()  # by station
        self._steering_table: tuple[float, Complexes] | None = None  # with its wavelength

    @property
    def reason(self) -> str:
        return self.grid.reason

    @abstractmethod
    def table(self, burst: Burst) -> Floats:
        """The score of each of `grid.directions`."""

    def update(self, observation: Observation) -> Belief | None:
        table = self.table(observation.burst)
        part = self._bursts[observation.station] % _PARTS
        self._bursts[observation.station] += 1
        self._sum_of_peaks += float(table.max())
        for points, entries in self.grid.entries(observation):
            scores = table.take(entries, mode="clip")
            self.scores[points] += scores
            self._part_scores[part, points] += scores
        self._part_winners[part] = self._part_scores[part].argmax()

        best = int(self.scores.argmax())
        shortfall = max(self._sum_of_peaks - self.scores[best], 0)
        margin = self._half_cell_loss(best) + self._BIAS * shortfall
        ties = thinned(np.flatnonzero(self.scores >= self.scores[best] - margin))
        # The parts' winners together count as much as the ties together.
        weights = np.append(np.full(_PARTS, 1 / _PARTS), np.full(len(ties), 1 / len(ties)))
        return self.grid.belief(observation, best, np.append(self._part_winners, ties), weights)

    def warnings(self) -> list[str]:
        return self.grid.warnings

    def scene(self) -> Scene:
        return self.grid.scene()

    def _half_cell_loss(self, best: int) -> float:
        """The grid cannot tell the best from a point that loses less than this, as along a lone bearing line."""
        heading, row, column = map(int, np.unravel_index(best, self.grid.shape))
        plane = self.scores.reshape(self.grid.shape)[heading]
        neighbours = plane[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
        # The score is quadratic at its peak, so half a step loses a quarter of what a whole one does.
        return float(np.ptp(neighbours)) / 4

    def _steering(self, wavelength: float) -> Complexes:
        """(elements, directions) response to level waves from `grid.directions`."""
        if self._steering_table is None or self._steering_table[0] != wavelength:
            azimuths = self._array.azimuth_of(self.grid.directions)
            self._steering_table = (wavelength, self._array.steering(wavelength, azimuths))
        return self._steering_table[1]

"""The paper's Algorithm 1: associate the direct path along the trajectory, and keep the points that miss least."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..config.site import Config
from ..core.geometry import Complexes, Floats, wrap
from ..core.status import Scene
from ..radio.array import AntennaArray, UniformLine
from ..radio.burst import Burst
from ..radio.plane_waves import PlaneWaveFitter
from ..radio.smoothing import SmoothedCovariance, line_steering
from .base import Belief, Observation, Start
from .trial_grid import TrialGrid

# For the covariance: a point with a few misses more than the fewest may still return, and counts this much for each.
_MISS_ODDS, _MOST_EXTRA_MISSES = 0.3, 2
_MOST_RIVALS = 500


class PseudoMl:
    def __init__(self, config: Config, array: AntennaArray, start: Start) -> None:
        self._array, self._max_paths, self._tolerance = array, config.max_paths, config.grid.tolerance
        self._fitter = PlaneWaveFitter(array)
        self.grid = TrialGrid(config, array, start)
        self._angles = self.grid.directions if array.axis is None else np.arcsin(self.grid.directions)
        self.misses = np.zeros(self.grid.size, np.int32)  # the paper's I
        self.scores = np.zeros(self.grid.size)  # the paper's S

    @property
    def reason(self) -> str:
        return self.grid.reason

    def update(self, observation: Observation) -> Belief | None:
        missed, score = self._tables(observation.burst)
        for points, entries in self.grid.entries(observation):
            self.misses[points] += missed.take(entries, mode="clip")
            self.scores[points] += score.take(entries, mode="clip")

        # The set P_k is drawn from all points anew, so one that left it can return.
        fewest = self.misses.min()
        rivals = np.flatnonzero(self.misses <= fewest + _MOST_EXTRA_MISSES)
        survivors = rivals[self.misses[rivals] == fewest]
        best = survivors[self.scores[survivors].argmax()]
        rivals = np.concatenate([rivals[:: len(rivals) // _MOST_RIVALS + 1], [best]])
        extra = self.misses[rivals] - fewest
        return self.grid.belief(observation, int(best), rivals, _MISS_ODDS**extra, extra == 0)

    def warnings(self) -> list[str]:
        return self.grid.warnings

    def scene(self) -> Scene:
        return self.grid.scene()

    def _tables(self, burst: Burst) -> tuple[np.ndarray, Floats]:
        """For each direction: whether no path lies near it, and otherwise the score of that path as the direct one."""
        table, line = self.grid.directions, self._array.smoothable_line
        if line is not None:
            response, period = burst.response[line.order], burst.wavelength / line.spacing
            directions, amplitudes, steering = _smoothed_paths(burst, line, self._max_paths)
            elevations = None
        else:  # such an array cannot be smoothed
            paths, response = self._fitter.fit(burst, self._max_paths), burst.response
            directions, amplitudes, elevations, period = (
                paths.directions,
                paths.amplitudes,
                paths.elevations,
                paths.period,
            )
            steering = self._steering(burst, directions, elevations)
        if not len(directions):
            return np.ones(len(table), np.int32), np.zeros(len(table))

        nearest, distance = self._nearest(directions, period)
        near = np.flatnonzero(distance <= self._tolerance)
        path = nearest[near]
        if elevations is None:
            predicted = _line_table(len(response), 2 * np.pi / period, len(table)).take(near, axis=0)
        else:
            predicted = self._steering(burst, table[near], elevations[path]).T
        # The channel x, rebuilt with the direct path moved to the predicted direction: others + amplitude * predicted.
        others = (steering @ amplitudes)[:, None] - steering * amplitudes
        products = predicted @ np.concatenate([others, response[:, None]], axis=1).conj().astype(predicted.dtype)
        amplitude = amplitudes[path]
        projection = (response.conj() @ others)[path] + amplitude * products[:, -1]
        norm = (np.abs(others) ** 2).sum(axis=0)[path] + len(response) * np.abs(amplitude) ** 2
        norm += 2 * (amplitude * products[np.arange(len(near)), path]).real
        score = np.zeros(len(table))
        score[near] = np.abs(projection) ** 2 / np.maximum(norm, 1e-300)
        return (distance > self._tolerance).astype(np.int32), score

    def _nearest(self, directions: Floats, period: float) -> tuple[np.ndarray, Floats]:
        """For each direction of the table, the nearest path and the angle to it."""
        table, repeats = self._angles, min(int(np.ceil(2 / period)), 20)
        copies = np.add.outer(period * np.arange(-repeats, repeats + 1), wrap(directions)).ravel()
        paths = np.arange(len(copies)) % len(directions)
        if self._array.axis is not None:  # a line's tolerance is in angle too, and it sees no copy beyond its ends
            visible = np.abs(copies) <= max(1.001, np.abs(copies).min())
            copies, paths = np.arcsin(np.minimum(np.maximum(copies[visible], -1), 1)), paths[visible]
        order = np.argsort(copies)
        copies = copies[order]
        nearest = np.searchsorted((copies[1:] + copies[:-1]) / 2, table)
        return paths[order][nearest], np.abs(table - copies[nearest])

    def _steering(self, burst: Burst, directions: Floats, elevations: Floats) -> Complexes:
        array, axis = replace(self._array, positions=self._array.centred), self._array.axis
        if axis is not None:
            directions = np.arctan2(axis[1], axis[0]) + np.arccos((directions / np.cos(elevations)).clip(-1, 1))
        return array.steering(burst.wavelength, directions, elevations)


def _smoothed_paths(burst: Burst, line: UniformLine, max_paths: int | None) -> tuple[Floats, Complexes, Complexes]:
    """Cones by smooth-MUSIC, Capon amplitudes from the first subarray, and the whole line's steering vectors."""
    covariance = SmoothedCovariance.of(burst, line, max_paths)
    cones = covariance.music(max_paths)
    weights = covariance.capon_weights(cones)
    amplitudes = weights.conj().T @ burst.response[line.order[: len(weights)]]
    return cones, amplitudes, line_steering(len(line.order), cones * covariance.phase_per_cone)


@lru_cache(maxsize=8)
def _line_table(elements: int, phase_per_cone: float, size: int) -> Complexes:
    cones = (np.arange(size) + 0.5) * 2 / size - 1
    return np.ascontiguousarray(line_steering(elements, cones * phase_per_cone).T, np.complex64)

"""The paper's Algorithm 1: associate the direct path along the trajectory, and keep the points that miss least."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..config.site import Config
from ..core.geometry import Complexes, Floats, Indices, wrap
from ..core.status import Scene
from ..radio.array import AntennaArray, UniformLine
from ..radio.burst import Burst
from ..radio.plane_waves import PlaneWaveFitter
from ..radio.smoothing import VISIBLE, SmoothedCovariance, line_steering
from .base import Belief, Observation, Start
from .trial_grid import TrialGrid, table_directions, thinned

# Share of all directions that may lie within the tolerance of some path. Beyond it, wrong points are associated by
# chance so often that they miss less than the true one. Chosen on the paper's channel with up to 35 echoes.
_MOST_ASSOCIATED = 0.3
_MOST_EXTRA_MISSES = 2  # a point with so few more than the fewest may still return, so it counts in the covariance
_MISS_ODDS = 0.3  # its weight there, for each extra miss
_MOST_ALIASES = 20  # on each side of a path; a line whose elements are 10 wavelengths apart has as many


class _Channel(NamedTuple):
    """A burst's response, and the paths that were found in it."""

    response: Complexes  # (elements,)
    directions: Floats  # (paths,)
    amplitudes: Complexes  # (paths,)
    steering: Complexes  # (elements, paths)
    elevations: Floats | None  # (paths,); None for a smoothed line
    period: float  # directions this far apart look the same


class PseudoMl:
    def __init__(self, config: Config, array: AntennaArray, start: Start) -> None:
        self._array = AntennaArray(array.centred)  # fitted amplitudes hold at the centre
        self._max_paths = config.max_paths
        self._tolerance = config.grid.tolerance
        self._fitter = PlaneWaveFitter(array)
        self.grid = TrialGrid(config, array, start)
        # A line's tolerance is in angle too: from broadside, over half a turn.
        self._angles = self.grid.directions if array.axis is None else np.arcsin(self.grid.directions)
        self._span = 2 * np.pi if array.axis is None else np.pi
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
        best = int(survivors[self.scores[survivors].argmax()])
        rivals = np.append(thinned(rivals), best)
        extra_misses = self.misses[rivals] - fewest
        return self.grid.belief(observation, best, rivals, _MISS_ODDS**extra_misses, survivors=extra_misses == 0)

    def warnings(self) -> list[str]:
        return self.grid.warnings

    def scene(self) -> Scene:
        return self.grid.scene()

    def _tables(self, burst: Burst) -> tuple[Indices, Floats]:
        """For each direction: whether no path lies near it, and otherwise the score of that path as the direct one."""
        line = self._array.smoothable_line
        channel = self._fitted_channel(burst) if line is None else _smoothed_channel(burst, line, self._max_paths)
        missed = np.ones(len(self._angles), np.int32)
        score = np.zeros(len(self._angles))
        if not len(channel.directions):
            return missed, score

        tolerance = min(self._tolerance, _MOST_ASSOCIATED * self._span / (2 * len(channel.directions)))
        nearest, distances = self._nearest_paths(channel)
        associated = np.flatnonzero(distances <= tolerance)
        direct = nearest[associated]
        if channel.elevations is None:
            predicted = _line_table(len(channel.response), channel.period).take(associated, axis=0)
        else:
            predicted = self._steering(burst, self.grid.directions[associated], channel.elevations[direct]).T
        missed[associated] = 0
        score[associated] = _projection_scores(channel, direct, predicted)
        return missed, score

    def _fitted_channel(self, burst: Burst) -> _Channel:
        """For an array that cannot be smoothed."""
        paths = self._fitter.fit(burst, self._max_paths)
        return _Channel(
            response=burst.response,
            directions=paths.directions,
            amplitudes=paths.amplitudes,
            steering=self._steering(burst, paths.directions, paths.elevations),
            elevations=paths.elevations,
            period=paths.period,
        )

    def _nearest_paths(self, channel: _Channel) -> tuple[Indices, Floats]:
        """For each direction of the table, the nearest path or alias of one, and the angle to it."""
        repeats = min(math.ceil(2 / channel.period), _MOST_ALIASES)
        aliases = np.add.outer(channel.period * np.arange(-repeats, repeats + 1), wrap(channel.directions)).ravel()
        paths = np.arange(len(aliases)) % len(channel.directions)
        if self._array.axis is not None:
            visible = np.abs(aliases) <= max(VISIBLE, np.abs(aliases).min())
            aliases = np.arcsin(aliases[visible].clip(-1, 1))
            paths = paths[visible]
        order = np.argsort(aliases)
        aliases = aliases[order]
        nearest = np.searchsorted((aliases[1:] + aliases[:-1]) / 2, self._angles)
        return paths[order][nearest], np.abs(self._angles - aliases[nearest])

    def _steering(self, burst: Burst, directions: Floats, elevations: Floats) -> Complexes:
        return self._array.steering(burst.wavelength, self._array.azimuth_of(directions, elevations), elevations)


def _smoothed_channel(burst: Burst, line: UniformLine, max_paths: int | None) -> _Channel:
    """Directions by smooth-MUSIC, and Capon amplitudes from the first subarray. Elements are in the line's order."""
    covariance = SmoothedCovariance.of(burst, line, max_paths)
    cosines = covariance.music(max_paths)
    weights = covariance.capon_weights(cosines)
    response = burst.response[line.order]
    return _Channel(
        response=response,
        directions=cosines,
        amplitudes=weights.conj().T @ response[: len(weights)],
        steering=line_steering(len(response), cosines * covariance.phase_per_cosine),
        elevations=None,
        period=burst.wavelength / line.spacing,
    )


def _projection_scores(channel: _Channel, direct: Indices, predicted: Complexes) -> Floats:
    """The paper's |P_x y|², where x is the channel rebuilt with path `direct[i]` moved to the row `predicted[i]`.

    x = echoes + amplitude * predicted is never formed: its products with y and with itself follow from its parts'.
    """
    waves = channel.steering * channel.amplitudes
    echoes = waves.sum(axis=1, keepdims=True) - waves  # (elements, paths): each column lacks one path
    amplitude = channel.amplitudes[direct]
    products = predicted @ np.column_stack([echoes, channel.response]).conj().astype(predicted.dtype)
    with_echoes = products[np.arange(len(direct)), direct]
    with_response = products[:, -1]

    projection = (channel.response.conj() @ echoes)[direct] + amplitude * with_response
    echo_energy = (np.abs(echoes) ** 2).sum(axis=0)[direct]
    direct_energy = len(channel.response) * np.abs(amplitude) ** 2
    energy = echo_energy + direct_energy + 2 * (amplitude * with_echoes).real
    return np.abs(projection) ** 2 / np.maximum(energy, np.finfo(float).tiny)


@lru_cache(maxsize=8)
def _line_table(elements: int, period: float) -> Complexes:
    """(directions, elements) steering vectors for the trial grid's direction cosines."""
    phases = table_directions(limit=1.0) * (2 * np.pi / period)
    return np.ascontiguousarray(line_steering(elements, phases).T, np.complex64)

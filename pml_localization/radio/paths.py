"""Finds the paths of a burst, with the method that suits the array."""

from .array import AntennaArray
from .burst import Burst
from .esprit import line_paths
from .plane_waves import Paths, PlaneWaveFitter


class PathFinder:
    def __init__(self, array: AntennaArray, max_paths: int | None = None) -> None:
        self._max_paths = max_paths
        self._line = array.smoothable_line
        self._fitter = PlaneWaveFitter(array)

    def find(self, burst: Burst) -> Paths:
        if self._line is not None:
            return line_paths(burst, self._line, self._max_paths)
        return self._fitter.fit(burst, self._max_paths)

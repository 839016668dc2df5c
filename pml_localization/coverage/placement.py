"""Chooses places for more stations."""

from collections.abc import Callable, Iterable

import numpy as np

from ..core.geometry import Floats
from ..errors import InputError
from .predictor import Coverage, Predictor

CANDIDATES = 150  # places that are tried
_REVISIONS = 2  # passes in which each chosen place may give way to a better one
_WALL_GAP = 0.1  # m; the least between an antenna and a wall


def propose(
    predictor: Predictor,
    present: Coverage,
    count: int,
    height: float,
    progress: Callable[[Floats], Iterable[Floats]] = iter,
) -> Floats:
    """(count, 3) places along the edges of the floor that leave the least mean error."""
    candidates = _candidates(predictor, height)
    if len(candidates) < count:
        raise InputError(f"only {len(candidates)} places at a height of {height:g} m can take a station, not {count}")
    contributions = np.array([predictor.coverage([place]).information for place in progress(candidates)])

    def best_beside(others: list[int]) -> int:
        """The candidate that helps most when these others are installed too."""
        information = present.information + contributions[others].sum(axis=0)
        mean_errors = np.array([predictor.model.errors(information + each).mean() for each in contributions])
        mean_errors[others] = np.inf
        return int(mean_errors.argmin())

    # Greedy selection, and then exchanges: the oldest choice is made again, given the others.
    chosen: list[int] = []
    for _ in range(count):
        chosen.append(best_beside(chosen))
    for _ in range(_REVISIONS * count):
        chosen = [*chosen[1:], best_beside(chosen[1:])]
    return candidates[chosen]


def _candidates(predictor: Predictor, height: float) -> Floats:
    """Evenly spread beside walls and obstacles, where there is something to mount a station on."""
    places = predictor.floor.places[predictor.floor.at_the_edge()]
    places[:, 2] = height
    places = places[~predictor.site.walls.contain(places, margin=_WALL_GAP)].round(2)
    # Farthest-point sampling
    distances = np.full(len(places), np.inf)  # to the nearest of those that are chosen
    chosen = []
    for _ in range(min(CANDIDATES, len(places))):
        chosen.append(distances.argmax())
        distances = np.minimum(distances, np.linalg.norm(places - places[chosen[-1]], axis=1))
    return places[np.array(chosen, int)]

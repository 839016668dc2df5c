"""Proposes poses by importance sampling of the whole area. It never decides between them.

A pose here is the base's at the time of the last scan.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...core.geometry import Complexes, Floats, Indices, wrap
from ...radio.array import angle_from_axis
from .prior import Prior
from .scorer import Scorer

_SAMPLES = 2000  # poses for each peak that could be the direct path
_MOST_SAMPLES = 30_000  # bounds the time of one search
_STAGES = (4, 12)  # looks after which the samples are thinned, as they are after all of them
_THINNING = 4  # the best of this many samples is kept
_REFINED = 48  # poses that then climb to their peaks
_TRIES = 8  # for each pose and step of the climb
_STEPS = (2.0, 1.0, 0.4)  # boxes; where bearings are sharp, the samples lie further apart than one
_PROPOSED = 24  # at most; retracing them takes as long as the sampling
_REACH = 2.0  # standard deviations within which a proposal stands for a pose
_RETRACED_REACH = 1.2  # times that, within which its hypothesis will find a pose and take over its weight
_NEGLIGIBLE = 9.0  # nats below the heaviest sample


@dataclass(frozen=True, eq=False)
class Proposals:
    poses: Floats  # (n, 3) best first
    information: Floats  # (n, 3, 3) of the Gaussian that each stands for
    scores: Floats  # (n,) log likelihood ratios
    log_rest: float  # log of the prior times the likelihood ratio, summed over the poses that none stands for

    def stand_for(self, pose: Floats) -> np.ndarray:
        """(n,) whether the pose is one that each stands for."""
        return _within(self.poses, self.information, pose[None])[:, 0]


def propose(scorer: Scorer, prior: Prior, rng: np.random.Generator) -> Proposals:
    places, yaws, log_drawn = _draw(scorer, prior, rng)
    log_priors = prior.log_density(places, yaws)
    alive = np.arange(len(places))
    scores: Floats = np.zeros(len(places))
    ends = [scorer.whole_scans(count) for count in (*_STAGES, len(scorer.looks))]
    for first, last in pairwise([0, *ends]):
        if first < last:
            scores[alive] += scorer.score(places[alive], yaws[alive], slice(first, last))
            ranks = scores[alive] + log_priors[alive]
            alive = alive[np.argsort(-ranks)[: max(len(alive) // _THINNING, _THINNING * _REFINED)]]

    starts = np.column_stack([places[alive].real, places[alive].imag, yaws[alive]])[: _THINNING * _REFINED]
    half_boxes = scorer.box(starts[:, 0] + 1j * starts[:, 1]) / 2
    starts = starts[_distinct(starts, np.eye(3) / half_boxes[:, None] ** 2, most=_REFINED)]
    poses, log_posteriors = _climb(scorer, prior, starts, rng)
    poses = poses[np.argsort(-log_posteriors)]
    information = scorer.information(poses)
    kept = _distinct(poses, information, most=_PROPOSED)
    poses = poses[kept]
    information = information[kept]

    # What a dropped sample had gathered by then stands for its whole weight, since a ratio's expectation is 1.
    log_masses = log_priors - log_drawn + scores
    heavy = np.flatnonzero(log_masses > log_masses.max() - _NEGLIGIBLE)
    samples = np.column_stack([places[heavy].real, places[heavy].imag, yaws[heavy]])
    log_masses[heavy[_within(poses, information / _RETRACED_REACH**2, samples).any(axis=0)]] = -np.inf
    scores = scorer.score(poses[:, 0] + 1j * poses[:, 1], poses[:, 2])
    return Proposals(poses=poses, information=information, scores=scores, log_rest=_log_of_sum(log_masses))


def _draw(scorer: Scorer, prior: Prior, rng: np.random.Generator) -> tuple[Complexes, Floats, Floats]:
    """Places from the prior, headings that put a station on one of its peaks, and the log of the samples' density."""
    anchors = scorer.whole_scans(_STAGES[0])
    equal_peaks = float(np.mean(scorer.looks.arrivals.equal_peaks[:anchors]))
    sides = 2 if scorer.looks.is_line else 1
    count = min(round(_SAMPLES * equal_peaks * sides), _MOST_SAMPLES)
    places, yaws, log_places = prior.draw(count, rng)

    aimed = np.flatnonzero(rng.random(count) > prior.own_headings)
    looks = rng.integers(anchors, size=len(aimed))
    density = scorer.by_direction[:anchors] / (np.sqrt(1 - scorer.directions**2) if scorer.looks.is_line else 1)
    sums = np.cumsum(density / density.sum(axis=1, keepdims=True), dtype=float)
    columns = np.searchsorted(sums, looks + rng.random(len(aimed))) % len(scorer.directions)
    spacing = scorer.directions[1] - scorer.directions[0]
    directions = scorer.directions[columns] + (rng.random(len(aimed)) - 0.5) * spacing
    yaws[aimed] = _heading_for(scorer, looks, places[aimed], directions, rng)

    aimed_density = scorer.direct_ratios(places, yaws, anchors).mean(axis=0) / (2 * np.pi)
    drawn = prior.own_headings * np.exp(prior.log_heading_density(yaws)) + (1 - prior.own_headings) * aimed_density
    return places, yaws, log_places + np.log(count * drawn)


def _heading_for(
    scorer: Scorer, looks: Indices, places: Complexes, directions: Floats, rng: np.random.Generator
) -> Floats:
    """The base's yaw at which each look's station is heard from the given direction."""
    to_station = scorer.positions[looks, 0] - places
    azimuths = directions
    if scorer.looks.is_line:
        elevations = np.arctan2(scorer.heights[looks, 0], np.abs(to_station) + 1e-6)
        azimuths = angle_from_axis(directions, elevations) * rng.choice([-1, 1], len(looks))
    # In the base frame the station lies on a ray from the array, at its known distance from the base.
    ray = np.exp(1j * (azimuths + scorer.facings[looks, 0]))
    start = scorer.offsets[looks, 0] / ray
    along = np.sqrt(np.maximum(np.abs(to_station) ** 2 - start.imag**2, 0))
    return np.angle(to_station * ((along + 1j * start.imag) * ray).conj())


def _climb(scorer: Scorer, prior: Prior, poses: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Moves each pose to the best of a few tries around it, in shrinking steps. Gives its log posterior too."""
    boxes = scorer.box(poses[:, 0] + 1j * poses[:, 1])
    rows = np.arange(len(poses))
    for step in _STEPS:
        tries = poses[:, None] + step * boxes[:, None] * rng.standard_normal((len(poses), _TRIES, 3))
        tries[:, 0] = poses
        places = (tries[..., 0] + 1j * tries[..., 1]).ravel()
        yaws = prior.likely_headings(tries[..., 2].ravel(), np.repeat(poses[:, 2], _TRIES))
        tries[..., 2] = yaws.reshape(len(poses), _TRIES)
        ranks = (scorer.score(places, yaws) + prior.log_density(places, yaws)).reshape(len(poses), _TRIES)
        best = ranks.argmax(axis=1)
        poses = tries[rows, best]
    return poses, ranks[rows, best]


def _log_of_sum(logarithms: Floats) -> float:
    """As `np.logaddexp.reduce`, in a fifth of the time."""
    largest = float(logarithms.max())
    return largest + float(np.log(np.exp(logarithms - largest).sum())) if np.isfinite(largest) else largest


def _within(centres: Floats, information: Floats, poses: Floats) -> np.ndarray:
    """(centres, poses) whether each pose is one that the centre's Gaussian stands for."""
    offsets = np.ascontiguousarray(poses.T) - centres[:, :, None]
    offsets[:, 2] = wrap(offsets[:, 2])
    return ((information @ offsets) * offsets).sum(axis=1) < _REACH**2


def _distinct(poses: Floats, information: Floats, most: int) -> Indices:
    """The first `most` poses that no earlier one that is kept stands for."""
    covered = np.zeros(len(poses), bool)
    kept = []
    for first in range(0, len(poses), most):  # in blocks, since the first mostly holds nearly enough
        block = first + np.flatnonzero(~covered[first : first + most])
        for index, within in zip(block.tolist(), _within(poses[block], information[block], poses), strict=True):
            if not covered[index]:
                kept.append(index)
                covered |= within
        if len(kept) >= most:
            break
    return np.array(kept[:most])

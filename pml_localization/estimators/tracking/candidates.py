"""The hypotheses that searches have drawn, followed until one place is left."""

from copy import copy

import numpy as np

from ...core.geometry import Floats, wrap
from ...inputs.odometry import Travel
from .motion import GYRO, WHEELS, Motion
from .search import Findings
from .sighting import SCATTER, Sighting
from .tracks import Tracks

_MOST, _MOST_KEPT = 600, 80  # tracks of the latest search, and of an earlier one
_GENERATIONS = 3  # searches whose tracks are followed
_MOST_LEAD = 1e3  # that one search's tracks keep over another's, so that a better one can catch up
_IN_VIEW, _STILL_IN_VIEW = 0.99, 0.2  # a track's chance of a view for a station to speak for it
_SUPPORTS = 2.0  # the same as a search's log likelihood
_TRIALS = 16  # tracks, drawn by weight, that are tried as the centre of the likeliest place
_SEED_CELL, _SEED_YAW = 0.6, 0.02  # a new track's standard deviations: as a share of its cell, and in rad
# One place reaches this far: in m, or as a share of the range to the second nearest station; and in rad.
_PLACE, _PLACE_SHARE, _PLACE_YAW = 2.0, 0.15, 0.5


class Candidates:
    """Among walls the search weighs hypotheses better than tracks can, since it allows for lasting reflections. Then
    each search replaces the last. Among echoes that do not last, tracks tell them apart long before its cells can.
    """

    def __init__(self, motion: Motion, findings: Findings, stations: int, rich: bool) -> None:
        self._motion, self.findings, self.rich = motion, findings, rich
        count, prior = len(findings.weights), findings.prior
        kinds = np.repeat([GYRO, WHEELS], count) if rich else np.full(count, WHEELS)
        rows = np.arange(len(kinds)) % count
        poses, weights = findings.poses[rows], findings.weights[rows] * count / len(rows)
        variances = np.outer((_SEED_CELL * findings.cell_sizes[rows]) ** 2, [1, 1, 0]) + np.array([0, 0, _SEED_YAW**2])
        if prior.heading_variances is not None:
            gain = variances[:, 2] / (variances[:, 2] + prior.heading_variances[kinds])
            poses[:, 2] += gain * wrap(prior.heading - poses[:, 2]) * (kinds == GYRO)
            variances[:, 2] *= 1 - gain
        self.tracks = Tracks(poses, variances[:, :, None] * np.eye(3), weights, kinds, prior.travel, stations)
        self._generations = [self.tracks]

    def inherit(self, earlier: "Candidates") -> None:
        """Each search's tracks are pruned apart, or those that hold one station would crowd out all later ones."""
        if not (self.rich and earlier.rich):
            return
        elders = sorted(earlier._generations, key=lambda tracks: -tracks.weights.sum())[: _GENERATIONS - 1]
        best = elders[0].weights.sum()
        for tracks in elders:
            tracks.prune(_MOST_KEPT)
            tracks.weights *= min(best / 2, _MOST_LEAD) * max(1 / best, 1 / _MOST_LEAD / tracks.weights.sum())
        self._generations += elders

    def follow(self, now: Travel, sighting: Sighting | None) -> None:
        for tracks in self._generations:
            tracks.predict(self._motion, now)
            if sighting is not None and self.rich:
                tracks.update(sighting, SCATTER)
                tracks.prune(_MOST if tracks is self._generations[0] else _MOST_KEPT)
        self.tracks = copy(self._generations[0])
        for tracks in self._generations[1:]:
            self.tracks.absorb(tracks)

    def in_view(self, weights: Floats, leading: bool = False) -> int:
        """The number of stations that speak for the tracks with these weights. It takes less to go on `leading`."""
        if self.rich:
            views = weights @ self.tracks.views[:, self.findings.heard] / weights.sum()
            return int(np.count_nonzero(views > (_STILL_IN_VIEW if leading else _IN_VIEW)))
        gains = np.log(self.findings.likelihoods(self.findings.poses)) @ weights / weights.sum()
        return int(np.count_nonzero(gains > _SUPPORTS))

    def keep(self, weights: Floats) -> Tracks:
        self.tracks.weights = weights
        self.tracks.prune(_MOST_KEPT)
        return self.tracks

    def leading(self) -> Floats:
        """Each track's share of the weight if it is at the likeliest place, and otherwise zero."""
        weights = self.tracks.weights / self.tracks.weights.sum()
        trials = np.unique(np.searchsorted(np.cumsum(weights), (np.arange(_TRIALS) + 0.5) / _TRIALS))
        near = self.near(self.tracks.means[trials, :3])
        return weights * near[(near @ weights).argmax()]

    def near(self, poses: Floats) -> np.ndarray:
        """(poses, tracks) whether the two are at one place."""
        ranges = np.sort(np.linalg.norm(poses[:, None, :2] - self.findings.stations, axis=2), axis=1)
        radii = np.maximum(_PLACE_SHARE * ranges[:, min(1, ranges.shape[1] - 1)], _PLACE)
        offsets = self.tracks.means[:, :3] - poses[:, None]
        close = np.hypot(offsets[..., 0], offsets[..., 1]) < radii[:, None]
        return close & (np.abs(wrap(offsets[..., 2])) < _PLACE_YAW)

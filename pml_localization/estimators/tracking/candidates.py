"""The hypotheses that searches have drawn, followed until one place is left."""

import numpy as np

from ...geometry import Floats, wrap
from ...odometry import Travel
from .motion import Motion
from .search import Findings
from .sighting import SCATTER, Sighting
from .tracks import Tracks

_MOST = 600
_MOST_LEAD = 1e3  # that earlier candidates keep over new ones, so that a better one can catch up
_MOST_KEPT = 64
_IN_VIEW, _SUPPORTS = 0.98, 2.0  # a track's chance that a station is in view, or a search's log likelihood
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
        kinds = np.repeat([0, 1], count) if rich else np.ones(count, int)
        rows = np.arange(len(kinds)) % count
        poses, weights = findings.poses[rows], findings.weights[rows] * count / len(rows)
        variances = np.outer((_SEED_CELL * findings.cell_sizes[rows]) ** 2, [1, 1, 0]) + np.array([0, 0, _SEED_YAW**2])
        if prior.heading_variances is not None:
            gain = variances[:, 2] / (variances[:, 2] + prior.heading_variances[kinds])
            poses[:, 2] += gain * wrap(prior.heading - poses[:, 2]) * (kinds == 0)
            variances[:, 2] *= 1 - gain
        self.tracks = Tracks(poses, variances[:, :, None] * np.eye(3), weights, kinds, prior.travel, stations)

    def inherit(self, earlier: "Candidates") -> None:
        if self.rich:
            self.tracks.predict(self._motion, earlier.tracks.travel)
            earlier.tracks.weights *= min(0.5, _MOST_LEAD / earlier.tracks.weights.sum())
            earlier.tracks.absorb(self.tracks)
            self.tracks = earlier.tracks

    def follow(self, now: Travel, sighting: Sighting | None) -> None:
        self.tracks.predict(self._motion, now)
        if sighting is not None and self.rich:
            self.tracks.update(sighting, SCATTER)
            self.tracks.prune(_MOST)
            self.tracks.weights /= max(self.tracks.weights.sum() / 1e12, 1)

    def in_view(self, weights: Floats) -> int:
        """The number of stations that speak for the tracks with these weights."""
        if self.rich:
            return int(np.count_nonzero(weights @ self.tracks.views > _IN_VIEW * weights.sum()))
        gains = np.log(self.findings.likelihoods(self.findings.poses)) @ weights / weights.sum()
        return int(np.count_nonzero(gains > _SUPPORTS))

    def keep(self, weights: Floats) -> Tracks:
        self.tracks.weights = weights
        self.tracks.prune(_MOST_KEPT)
        return self.tracks

    def leading(self) -> Floats:
        """Each track's share of the weight if it is at the likeliest place, and otherwise zero."""
        weights = self.tracks.weights / self.tracks.weights.sum()
        near = self.near(
            self.tracks.means[np.unique(np.searchsorted(np.cumsum(weights), (np.arange(16) + 0.5) / 16)), :3]
        )
        return weights * near[(near @ weights).argmax()]

    def near(self, poses: Floats) -> np.ndarray:
        """(poses, tracks) whether the two are at one place."""
        ranges = np.sort(np.linalg.norm(poses[:, None, :2] - self.findings.stations, axis=2), axis=1)
        radii = np.maximum(_PLACE_SHARE * ranges[:, min(1, ranges.shape[1] - 1)], _PLACE)
        offsets = self.tracks.means[:, :3] - poses[:, None]
        return (np.hypot(offsets[..., 0], offsets[..., 1]) < radii[:, None]) & (
            np.abs(wrap(offsets[..., 2])) < _PLACE_YAW
        )

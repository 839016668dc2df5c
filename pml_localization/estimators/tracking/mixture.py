"""A weighted set of Gaussian hypotheses, and how it is kept small."""

from dataclasses import dataclass, fields

import numpy as np

from ...core.geometry import Floats, Indices, wrap
from ..base import Belief
from .motion import KIND_CHANCES, KINDS, STATES, SYSTEMATIC_VARIANCES, TURN_SCALE, diagonals

_SAME = 2.0  # distance, by Mahalanobis and by the ratios of their variances, within which two hypotheses are one
_NEGLIGIBLE, _NEGLIGIBLE_IN_KIND = 1e-4, 1e-3  # shares of the best weight, and of a kind's
_FADED, _RENEWED = 0.02, 0.06  # shares of a kind's prior chance: at which it is renewed, and with which


@dataclass(eq=False)
class Mixture:
    means: Floats  # (n, states)
    covariances: Floats  # (n, states, states)
    weights: Floats  # (n,)
    kinds: Indices  # (n,) of odometry
    views: Floats  # (n, stations) chance that the station is in view

    def belief(self, weights: Floats | None = None) -> Belief:
        weights = self.weights if weights is None else weights
        weights = weights / weights.sum()
        reference = self.means[weights.argmax(), :3]
        offsets = self.means[:, :3] - reference
        offsets[:, 2] = wrap(offsets[:, 2])
        centre = weights @ offsets
        offsets -= centre
        within = (weights @ self.covariances[:, :3, :3].reshape(-1, 9)).reshape(3, 3)
        covariance = within + (offsets.T * weights) @ offsets
        return Belief(reference + centre, (covariance + covariance.T) / 2)

    def take(self, rows: Indices) -> None:
        for field in fields(Mixture):
            setattr(self, field.name, getattr(self, field.name)[rows])

    def absorb(self, other: "Mixture") -> None:
        for field in fields(Mixture):
            setattr(self, field.name, np.concatenate([getattr(self, field.name), getattr(other, field.name)]))

    def prune(self, most: int) -> None:
        order = np.argsort(-self.weights)[:most]
        self.take(order[self.weights[order] >= _NEGLIGIBLE * self.weights[order[0]]])

    def tidy(self, most: int) -> None:
        """Merges what has become alike, prunes, and lets each kind of odometry return. For a small set."""
        self.weights /= self.weights.sum()
        totals = np.bincount(self.kinds, self.weights, len(KINDS))
        if len(self.weights) > len(KINDS):
            self._merge_alike()
            shares = self.weights / totals[self.kinds]
            kept = np.argsort(-shares)[:most]
            self.take(kept[shares[kept] >= _NEGLIGIBLE_IN_KIND])
        for kind, total in enumerate(totals.tolist()):
            if total < _FADED * KIND_CHANCES[kind]:
                self._renew(kind)

    def _merge_alike(self) -> None:
        self.take(np.argsort(-self.weights))
        offsets, variances = self.means[:, None, :3] - self.means[:, :3], diagonals(self.covariances)[:, :3]
        offsets[..., 2] = wrap(offsets[..., 2])
        apart = offsets**2 / np.minimum(variances[:, None], variances) + np.abs(np.log(variances[:, None] / variances))
        leaders = ((apart.sum(axis=2) < _SAME) & (self.kinds[:, None] == self.kinds)).argmax(axis=0)
        leaders = leaders[leaders]
        rows, groups = np.unique(leaders, return_inverse=True)
        if len(rows) == len(leaders):
            return
        members = (groups == np.arange(len(rows))[:, None]) * self.weights
        weights = members.sum(axis=1)
        members /= weights[:, None]
        self.means[:, 2] = self.means[leaders, 2] + wrap(self.means[:, 2] - self.means[leaders, 2])
        means = members @ self.means
        offsets = self.means - means[groups]
        moments = self.covariances + offsets[:, :, None] * offsets[:, None]
        self.covariances = (members @ moments.reshape(len(leaders), -1)).reshape(-1, *moments.shape[1:])
        self.means, self.weights, self.views, self.kinds = means, weights, members @ self.views, self.kinds[rows]

    def _renew(self, kind: int) -> None:
        """Replaces the kind's hypotheses by a copy of the best one."""
        others = np.flatnonzero(self.kinds != kind)
        self.take(np.append(others, others[self.weights[others].argmax()]))
        if KINDS[kind, 3] != KINDS[self.kinds[-1], 3]:  # what it has learnt of turning does not hold for this kind
            turning = slice(TURN_SCALE, STATES)
            self.means[-1, turning] = self.covariances[-1, turning] = self.covariances[-1, :, turning] = 0
            diagonals(self.covariances)[-1, turning] = SYSTEMATIC_VARIANCES[kind, 1:]
        self.kinds[-1], self.weights[-1] = kind, _RENEWED * KIND_CHANCES[kind]

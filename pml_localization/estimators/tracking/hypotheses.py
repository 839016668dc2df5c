"""A weighted set of Gaussian hypotheses, and its online pruning."""

from dataclasses import dataclass, fields

import numpy as np

from ...core.geometry import Complexes, Floats, Indices, wrap
from .motion import SCALE, STATES, STEADY_ERRORS, diagonals, kind_chances

_MOST = 40  # hypotheses
_NEGLIGIBLE = 13.0  # nats below the best
_ALIKE = 1.5  # squared Mahalanobis distance within which two hypotheses of one kind are merged


@dataclass(eq=False)
class Hypotheses:
    log_weights: Floats  # (n,) not normalised, so that sets which start from the same prior can be compared
    means: Floats  # (n, STATES)
    covariances: Floats  # (n, STATES, STATES)
    kinds: Indices  # (n,) of odometry
    recent: Floats  # (n, stations) mean log likelihood ratio of each station's recent looks
    line_of_sight: Floats  # (n, stations) share of those that had a direct path
    scatters: Floats  # (n, stations) mean squared residual of those direct paths, over its expected value
    cusums: Floats  # (n,) CUSUM statistic: nats by which the latest looks have fitted worse than the recent ones

    @classmethod
    def at(cls, poses: Floats, covariances: Floats, log_weights: Floats, stations: int) -> "Hypotheses":
        """One hypothesis for each of the (n, 3) poses and each kind of odometry, pose by pose."""
        chances = kind_chances()
        rows, kinds = np.nonzero(np.tile(chances, (len(poses), 1)))
        made = cls(
            log_weights=log_weights[rows] + np.log(chances[kinds]),
            means=np.zeros((len(rows), STATES)),
            covariances=np.zeros((len(rows), STATES, STATES)),
            kinds=kinds,
            recent=np.zeros((len(rows), stations)),
            line_of_sight=np.zeros((len(rows), stations)),
            scatters=np.ones((len(rows), stations)),
            cusums=np.zeros(len(rows)),
        )
        made.means[:, :3] = poses[rows]
        made.covariances[:, :3, :3] = covariances[rows]
        diagonals(made.covariances)[:, SCALE:] = STEADY_ERRORS[kinds] ** 2
        return made

    def __len__(self) -> int:
        return len(self.log_weights)

    def __getitem__(self, rows: np.ndarray) -> "Hypotheses":
        return Hypotheses(*(getattr(self, name)[rows] for name in _FIELDS))

    @property
    def places(self) -> Complexes:
        """(n,) x + iy"""
        return self.means[:, 0] + 1j * self.means[:, 1]

    def united(self, other: "Hypotheses") -> "Hypotheses":
        return Hypotheses(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in _FIELDS))

    def pruned(self) -> "Hypotheses":
        """Heaviest first, with those that are alike merged and the negligible ones left out."""
        order = np.argsort(-self.log_weights, kind="stable")
        order = order[~(self.log_weights[order] < self.log_weights[order[0]] - _NEGLIGIBLE)]
        ranked = self[order]
        precisions = 1 / diagonals(ranked.covariances)[:, :3, None]
        distances = (_squared_offsets(ranked.means) @ precisions)[..., 0]
        alike = ~(np.maximum(distances, distances.T) > _ALIKE) & (ranked.kinds[:, None] == ranked.kinds)
        if len(ranked) <= _MOST and np.count_nonzero(alike) == len(ranked):
            return ranked

        # Each joins the heaviest that it is like, unless that one has joined another.
        rows = np.arange(len(ranked))
        leaders = alike.argmax(axis=1)
        leaders = np.where(leaders[leaders] == leaders, leaders, rows)
        heads = rows[leaders == rows][:_MOST]
        return ranked._merged(heads, members=leaders == heads[:, None])

    def _merged(self, heads: Indices, members: np.ndarray) -> "Hypotheses":
        """Each head takes the weight, mean and covariance of its (heads, n) members together."""
        shares = members * np.exp(self.log_weights - self.log_weights[0])
        totals = shares.sum(axis=1)
        shares /= totals[:, None]
        offsets = self.means - self.means[heads[members.argmax(axis=0)]]
        offsets[:, 2] = wrap(offsets[:, 2])
        shifts = shares @ offsets
        moments = self.covariances + offsets[:, :, None] * offsets[:, None]
        return Hypotheses(
            log_weights=np.log(totals) + self.log_weights[0],
            means=self.means[heads] + shifts,
            covariances=_averaged(shares, moments) - shifts[:, :, None] * shifts[:, None],
            kinds=self.kinds[heads],
            recent=shares @ self.recent,
            line_of_sight=shares @ self.line_of_sight,
            scatters=shares @ self.scatters,
            cusums=shares @ self.cusums,
        )


_FIELDS = tuple(each.name for each in fields(Hypotheses))


def _averaged(shares: Floats, matrices: Floats) -> Floats:
    return (shares @ matrices.reshape(len(matrices), -1)).reshape(-1, *matrices.shape[1:])


def _squared_offsets(states: Floats) -> Floats:
    """(n, n, 3) between their poses."""
    offsets = states[:, None, :3] - states[:, :3]
    offsets[..., 2] = wrap(offsets[..., 2])
    return offsets * offsets

"""A weighted set of Gaussian hypotheses, and its online pruning."""

from dataclasses import dataclass, fields

import numpy as np

from ...core.geometry import Complexes, Floats, Indices, wrap
from .motion import KIND_CHANCES, SCALE, STATES, STEADY_ERRORS, diagonals

_LASTING_STATES = 8  # stations whose lasting bearing error is in the state at one time
_MOST = 26  # hypotheses
_NEGLIGIBLE = 11.0  # nats below the best
_ALIKE = 1.5  # squared Mahalanobis distance within which two hypotheses of one kind are merged
_FOUND_AGAIN = 3.0  # and within which a search has found a hypothesis that the set already holds


@dataclass(eq=False)
class Hypotheses:
    """A state is the motion's, followed by the lasting bearing errors of the stations that were heard last."""

    log_weights: Floats  # (n,) not normalised, so that sets which start from the same prior can be compared
    means: Floats  # (n, states)
    covariances: Floats  # (n, states, states)
    kinds: Indices  # (n,) of odometry
    links: Floats  # (n, 4, stations) what each remembers of each station; see the properties

    @classmethod
    def at(cls, poses: Floats, covariances: Floats, log_weights: Floats, stations: int) -> "Hypotheses":
        """One hypothesis for each of the (n, 3) poses and each kind of odometry, pose by pose."""
        rows, kinds = np.nonzero(np.tile(KIND_CHANCES, (len(poses), 1)))
        size = STATES + min(stations, _LASTING_STATES)
        made = cls(
            log_weights=log_weights[rows] + np.log(KIND_CHANCES[kinds]),
            means=np.zeros((len(rows), size)),
            covariances=np.tile(np.eye(size), (len(rows), 1, 1)),
            kinds=kinds,
            links=np.zeros((len(rows), 4, stations)),
        )
        made.means[:, :3] = poses[rows]
        made.covariances[:, :3, :3] = covariances[rows]
        diagonals(made.covariances)[:, SCALE:STATES] = STEADY_ERRORS[kinds] ** 2
        return made

    def __len__(self) -> int:
        return len(self.log_weights)

    def __getitem__(self, rows: np.ndarray) -> "Hypotheses":
        return Hypotheses(*(getattr(self, name)[rows] for name in _FIELDS))

    @property
    def places(self) -> Complexes:
        """(n,) x + iy"""
        return self.means[:, 0] + 1j * self.means[:, 1]

    @property
    def sight(self) -> Floats:
        """(n, stations) by how much the chance of a line of sight exceeds the usual one."""
        return self.links[:, 0]

    @property
    def doubt(self) -> Floats:
        """(n, stations) nats that a station's misses have cost, and that its matches can give back."""
        return self.links[:, 1]

    @property
    def lately(self) -> Floats:
        """(n, stations) log likelihood ratio of a station's latest looks, against a robot that was carried."""
        return self.links[:, 2]

    @property
    def explained(self) -> Floats:
        """(n, stations) share of a station's recent looks that an expected path explained."""
        return self.links[:, 3]

    def united(self, other: "Hypotheses") -> "Hypotheses":
        """Both sets have had the same looks, so of a hypothesis that is in both only the heavier copy counts."""
        variances = diagonals(self.covariances)[:, None, :3] + diagonals(other.covariances)[:, :3]
        distances = (_squared_offsets(self.means, other.means) / variances).sum(axis=2)
        in_both = (distances < _FOUND_AGAIN) & (self.kinds[:, None] == other.kinds)
        is_heavier = self.log_weights[:, None] >= other.log_weights
        parts = (self[~(in_both & ~is_heavier).any(axis=1)], other[~(in_both & is_heavier).any(axis=0)])
        return Hypotheses(*(np.concatenate([getattr(part, name) for part in parts]) for name in _FIELDS))

    def pruned(self) -> "Hypotheses":
        """Heaviest first, with those that are alike merged and the negligible ones left out."""
        order = np.argsort(-self.log_weights, kind="stable")
        order = order[~(self.log_weights[order] < self.log_weights[order[0]] - _NEGLIGIBLE)]
        ranked = self[order]
        precisions = 1 / diagonals(ranked.covariances)[:, :3, None]
        distances = (_squared_offsets(ranked.means, ranked.means) @ precisions)[..., 0]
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
            links=_averaged(shares, self.links),
        )


_FIELDS = tuple(each.name for each in fields(Hypotheses))


def _averaged(shares: Floats, matrices: Floats) -> Floats:
    return (shares @ matrices.reshape(len(matrices), -1)).reshape(-1, *matrices.shape[1:])


def _squared_offsets(first: Floats, second: Floats) -> Floats:
    """(first, second, 3) between the poses of two sets of states."""
    offsets = first[:, None, :3] - second[:, :3]
    offsets[..., 2] = wrap(offsets[..., 2])
    return offsets * offsets

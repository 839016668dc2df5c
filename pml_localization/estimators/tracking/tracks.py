"""A weighted set of Gaussian hypotheses, each of which associates the direct paths for itself."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from ...geometry import Floats, Indices, wrap
from ...odometry import Travel
from ..base import Belief
from .motion import KIND_CHANCES, KINDS, STATES, Motion, systematic_variances
from .sighting import Sighting

_BIAS_SLOTS = 8  # stations whose lasting bearing error is in the state at one time
_BIAS_RANGE = 0.3  # share of the distance to a station over which that error changes
_IN_VIEW, _VIEW_CHANGE = 0.5, 0.03  # chance that a station is in view, and that this changes with one new burst
_BENT, _BENT_SHARE = 0.15, 0.4  # rad; a blocked station is often heard around the edge of what blocks it
_LEAST_GAIN = 0.3  # walls repeat themselves, so their bursts count this much when tracks are compared
_VAGUEST_START = (2.0, 2.0, 0.35)
_SPLIT = 0.02  # both sides of an association must be this likely for a track to split on it
_SAME = 2.0  # squared Mahalanobis distance within which two tracks are one
_NEGLIGIBLE = 1e-4
_LEAST_KIND = 0.02  # of a kind's prior chance, at which it is renewed from the best track


@dataclass(frozen=True)
class Association:
    """How a sighting suited the set, and the best track in it."""

    log_ratio: float  # of the burst's likelihood under the set to that under echoes alone
    in_view: float
    path: int | None
    surprise: float  # by how much the squared error exceeded the expected one, as a share of it


class Tracks:
    def __init__(
        self, poses: Floats, covariances: Floats, weights: Floats, kinds: Indices, travel: Travel, stations: int
    ) -> None:
        size = STATES + min(stations, _BIAS_SLOTS)
        self.means = np.zeros((len(poses), size))
        self.means[:, :3] = poses
        self.covariances = np.tile(np.eye(size), (len(poses), 1, 1))
        self.covariances[:, :3, :3] = covariances
        np.einsum("nii->ni", self.covariances)[:, 3:STATES] = systematic_variances()[kinds]
        self.weights, self.kinds, self.travel = weights, kinds, travel
        self.views = np.full((len(poses), stations), _IN_VIEW)
        self._slots: dict[int, tuple[int, float]] = {}  # station: its state, and the distance driven at its last use

    @classmethod
    def at(cls, belief: Belief, travel: Travel, stations: int) -> "Tracks":
        """One for each kind of odometry."""
        kinds = np.arange(len(KINDS))
        poses, covariance = np.tile(belief.pose, (len(kinds), 1)), belief.covariance + 1e-8 * np.eye(3)
        return cls(poses, covariance, KIND_CHANCES.copy(), kinds, travel, stations)

    @staticmethod
    def can_start_at(belief: Belief) -> bool:
        """From a vaguer pose, the first associations would be luck."""
        return bool((belief.covariance.diagonal() <= np.square(_VAGUEST_START)).all())

    def predict(self, motion: Motion, travel: Travel) -> None:
        if travel.time != self.travel.time:
            motion.predict(self.means, self.covariances, self.kinds, self.travel, travel)
            self.travel = travel

    def distance_to(self, sighting: Sighting) -> float:
        x, y = self.means[self.weights.argmax(), :2]
        return math.dist((x, y, 0), sighting.position)

    def update(self, sighting: Sighting, scatter: float, credence: float = 1.0) -> Association:
        """Weights are multiplied by the evidence and not normalised."""
        novelty, best = sighting.novelty, int(self.weights.argmax())
        expected, slopes, curvature = self._expect(sighting, sighting.bias(scatter))
        gains = (self.covariances @ slopes[:, :, None])[:, :, 0]
        prior = (gains * slopes).sum(axis=1)[:, None, None]
        errors = sighting.offsets(expected)[:, None]
        path_odds = sighting.odds()
        noise = sighting.variances(scatter) + curvature[:, None, None]
        total = prior + noise
        squared = errors * errors
        kernels = (
            np.exp(squared / total * -0.5)
            / np.sqrt(total)
            * (path_odds * ((1 - sighting.miss) / math.sqrt(2 * math.pi)))
        )
        seen = kernels.sum(axis=(1, 2)) + sighting.miss
        width = _BENT**2 + total[:, 1]
        bent = (np.exp(squared[:, 0] / width * -0.5) / np.sqrt(width)) @ (
            path_odds.sum(axis=0) * (_BENT_SHARE / math.sqrt(2 * math.pi))
        )

        view = self.views[:, sighting.station]
        view = view + (_IN_VIEW - view) * (2 * _VIEW_CHANGE * novelty)
        odds = view * credence**novelty
        view = odds / (odds + 1 - view)
        before, clear = view, view * seen**novelty
        evidence = clear + (1 - view) * (bent + (1 - _BENT_SHARE)) ** novelty
        view = clear / evidence
        self.views[:, sighting.station] = view
        log_ratio = math.log(self.weights @ (clear + 1 - before) / self.weights.sum())
        # A track that alone sees a station has more likely found a reflection than the truth.
        trust = _LEAST_GAIN * float(self.weights @ view / self.weights.sum()) ** 2
        self.weights = self.weights * evidence ** (trust + (1 - trust) * sighting.richness)

        shares = kernels * (view / seen)[:, None, None]
        by_path = shares.sum(axis=1)
        path = int(by_path[best].argmax())
        surprise = float((shares[best] * ((squared[best] / total[best] - 1) * noise[best] / total[best])).sum())
        association = Association(log_ratio, float(view[best]), path if by_path[best, path] > 0.5 else None, surprise)

        # A burst that partly repeats the last one is as good as a noisier one.
        precision = 1 / (prior + noise / novelty)
        shares, errors, precision, gains = self._split(shares, by_path, prior[:, 0, 0], errors, precision, gains)
        pulls = errors * precision
        pull = (shares * pulls).sum(axis=(1, 2))
        shrink = (shares * (precision - pulls * pulls)).sum(axis=(1, 2)) + pull * pull
        self.means += gains * pull[:, None]
        self.covariances -= shrink[:, None, None] * gains[:, :, None] * gains[:, None]
        return association

    def _split(
        self, shares: Floats, by_path: Floats, prior: Floats, errors: Floats, precision: Floats, gains: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Where the likeliest path would decide much, one copy of the track takes it and another does not."""
        chance = by_path.max(axis=1)
        torn = np.flatnonzero(
            (prior * precision[:, 0].max(axis=1) > 0.5) & (chance > _SPLIT) & (chance < 1 - _SPLIT / 10)
        )
        if not len(torn):
            return shares, errors, precision, gains
        chance, taken = chance[torn], (np.arange(by_path.shape[1]) == by_path[torn].argmax(axis=1)[:, None])[:, None]
        rows, count = np.concatenate([np.arange(len(prior)), torn]), len(prior)
        self.take(rows)
        shares = shares[rows]
        self.weights[torn] *= chance
        self.weights[count:] *= 1 - chance
        shares[torn] *= taken / chance[:, None, None]
        shares[count:] *= ~taken / (1 - chance)[:, None, None]
        return shares, errors[rows], precision[rows], gains[rows]

    def _expect(self, sighting: Sighting, bias: float) -> tuple[Floats, Floats, Floats]:
        """Each track's direction to the station, its slopes over the state, and the variance that they leave out."""
        lever, facing = sighting.array_from(self.travel)  # a late burst was heard from where the robot was then
        x, y, height = sighting.position
        into_array = np.exp(-1j * self.means[:, 2]) / facing
        from_base = (complex(x, y) - self.means[:, 0] - 1j * self.means[:, 1]) * into_array
        sight = from_base - lever / facing
        flat = (sight * sight.conj()).real + 1e-6
        if sighting.cone:
            flat += height**2
            length = np.sqrt(flat)
            expected = sight.real / length
            slope = 1 / length - expected / flat * sight.conj()
        else:
            expected, slope = np.angle(sight), -1j * sight.conj() / flat
        slot = self._slot(sighting, math.sqrt(flat[0]))
        slopes = np.zeros_like(self.means)
        by_place = slope * into_array
        slopes[:, 0], slopes[:, 1], slopes[:, 2], slopes[:, slot] = (
            -by_place.real,
            by_place.imag,
            (slope * from_base).imag,
            bias,
        )
        swing = (self.covariances[:, 0, 0] + self.covariances[:, 1, 1]) / flat + self.covariances[:, 2, 2]
        return expected + bias * self.means[:, slot], slopes, swing * swing / 2

    def _slot(self, sighting: Sighting, distance: float) -> int:
        """The state that holds the station's lasting error, aged by the way since it was last used."""
        driven = self.travel.distance
        if sighting.station in self._slots:
            slot, since = self._slots.pop(sighting.station)
            kept = math.exp(-abs(since - driven) / (_BIAS_RANGE * max(distance, 1.0)))
        elif STATES + len(self._slots) < self.means.shape[1]:
            slot, kept = STATES + len(self._slots), 0.0
        else:
            slot, kept = self._slots.pop(next(iter(self._slots)))[0], 0.0
        self._slots[sighting.station] = slot, driven
        self.means[:, slot] *= kept
        self.covariances[:, slot] *= kept
        self.covariances[:, :, slot] *= kept
        self.covariances[:, slot, slot] += 1 - kept**2
        return slot

    def take(self, rows: Indices) -> None:
        self.means, self.covariances, self.views = self.means[rows], self.covariances[rows], self.views[rows]
        self.weights, self.kinds = self.weights[rows], self.kinds[rows]

    def absorb(self, other: "Tracks") -> None:
        """Adds tracks that have seen no sighting yet."""
        for name in ("means", "covariances", "views", "weights", "kinds"):
            setattr(self, name, np.concatenate([getattr(self, name), getattr(other, name)]))

    def prune(self, most: int) -> None:
        order = np.argsort(-self.weights)[:most]
        self.take(order[self.weights[order] >= _NEGLIGIBLE * self.weights[order[0]]])

    def tidy(self, most: int) -> None:
        """Merges what has become alike, prunes, and lets each kind of odometry return."""
        self.weights /= self.weights.sum()
        totals = np.bincount(self.kinds, self.weights, len(KIND_CHANCES))
        if len(self.weights) > len(KIND_CHANCES):
            order = np.argsort(-self.weights)
            self.take(order)
            offsets = self.means[:, None, :3] - self.means[None, :, :3]
            offsets[..., 2] = wrap(offsets[..., 2])
            variances = np.einsum("nii->ni", self.covariances)[:, :3]
            apart = (offsets**2 / np.minimum(variances[:, None], variances)).sum(axis=2) + np.abs(
                np.log(variances[:, None] / variances)
            ).sum(axis=2)
            leaders = ((apart < _SAME) & (self.kinds[:, None] == self.kinds)).argmax(axis=0)
            leaders = leaders[leaders]
            self._merge(leaders)
            kept = np.argsort(-self.weights / totals[self.kinds])[:most]
            self.take(kept[self.weights[kept] >= 10 * _NEGLIGIBLE * totals[self.kinds[kept]]])
        for kind in np.flatnonzero(totals < _LEAST_KIND * KIND_CHANCES):
            self._renew(int(kind))

    def _merge(self, leaders: Indices) -> None:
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
        others = np.flatnonzero(self.kinds != kind)
        source = others[self.weights[others].argmax()]
        self.take(np.append(others, source))
        before = self.kinds[-1]
        self.kinds[-1], self.weights[-1] = kind, 3 * _LEAST_KIND * KIND_CHANCES[kind]
        if KINDS[kind, 3] == KINDS[before, 3]:
            return
        self.means[-1, 4:STATES], self.covariances[-1, 4:STATES], self.covariances[-1, :, 4:STATES] = 0, 0, 0
        np.einsum("ii->i", self.covariances[-1])[4:STATES] = systematic_variances()[kind, 1:]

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

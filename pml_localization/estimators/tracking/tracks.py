"""Hypotheses that move with the odometry, and each associate the direct paths for themselves."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.geometry import Floats, Indices
from ...inputs.odometry import Travel
from ..base import Belief
from .mixture import Mixture
from .motion import KIND_CHANCES, KINDS, SCALE, STATES, SYSTEMATIC_VARIANCES, Motion, diagonals
from .sighting import PREFERENCE, Sighting

_BIAS_SLOTS = 8  # stations whose lasting bearing error is in the state at one time
_BIAS_RANGE = 0.3  # share of the distance to a station over which that error changes
_IN_VIEW, _VIEW_CHANGE = 0.5, 0.03  # chance that a station is in view, and that this changes with one new burst
_BENT, _BENT_SHARE = 0.08, 0.7  # rad, and how often: a blocked station is heard around the edge of what blocks it
_LEAST_GAIN = 0.3  # walls repeat themselves, so their bursts count this much when tracks are compared
_RICH_VIEW = 0.95  # the least chance of a view in rich scattering
_UNSEEN = 1e-3  # chance of a view below which a burst moves no track
_VAGUEST_START = (2.0, 2.0, 0.35)  # standard deviations of x, y and yaw
_SPLIT = (0.02, 0.998)  # a track splits on an association whose chance lies between these
_GAUSS = 1 / math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class Association:
    """How a sighting suited the set, and the best track in it."""

    log_ratio: float  # of the burst's likelihood under the set to that under echoes alone
    in_view: float
    fit: float  # log odds for a view by this burst's paths alone
    path: int | None = None
    surprise: float = 0.0  # by how much the squared error exceeded the expected one, as a share of it


class Tracks(Mixture):
    """A state is the motion's, followed by the lasting bearing errors of the stations that were heard last."""

    def __init__(
        self, poses: Floats, covariances: Floats, weights: Floats, kinds: Indices, travel: Travel, stations: int
    ) -> None:
        count, size = len(poses), STATES + min(stations, _BIAS_SLOTS)
        views = np.full((count, stations), _IN_VIEW)
        super().__init__(np.zeros((count, size)), np.tile(np.eye(size), (count, 1, 1)), weights, kinds, views)
        self.means[:, :3], self.covariances[:, :3, :3], self.travel = poses, covariances, travel
        diagonals(self.covariances)[:, SCALE:STATES] = SYSTEMATIC_VARIANCES[kinds]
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
        x, y = self.means[self.weights.argmax(), :2].tolist()
        return math.dist((x, y, 0), sighting.position)

    def update(self, sighting: Sighting, scatter: float, credence: float = 1.0) -> Association:
        """Weights are multiplied by the evidence and not normalised. Arrays here are (tracks, 2, paths)."""
        # Where each track expects the direct path, and how surely.
        best, odds = int(self.weights.argmax()), sighting.odds(PREFERENCE)
        expected, slopes, curvature = self._expect(sighting, sighting.bias(scatter))
        gains = self.covariances @ slopes[:, :, None]
        prior, noise = slopes[:, None] @ gains, sighting.variances(scatter) + curvature[:, None, None]
        errors, total = sighting.offsets(expected)[:, None], prior + noise

        # How well the paths suit a station in view, and one that is blocked.
        exponent, width = errors * errors * -0.5, total[:, 1] + _BENT**2
        kernels = np.exp(exponent / total) / np.sqrt(total) * (odds * ((1 - sighting.miss) * _GAUSS))
        seen = kernels.sum(axis=(1, 2)) + sighting.miss
        bent = (np.exp(exponent[:, 0] / width) / np.sqrt(width)) @ (odds[0] + odds[1])
        blocked = bent * (_BENT_SHARE * _GAUSS) + (1 - _BENT_SHARE)
        view, log_ratio = self._weigh(sighting, credence, seen, blocked)
        summary = log_ratio, float(view[best]), math.log(seen[best] / blocked[best])
        if view.max() < _UNSEEN:
            return Association(*summary)

        shares = kernels * (view / seen)[:, None, None]
        by_path = shares[:, 0] + shares[:, 1]
        path, spread = int(by_path[best].argmax()), total[best]
        surprise = float((shares[best] * noise[best] * (-2 * exponent[best] - spread) / (spread * spread)).sum())
        association = Association(*summary, path if by_path[best, path] > 0.5 else None, surprise)

        # One Kalman step for all associations. A burst that partly repeats the last one is as good as a noisier one.
        precision = 1 / (prior + noise / sighting.novelty)
        if (decisive := (prior * precision).max(axis=(1, 2)) > 0.5).any():
            rows, shares = self._split(shares, by_path, decisive)
            errors, precision, gains = errors[rows], precision[rows], gains[rows]
        pulls = errors * precision
        pull = (shares * pulls).sum(axis=(1, 2))
        shrink = (shares * (precision - pulls * pulls)).sum(axis=(1, 2)) + pull * pull
        self.means += gains[:, :, 0] * pull[:, None]
        self.covariances -= shrink[:, None, None] * gains * gains.transpose(0, 2, 1)
        return association

    def _weigh(self, sighting: Sighting, credence: float, seen: Floats, blocked: Floats) -> tuple[Floats, float]:
        """Updates the chance of a view and the weights. Gives that chance, and the set's log likelihood ratio."""
        novelty, change = sighting.novelty, 2 * _VIEW_CHANGE * sighting.novelty
        before = self.views[:, sighting.station] * (1 - change) + _IN_VIEW * change
        credible = before * credence**novelty
        before = credible / (credible + 1 - before)
        clear, hidden = before * seen**novelty, 1 - before
        evidence = clear + hidden * blocked**novelty
        view = self.views[:, sighting.station] = clear / evidence
        weights = self.weights / self.weights.sum()
        log_ratio = math.log(weights @ (clear + hidden))
        if sighting.richness:  # no blockage lasts there, so a run of misses must not end the associating
            before = np.maximum(before, _RICH_VIEW * sighting.richness)
            clear = before * seen**novelty
            evidence = clear + (1 - before) * blocked**novelty
            view = clear / evidence
        # A track that alone sees a station has more likely found a reflection than the truth.
        trust = _LEAST_GAIN * float(weights @ view) ** 2
        self.weights = self.weights * evidence ** (trust + (1 - trust) * sighting.richness)
        return view, log_ratio

    def _split(self, shares: Floats, by_path: Floats, decisive: np.ndarray) -> tuple[Indices, Floats]:
        """Where the likeliest path would decide much, one copy of the track takes it and another does not."""
        chance, count = by_path.max(axis=1), len(shares)
        torn = np.flatnonzero(decisive & (chance > _SPLIT[0]) & (chance < _SPLIT[1]))
        chance, taken = chance[torn], (np.arange(by_path.shape[1]) == by_path[torn].argmax(axis=1)[:, None])[:, None]
        self.take(rows := np.concatenate([np.arange(count), torn]))
        shares = shares[rows]
        self.weights[torn] *= chance
        self.weights[count:] *= 1 - chance
        shares[torn] *= taken / chance[:, None, None]
        shares[count:] *= ~taken / (1 - chance)[:, None, None]
        return rows, shares

    def _expect(self, sighting: Sighting, bias: float) -> tuple[Floats, Floats, Floats]:
        """Each track's direction to the station, its slopes over the state, and the variance that they leave out."""
        lever, facing = sighting.array_from(self.travel)  # a late burst was heard from where the robot was then
        x, y, height = sighting.position
        into_array = np.exp(-1j * self.means[:, 2]) / facing
        from_base = (complex(x, y) - self.means[:, :2].view(complex)[:, 0]) * into_array
        sight = from_base - lever / facing
        back = sight.conj()
        squared = (sight * back).real + (1e-6 + height**2 * sighting.cone)
        if sighting.cone:
            length = np.sqrt(squared)
            expected = sight.real / length
            slope = 1 / length - expected / squared * back
        else:
            expected, slope = np.arctan2(sight.imag, sight.real), -1j * back / squared
        slot, by_place, slopes = (
            self._slot(sighting, math.sqrt(squared[0])),
            slope * into_array,
            np.zeros(self.means.shape),
        )
        slopes[:, 0], slopes[:, 1], slopes[:, 2] = -by_place.real, by_place.imag, (slope * from_base).imag
        slopes[:, slot] = bias
        swing = (self.covariances[:, 0, 0] + self.covariances[:, 1, 1]) / squared + self.covariances[:, 2, 2]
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

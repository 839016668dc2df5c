"""The hypotheses around the best one as one Gaussian, and the weight that is not with them."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from ...core.geometry import Floats, wrap
from ...inputs.odometry import OdometryState
from ..base import Belief
from . import model
from .hypotheses import Hypotheses
from .motion import CRAB, SCALE, STATES, TURN_SCALE, Motion, diagonals

_ONE_PLACE = 11.3  # squared Mahalanobis distance within which 99 % of one pose's estimates lie
_DROP_WEIGHT = 0.44  # of the latest looks' drop in fit, which overstates it since their errors are correlated
_MOUNT_ERROR = 0.005  # rad; no array is mounted better
_LEVER_ERROR = 0.01  # m; nor is its place on the robot known better


@dataclass(frozen=True, eq=False)
class Place:
    mean: Floats  # (STATES,)
    covariance: Floats  # (STATES, STATES)
    travel: OdometryState  # for which it holds
    over_rivals: float  # log odds against the other hypotheses
    over_elsewhere: float  # and against all that no hypothesis stands for

    @classmethod
    def of(cls, hypotheses: Hypotheses, log_elsewhere: float, travel: OdometryState, is_trusted: bool) -> "Place":
        # A slip shows in the latest looks seconds before it does in the weights.
        log_weights = hypotheses.log_weights - (_DROP_WEIGHT if is_trusted else 0) * hypotheses.drops
        best = int(log_weights.argmax())
        log_best = float(hypotheses.log_weights.max())
        weights = np.exp(log_weights - log_weights[best])
        offsets = hypotheses.means - hypotheses.means[best]
        offsets[:, 2] = wrap(offsets[:, 2])
        variances = diagonals(hypotheses.covariances)[:, :3]
        neighbourhood = np.array([model.NEAR_POSITION, model.NEAR_POSITION, model.NEAR_HEADING]) ** 2
        is_near = (offsets[:, :3] ** 2 / (variances + (variances[best] + neighbourhood))).sum(axis=1) < _ONE_PLACE

        near = weights * is_near
        here = float(near.sum())
        rivals = float(weights.sum()) - here
        shift = near @ offsets / here
        offsets -= shift
        # The weights are less sure than they claim, so the lighter neighbours get a larger say in the spread.
        shares = near**model.SPREAD_TEMPER
        shares /= shares.sum()
        within = shares @ hypotheses.covariances.transpose(1, 0, 2)
        return cls(
            mean=hypotheses.means[best] + shift,
            covariance=within + (offsets.T * shares) @ offsets,
            travel=travel,
            over_rivals=math.log(here / max(rivals, 1e-15)),
            over_elsewhere=log_best + math.log(here) - log_elsewhere,
        )

    @property
    def position(self) -> complex:
        return complex(self.mean[0], self.mean[1])

    @property
    def spread(self) -> float:
        """Root mean square error of the position, in metres."""
        return math.sqrt(max(self.covariance[0, 0] + self.covariance[1, 1], 0))

    def belief_at(self, now: OdometryState, motion: Motion, inflation: float, least_error: float) -> Belief:
        """Carried on by the odometry. `inflation` is a factor on the covariance, and `least_error` is in metres."""
        x, y, yaw, scale, crab, turn_scale = self.mean[: TURN_SCALE + 1].tolist()
        then = self.travel
        turn = now.yaw - then.yaw
        step = complex(now.x - then.x, now.y - then.y) * cmath.rect(1, yaw + crab - then.yaw)
        pose = np.array([x + (1 + scale) * step.real, y + (1 + scale) * step.imag, yaw + (1 + turn_scale) * turn])

        slopes = np.eye(3, STATES)
        slopes[0, 2] = -step.imag
        slopes[1, 2] = step.real
        slopes[0, SCALE] = step.real
        slopes[1, SCALE] = step.imag
        slopes[2, TURN_SCALE] = turn
        covariance = slopes @ self.covariance @ slopes.T
        covariance = (covariance + covariance.T) * (inflation / 2)

        position_drift, heading_drift = motion.drift(then, now)
        position_floor = position_drift + _LEVER_ERROR**2 + least_error**2
        covariance[0, 0] += position_floor
        covariance[1, 1] += position_floor
        # The crab angle may as well be the mount's, and is then an error of the heading.
        covariance[2, 2] += heading_drift + _MOUNT_ERROR**2 + float(self.mean[CRAB]) ** 2
        return Belief(pose=pose, covariance=covariance)

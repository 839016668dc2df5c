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
_NEIGHBOURHOOD = np.array([model.NEAR_POSITION, model.NEAR_POSITION, model.NEAR_HEADING]) ** 2
_MOUNT_ERROR = 0.005  # rad; no array is mounted better
_LEVER_ERROR = 0.01  # m; nor is its place on the robot known better
_RIVAL_ANGLE = 0.04  # rad by which the bearings of a place that is not in the set may differ


@dataclass(frozen=True, eq=False)
class Place:
    mean: Floats  # (STATES,)
    covariance: Floats  # (STATES, STATES)
    travel: OdometryState  # for which it holds
    over_rivals: float  # log odds against the other hypotheses
    over_elsewhere: float  # and against all that no hypothesis stands for

    @classmethod
    def of(cls, hypotheses: Hypotheses, log_elsewhere: float, travel: OdometryState) -> "Place":
        best = int(hypotheses.log_weights.argmax())
        log_best = float(hypotheses.log_weights[best])
        weights = np.exp(hypotheses.log_weights - log_best)
        offsets = hypotheses.means[:, :STATES] - hypotheses.means[best, :STATES]
        offsets[:, 2] = wrap(offsets[:, 2])
        variances = diagonals(hypotheses.covariances)[:, :3]
        is_near = (offsets[:, :3] ** 2 / (variances + (variances[best] + _NEIGHBOURHOOD))).sum(axis=1) < _ONE_PLACE

        near = weights * is_near
        here = float(near.sum())
        rivals = float(weights.sum()) - here
        shift = near @ offsets / here
        offsets -= shift
        # The weights are less sure than they claim, so the lighter neighbours get a larger say in the spread.
        shares = near**model.SPREAD_TEMPER
        shares /= shares.sum()
        within = shares @ hypotheses.covariances[:, :STATES, :STATES].transpose(1, 0, 2)
        return cls(
            mean=hypotheses.means[best, :STATES] + shift,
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

    def belief_at(self, now: OdometryState, motion: Motion, usual_range: float, inflation: float) -> Belief:
        """Carried on by the odometry. `inflation` is a factor on the covariance."""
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
        doubt = _RIVAL_ANGLE**2 / (1 + math.exp(min(self.over_rivals, self.over_elsewhere, 50)))
        position_floor = position_drift + _LEVER_ERROR**2 + doubt * usual_range**2
        covariance[0, 0] += position_floor
        covariance[1, 1] += position_floor
        # The crab angle may as well be the mount's, and is then an error of the heading.
        covariance[2, 2] += heading_drift + _MOUNT_ERROR**2 + doubt + float(self.mean[CRAB]) ** 2
        return Belief(pose=pose, covariance=covariance)

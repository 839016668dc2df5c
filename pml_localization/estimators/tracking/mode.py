"""The posterior's heaviest mode: the hypotheses around the best one as one Gaussian, and how far they lead."""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.geometry import Floats, wrap
from ...inputs.odometry import OdometryState
from ..base import Belief
from . import model
from .hypotheses import Hypotheses
from .motion import CLOCK, SCALE, SLIPPING, STATES, TURN_SCALE, Motion, diagonals

_ONE_MODE = 11.3  # squared Mahalanobis distance within which 99 % of one pose's estimates lie
_MOUNT_ERROR = 0.005  # rad; no array is mounted better
_LEVER_ERROR = 0.01  # m; nor is its place on the robot known better


class Twist(NamedTuple):
    velocity: complex = 0j  # m/s, in the odometry's frame
    turn_rate: float = 0.0  # rad/s


@dataclass(frozen=True, eq=False)
class Mode:
    mean: Floats  # (STATES,)
    covariance: Floats  # (STATES, STATES)
    odometry: OdometryState  # for which it holds
    over_rivals: float  # log odds against the other hypotheses
    over_elsewhere: float  # log odds against all that no hypothesis stands for

    @classmethod
    def of(cls, hypotheses: Hypotheses, log_elsewhere: float, odometry: OdometryState, richness: float) -> "Mode":
        best = int(hypotheses.log_weights.argmax())
        log_best = float(hypotheses.log_weights[best])
        weights = np.exp(hypotheses.log_weights - log_best)
        offsets = hypotheses.means - hypotheses.means[best]
        offsets[:, 2] = wrap(offsets[:, 2])
        variances = diagonals(hypotheses.covariances)[:, :3]
        neighbourhood = np.array([model.WIDEST_OFFSET, model.WIDEST_OFFSET, model.NEAR_HEADING]) ** 2
        is_near = (offsets[:, :3] ** 2 / (variances + (variances[best] + neighbourhood))).sum(axis=1) < _ONE_MODE

        near = weights * is_near
        here = float(near.sum())
        rivals = float(weights.sum()) - here
        shift = near @ offsets / here

        # The ellipse errs on the wide side: light neighbours, and above all a slip, get more say than their weights.
        wary = is_near * _weights_wary_of_slips(hypotheses, best, offsets, richness)
        within = wary @ hypotheses.covariances.transpose(1, 0, 2) / wary.sum()
        shares = wary**model.SPREAD_TEMPER
        shares /= shares.sum()
        offsets -= shift
        return cls(
            mean=hypotheses.means[best] + shift,
            covariance=within + (offsets.T * shares) @ offsets,
            odometry=odometry,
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

    def belief_at(
        self, now: OdometryState, motion: Motion, twist: Twist, inflation: float, least_error: float
    ) -> Belief:
        """Carried on by the odometry.

        `twist` is the last scan's, `inflation` a factor on the covariance, and `least_error` is in metres.
        """
        x, y, yaw, scale, crab, turn_scale = self.mean[: TURN_SCALE + 1].tolist()
        then = self.odometry
        turn = now.yaw - then.yaw
        into_map = cmath.rect(1, yaw + crab - then.yaw)
        step = complex(now.x - then.x, now.y - then.y) * into_map
        pose = np.array([x + (1 + scale) * step.real, y + (1 + scale) * step.imag, yaw + (1 + turn_scale) * turn])

        jacobian = np.eye(3, STATES)
        jacobian[0, 2] = -step.imag
        jacobian[1, 2] = step.real
        jacobian[0, SCALE] = step.real
        jacobian[1, SCALE] = step.imag
        jacobian[2, TURN_SCALE] = turn
        covariance = jacobian @ self.covariance @ jacobian.T
        covariance = (covariance + covariance.T) * (inflation / 2)

        position_drift, heading_drift = motion.drift(then, now)
        position_floor = position_drift + _LEVER_ERROR**2 + least_error**2
        covariance[0, 0] += position_floor
        covariance[1, 1] += position_floor
        # The crab angle may as well be the mount's, and is then an error of the heading.
        covariance[2, 2] += heading_drift + _MOUNT_ERROR**2 + crab**2

        # The clock offset may as well be the odometry's: velocity commands run ahead of the robot that follows them.
        clock_offset = float(self.mean[CLOCK])
        lead = twist.velocity * into_map * clock_offset
        covariance[:2, :2] += np.outer((lead.real, lead.imag), (lead.real, lead.imag))
        turn_rate = max(abs(twist.turn_rate), abs(turn) / max(now.time - then.time, 1e-3))
        covariance[2, 2] += (turn_rate * clock_offset) ** 2
        return Belief(pose=pose, covariance=covariance)


def _weights_wary_of_slips(hypotheses: Hypotheses, best: int, offsets: Floats, richness: float) -> Floats:
    """Relative to the best one's, and never above it. `offsets` lead from the best mean to each.

    A slipping hypothesis follows the bearings alone. That it has parted from the best one shows a slip seconds before
    its weight does, since the weights count the recent looks as little more than one. Among rich echoes they
    count each in full, and need no such help.
    """
    log_weights = hypotheses.log_weights - hypotheses.log_weights[best]
    slipping = np.flatnonzero(hypotheses.kinds == SLIPPING)
    parted = offsets[slipping, :3, None]
    covariances = hypotheses.covariances[slipping, :3, :3] + hypotheses.covariances[best, :3, :3]
    squared_distances = (parted * np.linalg.solve(covariances, parted)).sum(axis=(1, 2))
    log_weights[slipping] += model.PARTING_WEIGHT * (1 - richness) * squared_distances
    return np.exp(np.minimum(log_weights, 0))

"""Finds the direct path among each look's peaks, and moves each hypothesis towards it.

This is a probabilistic data association filter: one Kalman update for all associations together.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ...core.geometry import Floats
from . import model
from .hypotheses import Hypotheses
from .likelihood import normal_density, unblocked_shares
from .motion import SLIPPING
from .prediction import Prediction
from .scan import Looks

_LEAST_LOS_CHANCE = 0.02  # chance that a line of sight which has long been missed is there again


@dataclass(frozen=True, eq=False)
class Association:
    """The first two axes run over the looks and the hypotheses."""

    direct: Floats  # (looks, n, peaks) chance that the peak is the direct path
    own: Floats  # and that it is either that or the diffracted one
    ratios: Floats  # of the likelihood of the peaks
    independence: Floats  # the share of an independent measurement that the direct path is


def follow_direct_paths(
    hypotheses: Hypotheses, looks: Looks, prediction: Prediction, is_first: np.ndarray, is_doubled: bool
) -> Association:
    """Changes the hypotheses in place. `is_first` marks the stations at which they have had no look yet.

    With `is_doubled`, the second half of them are copies of the first, and the two part on the first look.
    """
    # A line of sight lasts for some metres, and so does a shadow.
    recent_los = np.where(is_first[:, None], prediction.los_priors, hypotheses.line_of_sight[:, looks.stations].T)
    persistence = model.LOS_PERSISTENCE * (1 - looks.richness[:, None])
    los_chances = prediction.los_priors + persistence * (recent_los - prediction.los_priors)
    los_chances *= unblocked_shares(looks)

    peaks = prediction.peaks
    by_elevation = peaks.elevation_ratios(prediction.cosines.values)
    direct_odds = peaks.direct_odds * by_elevation * los_chances[..., None]
    diffracted_odds = peaks.diffracted_odds * by_elevation * (model.DIFFRACTED_CHANCE * (1 - los_chances[..., None]))
    only_echoes = (1 - model.DIFFRACTED_CHANCE) * (1 - los_chances)
    independence = _independence(hypotheses, looks, prediction, recent_los, is_first)
    discounted_noise = peaks.variances / independence[..., None]
    predicted_residuals = peaks.residuals(prediction.directions.values)

    # One look after the other, so that each finds the hypotheses as narrow as the earlier ones have made them.
    direct = np.empty(direct_odds.shape)
    own = np.empty(direct_odds.shape)
    ratios = np.empty(los_chances.shape)
    normalised_squares = np.empty(direct_odds.shape)
    shifts = np.zeros(hypotheses.means.shape)
    for look, jacobians in enumerate(prediction.directions.jacobians):
        cross_covariances = (hypotheses.covariances @ jacobians[:, :, None])[:, :, 0]
        predicted_variance = np.abs(_row_sums(cross_covariances * jacobians))
        variances = predicted_variance + peaks.variances[look]
        residuals = predicted_residuals[look] - _row_sums(jacobians * shifts)

        if_direct = direct_odds[look] * normal_density(residuals, variances)
        if_diffracted = diffracted_odds[look] * normal_density(residuals, variances + peaks.diffraction_variances[look])
        if_own = if_direct + if_diffracted
        ratios[look] = if_own.sum(axis=1) + only_echoes[look]
        own[look] = if_own / ratios[look, :, None]
        chances = if_direct / ratios[look, :, None]
        direct[look] = chances
        normalised_squares[look] = residuals**2 / variances
        if is_doubled and look == 0:
            chances, log_shares = _parted(chances)
            hypotheses.log_weights += log_shares

        damping = variances / (predicted_variance + discounted_noise[look])
        shifts += _step(hypotheses.covariances, cross_covariances, chances, damping, residuals, variances)
    hypotheses.means += shifts
    _learn_scatters(hypotheses, looks, direct, normalised_squares)
    return Association(direct=direct, own=own, ratios=ratios, independence=independence)


def _learn_scatters(hypotheses: Hypotheses, looks: Looks, direct: Floats, normalised_squares: Floats) -> None:
    """A running mean, in which each peak counts by its chance of being the direct path."""
    scatters = hypotheses.scatters[:, looks.stations].T
    surplus = (direct * (normalised_squares - scatters[..., None])).sum(axis=2)
    rates = looks.novelties[:, None] / model.SCATTER_LOOKS
    hypotheses.scatters[:, looks.stations] += (rates * surplus).T


def _parted(chances: Floats) -> tuple[Floats, Floats]:
    """The first half take their likeliest peak for the direct path, and their copies do not. Gives their shares too."""
    is_copy = np.arange(len(chances)) >= len(chances) // 2
    likeliest = np.clip(chances.max(axis=1), 1e-6, 1 - 1e-6)
    shares = np.where(is_copy, 1 - likeliest, likeliest)
    is_likeliest = np.arange(chances.shape[1]) == chances.argmax(axis=1)[:, None]
    return chances * (is_likeliest != is_copy[:, None]) / shares[:, None], np.log(shares)


def _independence(
    hypotheses: Hypotheses, looks: Looks, prediction: Prediction, recent_los: Floats, is_first: np.ndarray
) -> Floats:
    """Walls do not move, so a direction's error lasts until the robot sees the station from elsewhere.

    It is larger on a link that has not lately been in line of sight, and on one whose residuals scatter.
    """
    ranges = prediction.usual_range * np.exp(prediction.log_ranges / 2)  # geometric mean with the station's own
    parallax = (looks.moved[:, None] + model.STANDING_DISTANCE) / ranges
    if not looks.has_elevations:  # a round array, which measures them, blends the same echoes however it is turned
        parallax += model.TURN_SHARE * looks.turned[:, None]
    scatters = hypotheses.scatters[:, looks.stations].T + model.LEAST_SCATTER
    usual = np.minimum((recent_los + _LEAST_LOS_CHANCE) * parallax / (model.ERROR_PARALLAX * scatters), 1)
    # Among rich echoes no error lasts, and with slipping wheels the odometry does not tell the parallax.
    slipping = (hypotheses.kinds == SLIPPING) * recent_los
    least = np.maximum(slipping, np.maximum(looks.richness, is_first)[:, None])
    novelties = np.maximum(looks.novelties, is_first)[:, None]
    return novelties * (usual + (1 - usual) * least)


def _step(
    covariances: Floats,
    cross_covariances: Floats,
    chances: Floats,
    damping: Floats,
    residuals: Floats,
    variances: Floats,
) -> Floats:
    """Gives the (n, states) mean steps over the associations, of which `damping` is the share that is taken.

    `cross_covariances` are P Hᵀ. Doubt among the associations widens the covariance.
    """
    weights = chances * damping
    scaled_residuals = residuals / variances
    mean_residual = _row_sums(weights * scaled_residuals)
    mean_damping = (_row_sums(weights) + 1e-12) / (_row_sums(chances) + 1e-9)
    doubt = _row_sums(weights * scaled_residuals**2) - mean_residual**2 / mean_damping
    shrink = _row_sums(weights / variances) - doubt
    covariances -= (shrink * cross_covariances)[:, :, None] * cross_covariances[:, None]
    return mean_residual * cross_covariances


def _row_sums(values: Floats) -> Floats:
    """(n, 1). For short rows, a product is about three times as fast as `sum`."""
    return values.dot(_ones(values.shape[1]))


@cache
def _ones(count: int) -> Floats:
    return np.ones((count, 1))

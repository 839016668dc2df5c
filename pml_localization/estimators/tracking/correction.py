"""Associates each look's peaks with the expected paths, and moves each hypothesis towards them.

This is a probabilistic data association filter: one Kalman update for all associations together.
"""

from dataclasses import dataclass

import numpy as np

from ...core.geometry import Floats
from . import model
from .hypotheses import Hypotheses
from .likelihood import DIFFRACTED, DIRECT, normal_density
from .motion import SLIPPING
from .prediction import Prediction
from .scan import Looks

_LEAST_SIGHT = 0.05  # chance that a line of sight which has long been missed is there again
_LEAST_SHARE = 1e-3  # of an independent measurement, for an echo that is heard from one place


@dataclass(frozen=True, eq=False)
class Association:
    """The first two axes run over the looks and the hypotheses."""

    chances: Floats  # (looks, n, paths, peaks) that the peak is that path
    ratios: Floats  # of the likelihood of the peaks


def correct(
    hypotheses: Hypotheses, looks: Looks, prediction: Prediction, is_first: np.ndarray, is_doubled: bool
) -> Association:
    """Changes the hypotheses in place. `is_first` marks the stations at which they have had no look yet.

    With `is_doubled`, the second half of them are copies of the first, and the two part on the first look.
    """
    # A line of sight lasts for some metres, and so does a shadow.
    earlier_sight = np.where(is_first[:, None], prediction.usual_sight, hypotheses.sight[:, looks.stations].T)
    persistence = model.SIGHT_PERSISTENCE * (1 - looks.richness[:, None])
    sight = prediction.usual_sight + persistence * (earlier_sight - prediction.usual_sight)
    path_chances = np.empty(prediction.sources.shape)
    path_chances[:, :, DIRECT] = sight
    path_chances[:, :, DIFFRACTED:] = 1 - sight[:, :, None]
    odds = prediction.odds * path_chances[..., None]
    no_path = (1 - sight) * prediction.no_path
    discounted_noise = prediction.noise / _independence(hypotheses, looks, prediction, earlier_sight, is_first)

    # One look after the other, so that each finds the hypotheses as narrow as the earlier ones have made them.
    chances = np.empty(odds.shape)
    ratios = np.empty(sight.shape)
    shifts = np.zeros((len(hypotheses), hypotheses.means.shape[1], 1))
    for look, slopes in enumerate(prediction.slopes):
        gains = slopes @ hypotheses.covariances
        spread = np.abs((gains * slopes).sum(axis=2, keepdims=True))
        variances = spread + prediction.noise[look]
        residuals = prediction.residuals[look] - slopes @ shifts
        terms = odds[look] * normal_density(residuals, variances)
        ratios[look] = terms.sum(axis=(1, 2)) + no_path[look]
        taken = chances[look] = terms / ratios[look, :, None, None]
        if is_doubled and look == 0:
            taken, log_shares = _parted(taken)
            hypotheses.log_weights += log_shares
        damping = variances / (spread + discounted_noise[look])
        shifts += _step(hypotheses.covariances, gains, taken, damping, residuals, variances)
    hypotheses.means += shifts[:, :, 0]
    return Association(chances=chances, ratios=ratios)


def _parted(chances: Floats) -> tuple[Floats, Floats]:
    """The first half take their likeliest peak for the direct path, and their copies do not. Gives their shares too."""
    rows = np.arange(len(chances))
    is_copy = rows >= len(rows) // 2
    peaks = chances[:, DIRECT].argmax(axis=1)
    likeliest = np.clip(chances[rows, DIRECT, peaks], 1e-6, 1 - 1e-6)
    shares = np.where(is_copy, 1 - likeliest, likeliest)
    is_likeliest = np.zeros(chances.shape, bool)
    is_likeliest[rows, DIRECT, peaks] = True
    return chances * (is_likeliest != is_copy[:, None, None]) / shares[:, None, None], np.log(shares)


def _independence(
    hypotheses: Hypotheses, looks: Looks, prediction: Prediction, earlier_sight: Floats, is_first: np.ndarray
) -> Floats:
    """(looks, n, paths, peaks) the share of an independent measurement that each peak is, if it is that path.

    Walls do not move, so a direction's error lasts until the robot sees the station from elsewhere. It is larger for a
    weak peak, and on a link that has not lately been in line of sight.
    """
    shares = np.empty(prediction.odds.shape)
    shares[:] = np.minimum(looks.moved / model.ECHO_LENGTH + _LEAST_SHARE, 1)[:, None, None, None]
    shares[:, :, DIFFRACTED] *= model.DIFFRACTED_INDEPENDENCE  # its error has one sign for the whole shadow

    strengths = looks.arrivals.powers / looks.arrivals.powers[:, :1]
    ranges = prediction.usual_range * np.exp(prediction.log_ranges / 2)  # geometric mean with the station's own
    parallax = (looks.moved[:, None] + model.STANDING_WAY) / ranges
    quality = np.sqrt((earlier_sight[:, :, None] + _LEAST_SIGHT) * strengths[:, None])
    usual = np.minimum(quality * parallax[:, :, None] / model.ERROR_PARALLAX, 1)
    # Among rich echoes no error lasts, and with slipping wheels the odometry does not tell the parallax.
    slipping = (hypotheses.kinds == SLIPPING) * model.SLIPPING_INDEPENDENCE * earlier_sight
    least = np.maximum(slipping, np.maximum(looks.richness, is_first)[:, None])[:, :, None]
    novelties = np.maximum(looks.novelties, is_first)[:, None, None]
    shares[:, :, DIRECT] = novelties * (usual + (1 - usual) * least) + 1e-6
    return shares


def _step(
    covariances: Floats, gains: Floats, chances: Floats, damping: Floats, residuals: Floats, variances: Floats
) -> Floats:
    """Matches the mean and covariance of the mixture over associations, so that doubt among them widens it.

    `damping` is the share of each Kalman step that is taken. Gives the (n, states, 1) steps of the means.
    """
    weights = chances * damping
    pulls = residuals / variances
    by_path = (weights * pulls).sum(axis=2, keepdims=True)
    shrinks = (weights * (1 / variances - pulls * pulls)).sum(axis=2, keepdims=True)
    mean_damping = (weights.sum(axis=(1, 2)) + 1e-12) / (chances.sum(axis=(1, 2)) + 1e-9)
    transposed = gains.transpose(0, 2, 1)
    steps = transposed @ by_path
    covariances -= transposed @ (shrinks * gains)
    covariances -= steps * (steps.transpose(0, 2, 1) / mean_damping[:, None, None])
    return steps

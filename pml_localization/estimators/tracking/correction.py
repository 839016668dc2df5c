"""Moves each hypothesis towards the peaks that it has associated: a Kalman update for all associations together."""

import math

import numpy as np

from ...core.geometry import Floats, Indices
from . import model
from .association import Association
from .hypotheses import Hypotheses
from .likelihood import DIFFRACTED, DIRECT
from .motion import SLIPPING

_DECISIVE = 0.12  # share of its variance that a hypothesis would lose by taking one peak for the direct path
_UNLIKELY = 0.03  # a hypothesis splits on a decisive association whose chance lies between this
_CERTAIN = 0.99  # and this
_USUAL_STEP = 0.3  # m between a station's looks
_STANDING = 0.1  # steps that a look counts for when the odometry has not moved


def corrected(hypotheses: Hypotheses, association: Association, is_first: bool) -> Hypotheses:
    """`is_first` says that they have had no look at this station yet."""
    # A look that partly repeats the earlier ones makes only a share of the whole Kalman step.
    peaks = association.chances[:, DIRECT].argmax(axis=1)
    noise = association.noise.T[peaks]
    spread = association.spread
    damping = (spread + noise) / (spread + noise / _independence(hypotheses, association, is_first))

    reduction = damping[:, DIRECT] * spread[:, DIRECT] / (spread[:, DIRECT] + noise[:, DIRECT])
    likeliest = association.chances[:, DIRECT].max(axis=1)
    torn = np.flatnonzero((reduction > _DECISIVE) & (likeliest > _UNLIKELY) & (likeliest < _CERTAIN))
    rows: Indices | slice = slice(None)
    chances = association.chances
    if len(torn):
        rows = np.concatenate([np.arange(len(hypotheses)), torn])
        hypotheses = hypotheses[rows]
        chances = _split(hypotheses, chances[rows], torn, peaks[torn])

    precisions = 1 / (spread[rows, :, None] + association.noise)
    _step(hypotheses, chances, association.residuals[rows], precisions, association.gains[rows], damping[rows])
    return hypotheses


def _independence(hypotheses: Hypotheses, association: Association, is_first: bool) -> Floats:
    """(n, paths) the share of an independent measurement that each path's direction is."""
    look = association.look
    shares = np.empty(association.spread.shape)
    shares[:, DIFFRACTED:] = min(look.moved / model.ECHO_LENGTH + 1e-3, 1)
    shares[:, DIFFRACTED] *= model.DIFFRACTED_INDEPENDENCE  # its error has one sign for the whole shadow
    if is_first:
        shares[:, DIRECT] = 1
        return shares

    steps = min(look.moved, 1) / _USUAL_STEP + _STANDING
    usual = model.DIRECT_INDEPENDENCE * math.sqrt(steps) * association.usual_sight**model.INDEPENDENCE_OPENNESS
    # With slipping wheels the odometry does not tell how far the array has moved.
    slipping = (hypotheses.kinds == SLIPPING) * (model.SLIPPING_INDEPENDENCE * association.usual_sight**2)
    shares[:, DIRECT] = look.novelty * (usual + (1 - usual) * np.maximum(slipping, look.richness))
    return shares


def _split(hypotheses: Hypotheses, chances: Floats, torn: Indices, peaks: Indices) -> Floats:
    """The `torn` rows take their peak for the direct path, and their copies in the last rows do not."""
    copies = np.arange(len(hypotheses) - len(torn), len(hypotheses))
    likeliest = chances[torn, DIRECT, peaks]
    hypotheses.log_weights[torn] += np.log(likeliest)
    hypotheses.log_weights[copies] += np.log(1 - likeliest)
    chances[torn] = 0
    chances[torn, DIRECT, peaks] = 1
    chances[copies, DIRECT, peaks] = 0
    chances[copies] /= (1 - likeliest)[:, None, None]
    return chances


def _step(
    hypotheses: Hypotheses, chances: Floats, residuals: Floats, precisions: Floats, gains: Floats, damping: Floats
) -> None:
    """Matches the mean and covariance of the mixture over associations, so that doubt among them widens it."""
    pulls = residuals * precisions
    by_path = damping * (chances * pulls).sum(axis=2)
    shrinks = damping * (chances * (precisions - pulls * pulls)).sum(axis=2)
    mean_damping = damping[:, DIRECT] + (chances.sum(axis=2) * (damping - damping[:, :1])).sum(axis=1)
    steps = by_path[:, None] @ gains
    hypotheses.means += steps[:, 0]
    hypotheses.covariances -= (gains.transpose(0, 2, 1) * shrinks[:, None]) @ gains
    hypotheses.covariances -= (steps / mean_damping[:, None, None]).transpose(0, 2, 1) * steps

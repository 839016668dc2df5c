"""What a look does to each hypothesis's weight.

Matching a station is weak evidence, since a lasting reflection matches some pose as well. Ceasing to match it is strong
evidence, and so is matching the same peak worse than another hypothesis does.
"""

import math

import numpy as np

from ...core.geometry import Floats
from . import model
from .association import Association
from .hypotheses import Hypotheses
from .likelihood import DIRECT

_OPEN_SITE = 0.85  # usual chance of a line of sight, for which the model's shares are stated
_MATCH = 1.0  # log likelihood ratio of a look that ends a run of misses
_BEST_FIT = 2.8  # nats; one station may still fit by chance
_NLOS_SHARE = 0.38  # fitted
_RUN = 0.58  # share of a run of misses that is remembered at the next look
_RECENT_LOOKS = 4  # over which `explained` is averaged
_MOST_LEVEL_MISFIT = 2.0  # in squared tens of dB; a transmitter may simply be weaker than the others


def weigh(hypotheses: Hypotheses, association: Association, usual_range: float, is_first: bool) -> None:
    """Updates the weights, and what each hypothesis remembers of the station."""
    look = association.look
    weight = 1.0 if is_first else look.weight
    best = int(hypotheses.log_weights.argmax())

    hypotheses.sight[:, look.station] = association.later_sight - association.usual_sight
    explained = hypotheses.explained[:, look.station]
    explained += (association.explained - explained) / (1 if is_first else _RECENT_LOOKS)
    _remember_fit(hypotheses, association, weight)

    hypotheses.log_weights += weight * association.log_ratios
    if not is_first:
        hypotheses.log_weights += _repaid_doubt(hypotheses, association)
        hypotheses.log_weights += _closeness(association, best)
        hypotheses.log_weights += _level_fit(association) * (min(look.moved, 1) / usual_range)


def _remember_fit(hypotheses: Hypotheses, association: Association, weight: float) -> None:
    """For the test whether the robot has been carried. An NLOS path fits the new place too easily to count in full."""
    look = association.look
    fit = association.direct_log_ratios + _NLOS_SHARE * (association.log_ratios - association.direct_log_ratios)
    run = np.minimum(hypotheses.lately[:, look.station], 0) * (fit < _MATCH)
    hypotheses.lately[:, look.station] = np.minimum(fit, _BEST_FIT) - look.surprise + run * (_RUN * (1 - weight))


def _repaid_doubt(hypotheses: Hypotheses, association: Association) -> Floats:
    """Losing a line of sight costs at once, up to the price of a blockage. Finding it again gives that back."""
    look = association.look
    log_ratios = association.direct_log_ratios
    before = hypotheses.doubt[:, look.station] * math.exp(-look.moved / (2 * model.BLOCKAGE_LENGTH))
    share = model.DOUBT_SHARE * (1 - look.weight) * np.sqrt(association.usual_sight / _OPEN_SITE)
    doubt = before - share * log_ratios * np.where(log_ratios < 0, association.sight, 1)
    doubt = np.minimum(np.maximum(doubt, 0), model.MOST_DOUBT)
    hypotheses.doubt[:, look.station] = doubt
    return before - doubt


def _closeness(association: Association, best: int) -> Floats:
    """Among hypotheses that follow the same peak, whether it is a reflection cancels out."""
    look = association.look
    peaks = association.chances[:, DIRECT].argmax(axis=1)
    both_follow = np.minimum(association.sight, association.sight[best]) ** 2 * (peaks == peaks[best])
    openness = (association.usual_sight[best] / _OPEN_SITE) ** model.CLOSENESS_OPENNESS
    share = model.CLOSENESS_SHARE * openness * (1 - look.weight) * look.novelty
    return share * both_follow * (association.direct_log_ratios - association.direct_log_ratios[best])


def _level_fit(association: Association) -> Floats:
    """Nats for each usual range of way. A direct path is as loud as its range says, and a reflection is not."""
    misfit = np.minimum((association.excess / 10) ** 2, _MOST_LEVEL_MISFIT)
    return association.direct * (model.LEVEL_REWARD - model.LEVEL_PENALTY * misfit)

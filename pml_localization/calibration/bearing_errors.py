"""How far a pooled bearing lies from its station, in line of sight and out of it.

Each link is a hidden Markov chain of these two states. In line of sight, one peak is the direct path, and its error
grows with the echoes' power and with how far they bend the peaks. Otherwise the peaks still gather loosely around the
station, since waves bend over obstacles and run along aisles. The constants are maximum likelihood fits to ray-traced
drives with known poses, with rings of 5 and 8 and a line of 16.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..core.geometry import Complexes, Floats, Indices
from .bearings import Bearings

_DIRECT_ERROR = 0.3  # beamwidths, for a peak that has half of the power and a bend of one beamwidth
_DIRECT_BY_BEND = 0.7  # exponent on the bend, in that error
_DIRECT_BY_POWER = -0.4  # likewise, on the peak's power over the echoes'
_DIRECT_EXPONENT = 5.0  # on a peak's power, in its chance of being the direct path
_NLOS_ERROR = 0.41  # rad, or direction cosine, for a bend of one beamwidth
_NLOS_BY_BEND = 0.55  # exponent on the bend, in that error
_NLOS_EXPONENT = 2.4  # on a peak's power, in its chance of being the one that bends towards the station
_UNRELATED_ODDS = 0.016  # that an NLOS bearing comes from anywhere, where the strongest peak has half of the power
_LINE_OF_SIGHT_ODDS = 0.28  # for each element, likewise
_PERSISTENCE = 15.0  # factor on the odds of the state that the last bearing had

# An echo keeps its effect until the geometry has changed.
_LASTING_SHARE = 0.7  # of the errors' variance
_LASTING_PARALLAX = 0.15  # rad by which the station's direction on the map changes meanwhile
_LASTING_RANGE = 0.3  # share by which its range does
# A hidden station's strongest echo lasts longer still. These two gave the most honest intervals among racks.
_CLEAR_ODDS = 2.0  # of a line of sight, by the strongest peak's power; a bearing with less counts less
_CLEAR_EXPONENT = 1.5  # on its share of those odds

DEGREES = 4.0  # of freedom of the errors' Student distributions
_STUDENT_PEAK = math.gamma((DEGREES + 1) / 2) / math.gamma(DEGREES / 2) / math.sqrt(DEGREES * math.pi)


@dataclass(frozen=True, eq=False)
class BearingLikelihood:
    """How well predicted directions explain the bearings, with what a Gauss-Newton step needs."""

    log_ratio: float  # nats over bearings that come from anywhere
    line_of_sight: Floats  # (bearings,) chance
    gradient: Floats  # (bearings,) of `log_ratio` by each predicted direction
    precisions: Floats  # (bearings,) its weight in reweighted least squares
    direct_precisions: Floats  # (bearings,) the part of that which comes from a line of sight


def bearing_likelihood(bearings: Bearings, directions: Floats, weights: Floats, blur: float) -> BearingLikelihood:
    """`weights` are each bearing's share of an independent one. The directions are known only to `blur`."""
    residuals = bearings.residuals(directions)
    power_ratios = bearings.shares / (1 - bearings.shares)
    bends = bearings.bends[:, None]
    direct_errors = _DIRECT_ERROR * bearings.beamwidth * bends**_DIRECT_BY_BEND * power_ratios**_DIRECT_BY_POWER
    direct_errors = np.hypot(direct_errors, blur)
    nlos_errors = _NLOS_ERROR * bends**_NLOS_BY_BEND
    unrelated = _UNRELATED_ODDS / (_UNRELATED_ODDS + power_ratios[:, 0] ** 2)

    # (bearings, peaks) densities, over that of a direction at random.
    span = 2 * np.pi if bearings.array.axis is None else 2.0
    direct = span * _chances(bearings.shares, _DIRECT_EXPONENT) * _student(residuals, direct_errors)
    bent = span * _chances(bearings.shares, _NLOS_EXPONENT) * _student(residuals, nlos_errors)
    bent *= (1 - unrelated)[:, None]
    direct_density = direct.sum(axis=1)
    nlos_density = bent.sum(axis=1) + unrelated

    log_ratio, line_of_sight = _forward_backward(
        odds=_line_of_sight_odds(bearings),
        ratios=(direct_density / nlos_density) ** weights,
        stations=bearings.stations,
    )
    direct_precisions = (line_of_sight / direct_density)[:, None] * direct * student_precision(residuals, direct_errors)
    nlos_precisions = ((1 - line_of_sight) / nlos_density)[:, None] * bent * student_precision(residuals, nlos_errors)
    precisions = direct_precisions + nlos_precisions
    return BearingLikelihood(
        log_ratio=log_ratio + float(weights @ np.log(nlos_density)),
        line_of_sight=line_of_sight,
        gradient=weights * (precisions * residuals).sum(axis=1),
        precisions=weights * precisions.sum(axis=1),
        direct_precisions=weights * direct_precisions.sum(axis=1),
    )


def independence(offsets: Complexes, stations: Indices) -> Floats:
    """(bearings,) each one's share of an independent one. `offsets` lead from the array to the station, as x + jy.

    A far station down an aisle tells little, and a return along the same aisle tells nothing new.
    """
    alike = np.empty(len(offsets))
    for station in np.unique(stations):
        own = offsets[stations == station]
        changes = np.log(own[:, None] / own)
        distances = np.hypot(changes.imag / _LASTING_PARALLAX, changes.real / _LASTING_RANGE)
        alike[stations == station] = np.exp(-distances).sum(axis=1)
    return 1 / (1 - _LASTING_SHARE + _LASTING_SHARE * alike)


def clarity(bearings: Bearings) -> Floats:
    """(bearings,) up to 1; less where the strongest peak is so weak that it may well be an echo."""
    return np.asarray(np.minimum(_line_of_sight_odds(bearings) / _CLEAR_ODDS, 1) ** _CLEAR_EXPONENT)


def student_precision(values: Floats, scales: Floats | float, degrees: Floats | float = DEGREES) -> Floats:
    """That of the normal distribution which has the same derivative there."""
    return (degrees + 1) / (degrees * scales**2 + values**2)


def _line_of_sight_odds(bearings: Bearings) -> Floats:
    """(bearings,) before the direction is looked at."""
    strongest = bearings.shares[:, 0]
    return np.asarray(_LINE_OF_SIGHT_ODDS * len(bearings.array) * strongest / (1 - strongest))


def _student(values: Floats, scales: Floats | float) -> Floats:
    return np.asarray(_STUDENT_PEAK / scales * (1 + (values / scales) ** 2 / DEGREES) ** (-(DEGREES + 1) / 2))


def _chances(shares: Floats, exponent: float) -> Floats:
    powers = shares**exponent
    return np.asarray(powers / powers.sum(axis=1, keepdims=True))


def _forward_backward(odds: Floats, ratios: Floats, stations: Indices) -> tuple[float, Floats]:
    """The chains' log likelihood over that of NLOS throughout, and each bearing's chance of a line of sight.

    `odds` are for a line of sight before the direction is looked at, and `ratios` are what the direction adds.
    """
    persistence = np.where(np.diff(stations, prepend=-1) == 0, _PERSISTENCE, 1.0)  # each station starts afresh
    after_line_of_sight = (odds * persistence / (1 + odds * persistence)).tolist()
    after_nlos = (odds / (persistence + odds)).tolist()

    log_likelihood = 0.0
    predicted = []
    filtered = []
    chance = 0.0
    for stay, enter, ratio in zip(after_line_of_sight, after_nlos, ratios.tolist(), strict=True):
        prior = chance * stay + (1 - chance) * enter
        likelihood = prior * ratio + 1 - prior
        chance = prior * ratio / likelihood
        log_likelihood += math.log(likelihood)
        predicted.append(prior)
        filtered.append(chance)

    smoothed = filtered.copy()
    for later in range(len(smoothed) - 1, 0, -1):
        if_stays = after_line_of_sight[later] * smoothed[later] / predicted[later]
        if_leaves = (1 - after_line_of_sight[later]) * (1 - smoothed[later]) / (1 - predicted[later])
        smoothed[later - 1] *= if_stays + if_leaves
    return log_likelihood, np.array(smoothed)

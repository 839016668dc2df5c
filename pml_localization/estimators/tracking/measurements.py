"""What a scan measures beside the bearings of its direct paths: their elevations, and the floor plan's reflections.

These refine a hypothesis that the bearings have placed already, so one Kalman update takes them all together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.geometry import Floats
from . import likelihood, model
from .direct_paths import Association
from .hypotheses import Hypotheses
from .motion import STATES
from .prediction import Linearized, Prediction
from .scan import Looks


class Measurements(NamedTuple):
    """Arrays are (looks, n, paths), for n hypotheses. Each peak counts by its chance of being that path."""

    jacobians: Floats  # (looks, n, paths, states)
    precisions: Floats  # sum of the peaks' inverse variances
    weighted_residuals: Floats  # sum of their residuals, each times its precision


class Reflections(NamedTuple):
    """The first two axes run over the looks and the hypotheses."""

    log_ratios: Floats  # what the floor plan adds to each look's likelihood
    chances: Floats  # (looks, n, reflections) that each was heard
    measurements: Measurements


def elevations(prediction: Prediction, association: Association, shifts: Floats) -> Measurements:
    """They tell the range to a station that is near and high. `shifts` lead from the predicted means to the present."""
    peaks = prediction.peaks
    cosines = _shifted(prediction.cosines, shifts)[..., None]
    residuals = peaks.cosines - cosines
    # The residual in the variance gives heavy tails, since the ceiling's echo can blend with a peak.
    variances = peaks.cosine_variances + (model.STEEPNESS_ERROR * (1 - cosines)) ** 2 + residuals**2
    precisions = association.independence[..., None] * association.direct / variances
    return Measurements(
        jacobians=prediction.cosines.jacobians[:, :, None],
        precisions=precisions.sum(axis=2, keepdims=True),
        weighted_residuals=(precisions * residuals).sum(axis=2, keepdims=True),
    )


def reflections(
    hypotheses: Hypotheses,
    looks: Looks,
    prediction: Prediction,
    association: Association,
    shifts: Floats,
    is_first: np.ndarray,
) -> Reflections:
    """Each echo is one of the floor plan's reflections, or comes from anywhere."""
    peaks = prediction.peaks
    jacobians = prediction.image_directions.jacobians
    shares = prediction.image_shares
    directions = _shifted(prediction.image_directions, shifts)
    spreads = np.abs(np.einsum("...i,...i->...", jacobians @ hypotheses.covariances, jacobians))

    # These arrays are (looks, n, reflections, peaks).
    residuals = peaks.residuals(directions.reshape(len(looks), -1)).reshape(*directions.shape, -1)
    noise = peaks.variances[:, None] + model.REFLECTION_ERROR**2
    odds = shares[..., None] * peaks.reflected_odds[:, None]
    if_reflected = odds * likelihood.normal_density(residuals, spreads[..., None] + noise)

    from_anywhere = 1 - peaks.reflected_chances * shares.sum(axis=2, keepdims=True)
    echo_ratios = from_anywhere + if_reflected.sum(axis=2)
    ratios = likelihood.plan_ratios(echo_ratios, association.own)

    # The chance that the plan holds for this look, that the peak is an echo, and that it is this reflection.
    holds = 1 - (1 - model.PLAN_CHANCE) / ratios
    own_odds = association.own / echo_ratios
    no_own_peak = np.maximum(1 - association.own.sum(axis=2, keepdims=True), 1e-9)
    is_echo = 1 - own_odds / (own_odds.sum(axis=2, keepdims=True) + no_own_peak)
    chances = if_reflected * (holds[..., None] * is_echo / echo_ratios)[:, :, None]

    distances = looks.moved + model.STANDING_DISTANCE * looks.novelties
    independence = np.maximum(np.minimum(distances / model.REFLECTION_DISTANCE, 1), is_first)
    precisions = chances * (independence[:, None, None, None] / noise)
    return Reflections(
        log_ratios=np.log(ratios),
        chances=chances.sum(axis=3),
        measurements=Measurements(
            jacobians=jacobians,
            precisions=precisions.sum(axis=3),
            weighted_residuals=(precisions * residuals).sum(axis=3),
        ),
    )


def update(hypotheses: Hypotheses, all_measurements: Sequence[Measurements]) -> None:
    """A Kalman update in information form. Changes the hypotheses in place."""
    information = np.zeros(hypotheses.covariances.shape)
    gradients = np.zeros((len(hypotheses), STATES, 1))
    for measurements in all_measurements:
        jacobians = _by_hypothesis(measurements.jacobians)
        transposed = jacobians.transpose(0, 2, 1)
        information += transposed @ (_by_hypothesis(measurements.precisions[..., None]) * jacobians)
        gradients += transposed @ _by_hypothesis(measurements.weighted_residuals[..., None])
    covariances = np.linalg.solve(np.eye(STATES) + hypotheses.covariances @ information, hypotheses.covariances)
    hypotheses.covariances = (covariances + covariances.transpose(0, 2, 1)) / 2
    hypotheses.means += (hypotheses.covariances @ gradients)[:, :, 0]


def _shifted(predicted: Linearized, shifts: Floats) -> Floats:
    return predicted.values + np.einsum("ln...i,ni->ln...", predicted.jacobians, shifts)


def _by_hypothesis(values: Floats) -> Floats:
    """From (looks, n, paths, k) to (n, looks * paths, k)."""
    return values.transpose(1, 0, 2, 3).reshape(values.shape[1], -1, values.shape[3])

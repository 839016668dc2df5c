"""Finds which parts of the installation are off.

One drive cannot pin down everything at once. But faults are rare, so each part is measured with the others held near
their configured values, unless the drive speaks against those.
"""

from dataclasses import dataclass

from .batch_fit import FINE_BLURS, USUAL_ERRORS, BatchFit
from .locating import recalibrated
from .quantities import Estimate, Quantity
from .survey import Survey, survey

_SUSPECT = 1.5  # standard deviations from the configured value, from which a quantity is no longer trusted
_WIDENING = 2.5  # of an interval that rests on too few stations; found on ray-traced drives among racks


@dataclass(frozen=True, eq=False)
class Diagnosis:
    fit: BatchFit  # with the suspect quantities and the misplaced stations free
    survey: Survey
    estimates: dict[Quantity, Estimate]  # each from a fit in which it is free


def diagnose(fit: BatchFit) -> Diagnosis:
    surveyed = survey(_trusting_the_rest(fit))
    fit = recalibrated(_trusting_the_rest(surveyed.fit) if surveyed.fit.free else surveyed.fit)
    estimates = {}
    for quantity in fit.columns:
        freed = fit if quantity in fit.doubted else fit.doubting({*fit.doubted, quantity}).optimized()
        estimate = freed.estimate(quantity)
        is_weak = not fit.motion.is_reference and surveyed.count_in_line_of_sight() < _stations_needed(quantity)
        widening = _WIDENING if is_weak and quantity not in fit.measured else 1.0
        estimates[quantity] = Estimate(value=estimate.value, stddev=widening * estimate.stddev)
    return Diagnosis(fit=fit, survey=surveyed, estimates=estimates)


def _stations_needed(quantity: Quantity) -> int:
    """In line of sight. Two fix a trajectory, but a wrong distance between them looks just like a wrong scale."""
    return 3 if quantity is Quantity.DISTANCE_SCALE else 2


def _trusting_the_rest(fit: BatchFit) -> BatchFit:
    """Frees every quantity, and holds again those that stay near their configured values."""
    free = fit.doubting(Quantity).optimized(FINE_BLURS)
    return free.doubting(quantity for quantity in free.columns if _is_suspect(free, quantity)).optimized()


def _is_suspect(free: BatchFit, quantity: Quantity) -> bool:
    estimate = free.estimate(quantity)
    return abs(estimate.value) > _SUSPECT * max(estimate.stddev, USUAL_ERRORS[quantity])

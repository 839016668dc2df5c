"""Finds what makes a message unusable. Each cause is counted under its own text."""

import math

import numpy as np

from ..core import limits
from ..core.geometry import Complexes, Floats
from ..core.messages import OdometryPose, Snapshot, Velocity
from .odometry import TOP_SPEED, TOP_TURN_RATE

_LEAST_AMPLITUDE = 1e-30  # below this the powers of a burst leave the range of floating point
_MOST_AMPLITUDE = 1e30  # likewise
_CLIPPED_SHARE = 0.05  # of the I and Q values; an unclipped burst reaches its peak once
_FEWEST_CLIPPED = 3  # values that may share the peak by chance in a short burst
_SAME_MODULUS = 1e-5  # share of the modulus; single precision rounds by less


def odometry_fault(message: OdometryPose | Velocity) -> str | None:
    if isinstance(message, Velocity):
        plausible = math.hypot(message.forward, message.left) <= TOP_SPEED and abs(message.turn) <= TOP_TURN_RATE
    else:
        limit = limits.COORDINATE
        plausible = abs(message.x) <= limit and abs(message.y) <= limit and abs(message.yaw) <= limit
    return None if plausible else "odometry with an impossible value"


def snapshot_fault(snapshot: Snapshot) -> str | None:
    samples = np.asarray(snapshot.samples)
    pilots = snapshot.pilots
    if snapshot.stamp_ns <= 0:
        return "snapshot with a zero stamp"
    if not limits.CARRIER[0] <= snapshot.carrier_frequency <= limits.CARRIER[1]:
        return "snapshot with an impossible carrier_frequency"
    if samples.ndim != 2 or not samples.size:
        return "snapshot of the wrong size"
    if samples.shape[1] > limits.SAMPLES or samples.size > limits.SNAPSHOT_VALUES:
        return "snapshot over the size limit"
    if pilots is not None and (np.shape(pilots) != samples.shape[1:] or not _in_range(_peak(np.abs(pilots)))):
        return "snapshot with unusable pilots"
    values = np.abs(np.ascontiguousarray(samples, complex).view(float))  # I and Q side by side, an element to a row
    peak = _peak(values)
    if not _in_range(peak):
        return "snapshot of zeros" if peak < 1 else "snapshot with an impossible value"
    at_peak = values == peak
    if np.count_nonzero(at_peak) > max(_CLIPPED_SHARE * values.size, _FEWEST_CLIPPED) and _is_clipped(samples, at_peak):
        return "snapshot with clipped samples"
    return None


def _peak(values: Floats) -> float:
    """The largest value, or NaN if there is one. On a small array this takes a third of the time of `max`."""
    return float(values.item(values.argmax()))


def _in_range(amplitude: float) -> bool:
    return _LEAST_AMPLITUDE < amplitude < _MOST_AMPLITUDE


def _is_clipped(samples: Complexes, at_peak: np.ndarray) -> bool:
    """A noiseless simulation also meets its peak often: on one element, or on all with one modulus."""
    if np.count_nonzero(at_peak.any(axis=1)) < 2:
        return False
    modulus = np.abs(samples)
    has_one_modulus = np.ptp(modulus) < _SAME_MODULUS * modulus.max()
    is_hard_limited = at_peak.all() and not (samples == samples[0]).all()  # which gives one modulus too
    return bool(is_hard_limited or not has_one_modulus)

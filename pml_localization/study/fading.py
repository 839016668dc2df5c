"""The conditions of flat, slow fading from the paper's appendix. The estimators and the simulator assume them."""

import numpy as np

from ..core.geometry import LIGHT_SPEED
from ..simulation.drive import Drive
from ..simulation.radio import carriers_of
from ..simulation.route import Route

# The paper's signal and channel
BURST_LENGTH = 325e-6  # s
BANDWIDTH = 40e3  # Hz, one-sided
DELAY_SPREAD = 677e-9  # s

# Coherence time times Doppler spread (325 us and 512 Hz in the paper), and coherence bandwidth times delay spread.
_COHERENCE = 1 / 6
_MUCH_GREATER = 10  # the ratio that the appendix takes for "much greater than"
_ROLL_OFF = 1.0  # of the widest raised-cosine pulse


def fading_warnings(drive: Drive, burst_length: float, bandwidth: float, delay_spread: float) -> list[str]:
    """One line for each condition that a signal of this length and one-sided bandwidth breaks on this drive.

    A hopping station keeps its carrier for a whole burst, so the conditions must hold on its highest one.
    """
    speed = _top_speed(drive.route)
    doppler_spread = speed * max(carriers_of(drive.settings)) / LIGHT_SPEED
    coherence_time = _COHERENCE / doppler_spread
    coherence_bandwidth = _COHERENCE / delay_spread
    least_bandwidth = _MUCH_GREATER * doppler_spread
    most_bandwidth = coherence_bandwidth * (1 + _ROLL_OFF) / _MUCH_GREATER

    warnings = []
    if burst_length > coherence_time:
        warnings.append(
            f"Fading is not slow: at {speed:.3g} m/s the channel holds for {coherence_time * 1e3:.3g} ms, "
            f"and a burst lasts {burst_length * 1e3:.3g} ms; shorten it or drive slower"
        )
    if bandwidth < least_bandwidth:
        warnings.append(
            f"Fading is not slow: the Doppler spread at {speed:.3g} m/s is {doppler_spread:.0f} Hz, "
            f"which needs a bandwidth of {least_bandwidth:.0f} Hz or more, not {bandwidth:g} Hz"
        )
    if bandwidth > most_bandwidth:
        warnings.append(
            f"Fading is not flat: a delay spread of {delay_spread * 1e9:.0f} ns allows a bandwidth of "
            f"{most_bandwidth / 1e3:.0f} kHz, not {bandwidth / 1e3:.0f} kHz; use one subcarrier or a narrower signal"
        )
    return warnings


def _top_speed(route: Route) -> float:
    distances = np.linalg.norm(np.diff(route.poses[:, :2], axis=0), axis=1)
    durations = np.diff(route.times)
    takes_time = durations > 0
    return float(np.max(distances[takes_time] / durations[takes_time]))

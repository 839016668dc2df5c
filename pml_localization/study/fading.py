"""The conditions of flat, slow fading from the paper's appendix. The estimators and the simulator assume them."""

import numpy as np

from ..core.geometry import LIGHT_SPEED
from ..simulation.drive import Drive

# The paper's channel: a coherence time of 325 us at 512 Hz of Doppler spread, and 250 kHz at a delay spread of 677 ns.
BURST_LENGTH = 325e-6  # s
BANDWIDTH = 40e3  # Hz, one-sided
DELAY_SPREAD = 677e-9  # s
_COHERENCE = 1 / 6  # of the reciprocal of a spread, in both of those pairs
_MUCH = 10  # the ratio that the appendix takes for "much greater"
_WIDEST_ROLL_OFF = 1.0


def fading_warnings(drive: Drive, burst_length: float, bandwidth: float, delay_spread: float) -> list[str]:
    """One line for each condition that a signal of this length and one-sided bandwidth breaks on this drive."""
    metres, seconds = np.hypot(*np.diff(drive.route.poses[:, :2], axis=0).T), np.diff(drive.route.times)
    speed = float(np.max(metres[seconds > 0] / seconds[seconds > 0]))
    doppler = speed * drive.settings.carrier_frequency / LIGHT_SPEED
    longest, widest = _COHERENCE / doppler, _COHERENCE / delay_spread * (1 + _WIDEST_ROLL_OFF) / _MUCH
    warnings = []
    if burst_length > longest:
        warnings.append(
            f"Fading is not slow: at {speed:.3g} m/s the channel holds for {longest * 1e3:.3g} ms, "
            f"and a burst lasts {burst_length * 1e3:.3g} ms; shorten it or drive slower"
        )
    if bandwidth < _MUCH * doppler:
        warnings.append(
            f"Fading is not slow: the Doppler spread at {speed:.3g} m/s is {doppler:.0f} Hz, "
            f"which needs a bandwidth of {_MUCH * doppler:.0f} Hz or more, not {bandwidth:g} Hz"
        )
    if bandwidth > widest:
        warnings.append(
            f"Fading is not flat: a delay spread of {delay_spread * 1e9:.0f} ns allows a bandwidth of "
            f"{widest / 1e3:.0f} kHz, not {bandwidth / 1e3:.0f} kHz; use one subcarrier or a narrower signal"
        )
    return warnings

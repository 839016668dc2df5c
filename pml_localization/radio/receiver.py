"""The array as it really is: calibrated, and watched for faults."""

from collections.abc import Sequence
from statistics import median

import numpy as np

from ..config.site import CALIBRATION_FORMAT, Calibration, Config
from ..core.geometry import LIGHT_SPEED, Complexes, Floats, Indices
from ..core.messages import Snapshot
from ..errors import ConfigError
from .array import AntennaArray
from .burst import Burst, reduce_burst

_CARRIER_TOLERANCE = 0.05  # share of the carrier over which cables keep their phases well enough
_LEAST_SPACING = 0.02  # wavelengths; below this the unit is more likely wrong than the array
_MOST_SPACING = 5.0  # wavelengths, likewise
_LEVEL_MEMORY = 100  # bursts over which fading averages out
_DEAD = 0.03  # share of the median channel's power
_LEAST_BURSTS = 20  # before a channel is called dead, since it may only be in a fade
_SAME_PLACE = 0.05  # share of the spacing, and of a position, by which two lists of one array may differ


class Receiver:
    def __init__(self, config: Config) -> None:
        whole = AntennaArray.from_settings(config.array)
        self.channels = len(whole)
        errors = _channel_errors(config.calibration, whole)
        self._live = np.flatnonzero(errors)
        self._correction = None if (errors == 1).all() else 1 / errors[self._live, None]
        self.array = AntennaArray(whole.positions[self._live])  # without the channels that calibration found dead
        self._calibrated_at = config.calibration.carrier_frequency
        self._responses = np.zeros((_LEVEL_MEMORY, len(self._live)), complex)  # of the latest bursts, as a ring buffer
        self._bursts = 0  # so far
        self._carrier: float | None = None  # Hz, of the latest burst

    def reduce(self, snapshot: Snapshot) -> Burst | None:
        """None when nothing of the signal is left."""
        samples = snapshot.samples
        if self._correction is not None:
            samples = np.take(samples, self._live, axis=0) * self._correction
        if (burst := reduce_burst(samples, snapshot.carrier_frequency, snapshot.pilots)) is None:
            return None
        self._responses[self._bursts % _LEVEL_MEMORY] = burst.response
        self._bursts += 1
        self._carrier = snapshot.carrier_frequency
        return burst

    def warnings(self) -> list[str]:
        if self._carrier is None:
            return []
        found = []
        if self._calibrated_at and abs(self._carrier / self._calibrated_at - 1) > _CARRIER_TOLERANCE:
            found.append(
                f"calibration is for another carrier: made at {self._calibrated_at / 1e6:.1f} MHz, "
                f"used at {self._carrier / 1e6:.1f} MHz"
            )
        spacing = self.array.spacing * self._carrier / LIGHT_SPEED  # wavelengths
        if not _LEAST_SPACING <= spacing <= _MOST_SPACING:
            found.append(
                f"array does not suit the carrier: its elements are {spacing:.3g} wavelengths apart; "
                "array.spacing and array.positions are in metres, carrier_frequency in Hz"
            )
        dead = self._dead_channels()
        if len(dead):
            found.append(f"poor fit: channel {', '.join(map(str, dead))} looks dead; check its antenna and cable")
        return found

    def _dead_channels(self) -> Indices:
        if self._bursts < _LEAST_BURSTS:
            return self._live[:0]
        levels = channel_levels(self._responses[: self._bursts])
        return self._live[levels < _DEAD * median(levels.tolist())]


def channel_levels(responses: Complexes | Sequence[Complexes]) -> Floats:
    """Each channel's power against the mean of all, averaged over the (bursts, channels) responses."""
    powers = np.abs(responses) ** 2
    bursts, channels = powers.shape
    return np.asarray(channels / bursts / powers.sum(axis=1) @ powers)


def _is_same_array(positions: Sequence[float], array: AntennaArray) -> bool:
    if len(positions) != array.positions.size:
        return False
    return np.allclose(positions, array.positions.ravel(), rtol=_SAME_PLACE, atol=_SAME_PLACE * array.spacing)


def _channel_errors(calibration: Calibration, array: AntennaArray) -> Complexes:
    """(channels,) the complex gain of each channel; zero for a dead one."""
    if calibration.format_version > CALIBRATION_FORMAT:
        raise ConfigError(
            f"calibration.format_version is {calibration.format_version}: this release reads up to {CALIBRATION_FORMAT}"
        )
    for name, values in (("phase", calibration.phase), ("gain", calibration.gain)):
        if values is not None and len(values) != len(array):
            raise ConfigError(
                f"calibration.{name} has {len(values)} entries for an array of {len(array)}: calibrate this array"
            )
    if calibration.positions is not None and not _is_same_array(calibration.positions, array):
        raise ConfigError(
            "calibration.positions differs from the array: it was made for another one, so calibrate again"
        )
    gains = np.array(calibration.gain or [1.0] * len(array))
    errors = gains * np.exp(1j * np.array(calibration.phase or 0.0))
    if np.count_nonzero(errors) < 2:
        raise ConfigError("calibration.gain leaves fewer than two live channels")
    return errors

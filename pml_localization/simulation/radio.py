"""A simulated array that listens to the stations of a site."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..config.simulation import Simulation
from ..config.site import Config, Numbers
from ..core.geometry import LIGHT_SPEED, Floats
from ..core.messages import SECOND, Snapshot
from ..errors import ConfigError
from ..radio.array import AntennaArray
from ..world import frames
from .channels import Channel

SYMBOLS = 16  # in a burst
_QPSK = np.exp(0.5j * np.pi * (np.arange(4) + 0.5))
_WEAKEST = 0.25  # signal-to-noise ratio (-6 dB) below which a burst is not detected


def mount_setting(config: Config) -> Numbers:
    if config.array.mount is None:
        raise ConfigError("array.mount is missing: the simulator needs x, y, z, yaw of the array in the base frame")
    return config.array.mount


def carriers_of(settings: Simulation) -> Numbers:
    return settings.hop_frequencies or (settings.carrier_frequency,)


def mount_of(config: Config) -> Floats:
    """(4, 4) pose of the array in the base frame."""
    x, y, z, yaw = mount_setting(config)
    return frames.from_angles((x, y, z), yaw=yaw)


def on_floor(pose: ArrayLike) -> Floats:
    """(4, 4) pose of a base at x, y, yaw."""
    x, y, yaw = np.asarray(pose, float)
    return frames.from_angles((x, y, 0.0), yaw=yaw)


class Radio:
    """The stations take turns: burst number n is due n periods after time zero."""

    def __init__(self, config: Config, settings: Simulation, channel: Channel) -> None:
        self._positions = AntennaArray.from_settings(config.array).positions
        self._stations = config.stations
        self._names = list(config.stations)
        self._channel = channel
        self._carriers = carriers_of(settings)
        self._rng = np.random.default_rng(settings.seed)
        gain, phase = self._rng.standard_normal((2, len(self._positions)))
        self.element_errors = np.exp(settings.gain_error * gain + 1j * settings.phase_error * phase)
        self.period_ns = round(SECOND / (settings.burst_rate * len(self._names)))
        self._last_burst: int | None = None

    def sender(self, burst: int) -> str:
        return self._names[(burst - 1) % len(self._names)]

    def listen(self, stamp_ns: int, array_pose: Callable[[], Floats | None]) -> list[Snapshot]:
        """For a clock that another simulator keeps: the bursts that fell due since the last call, all stamped now.

        Each station sends at most once. `array_pose` is called only when a burst is due.
        """
        burst = stamp_ns // self.period_ns
        missed = 0 if self._last_burst is None else min(burst - self._last_burst, len(self._names))
        self._last_burst = burst
        if missed <= 0 or (pose := array_pose()) is None:
            return []
        heard = (self.hear(stamp_ns, self.sender(burst - back), pose) for back in reversed(range(missed)))
        return [snapshot for snapshot in heard if snapshot]

    def hear(self, stamp_ns: int, station: str, array_pose: Floats) -> Snapshot | None:
        """A burst of QPSK pilots on the array at a (4, 4) pose in the map frame; None when it is too weak."""
        rng = self._rng
        carrier = self._carriers[rng.integers(len(self._carriers))]
        wavelength = LIGHT_SPEED / carrier
        rays = self._channel.rays(self._stations[station].position, array_pose[:3, 3], wavelength, rng)
        path_differences = self._positions @ array_pose[:3, :3].T @ rays.directions.T  # (elements, rays) in m
        response = self.element_errors * (np.exp(2j * np.pi / wavelength * path_differences) @ rays.gains)
        power = float(np.vdot(response, response).real) / len(response)
        noise_power = self._channel.noise_power(power)
        if power < _WEAKEST * noise_power:
            return None

        pilots = _QPSK[rng.integers(len(_QPSK), size=SYMBOLS)]
        noise = rng.normal(0, np.sqrt(noise_power / 2), (len(response), 2 * SYMBOLS)).view(complex)
        carrier_phase = np.exp(2j * np.pi * rng.random())  # the station and the receiver share no oscillator
        samples = (carrier_phase * response)[:, None] * pilots + noise
        # Single precision, as in the message, so that a drive gives the same result directly and through a topic.
        return Snapshot(
            stamp_ns=stamp_ns,
            station=station,
            carrier_frequency=carrier,
            samples=samples.astype(np.complex64),
            pilots=pilots.astype(np.complex64),
        )

"""The posterior Cramér-Rao bound on the position, for a receiver that is told which path is the direct one.

It is also told every echo and the odometry's systematic errors. What remains is thermal noise, the unknown gain of
the direct path, and the odometry's noise, so no estimator does better on average.
"""

from dataclasses import dataclass, field

import numpy as np

from ..config.simulation import WheelErrors
from ..config.site import Config, Numbers
from ..core.geometry import Floats, wrap
from ..estimators.base import Start
from ..radio.array import AntennaArray
from ..simulation.channels import Channel, Rays
from ..simulation.radio import SYMBOLS, mount_of, on_floor

_UP = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 0]])  # v @ _UP is how v moves for each radian of yaw


@dataclass
class DirectPathTap:
    """A channel that remembers the direct path's signal-to-noise ratio in the latest burst."""

    channel: Channel
    snr: float = field(default=0.0, init=False)
    _direct_power: float = field(default=0.0, init=False)

    def rays(self, station: Numbers, receiver: Floats, wavelength: float, rng: np.random.Generator) -> Rays:
        rays = self.channel.rays(station, receiver, wavelength, rng)
        self._direct_power = abs(rays.gains[0]) ** 2
        return rays

    def noise_power(self, signal_power: float) -> float:
        noise = self.channel.noise_power(signal_power)
        self.snr = self._direct_power / noise
        return noise


class Bound:
    """A Kalman filter along the true route. It keeps the covariance's square root, since the SNR may be 100 dB."""

    def __init__(self, config: Config, wheels: WheelErrors, pose: Floats) -> None:
        self._wheels, self._pose = wheels, pose
        self._positions, self._mount = AntennaArray.from_settings(config.array).positions, mount_of(config)
        start = Start.from_config(config)
        west, east, south, north = start.area
        # A uniform prior is taken as the normal one of the same variance.
        spread = np.array([east - west, north - south, 2 * np.pi]) / np.sqrt(12)
        if start.yaw is not None:
            spread[2] = start.yaw_stddev
        if config.initial_pose.position is not None:
            spread[:2] = config.initial_pose.position_stddev
        self._root: Floats = np.diag(spread)

    @property
    def variance(self) -> float:
        """Of x and y together."""
        return float(np.square(self._root[:2]).sum())

    def move(self, pose: Floats) -> None:
        """One odometry message, which ends at this true pose."""
        dx, dy, turn = pose - self._pose
        distance, wheels, heading = np.hypot(dx, dy), self._wheels, self._pose[2]
        along = np.sqrt((wheels.speed_noise * distance) ** 2 + wheels.translation_noise**2 * distance)
        around = wheels.rotation_noise * np.sqrt(distance + abs(wrap(turn)))
        noise = [[along * np.cos(heading), 0], [along * np.sin(heading), 0], [0, around]]
        carried = np.array([[1, 0, -dy], [0, 1, dx], [0, 0, 1]]) @ self._root
        self._root, self._pose = np.linalg.qr(np.hstack([carried, noise]).T)[1].T, pose

    def hear(self, station: Numbers, wavelength: float, snr: float) -> None:
        """One burst whose direct path has this signal-to-noise ratio in each sample of each element."""
        array = on_floor(self._pose) @ self._mount
        elements, offset = self._positions @ array[:3, :3].T, station - array[:3, 3]
        distance = max(float(np.linalg.norm(offset)), wavelength)
        toward, lever = offset / distance, array[:3, 3] - [*self._pose[:2], 0]
        # How each element's lead over the array's origin changes with x, y and yaw.
        by_place = -(elements - np.outer(elements @ toward, toward)) / distance
        leads = np.column_stack([by_place[:, :2], elements @ _UP @ toward + by_place @ (lever @ _UP)])
        # The unknown gain takes up a phase that all elements share.
        information_root = np.sqrt(2 * SYMBOLS * snr) * 2 * np.pi / wavelength * (leads - leads.mean(axis=0))
        factor = np.linalg.qr(np.vstack([np.eye(3), information_root @ self._root]))[1]
        self._root = np.linalg.solve(factor.T, self._root.T).T

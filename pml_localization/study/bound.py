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

_UP = np.array([0.0, 0.0, 1.0])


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
        self._wheels = wheels
        self._pose = pose
        self._elements = AntennaArray.from_settings(config.array).positions
        self._mount = mount_of(config)
        self._covariance_root: Floats = np.diag(_prior_stddevs(config))

    @property
    def variance(self) -> float:
        """Of x and y together, in m²."""
        return float(np.square(self._covariance_root[:2]).sum())

    def predict(self, pose: Floats) -> None:
        """One odometry message, which ends at this true x, y, yaw."""
        dx, dy, turn = pose - self._pose
        distance = np.hypot(dx, dy)
        heading = self._pose[2]
        wheels = self._wheels
        distance_stddev = np.sqrt((wheels.speed_noise * distance) ** 2 + wheels.translation_noise**2 * distance)
        heading_stddev = wheels.rotation_noise * np.sqrt(distance + abs(wrap(turn)))
        distance_noise = distance_stddev * np.array([np.cos(heading), np.sin(heading), 0.0])
        heading_noise = heading_stddev * _UP
        motion_jacobian = np.array([[1, 0, -dy], [0, 1, dx], [0, 0, 1]])

        # A sum of covariances has their roots side by side as its root, which QR makes square again.
        wide_root = np.column_stack([motion_jacobian @ self._covariance_root, distance_noise, heading_noise])
        self._covariance_root = np.linalg.qr(wide_root.T)[1].T
        self._pose = pose

    def update(self, station: Numbers, wavelength: float, snr: float) -> None:
        """One burst whose direct path has this signal-to-noise ratio in each sample of each element."""
        phase_jacobian = 2 * np.pi / wavelength * self._path_difference_jacobian(station, wavelength)
        phase_jacobian -= phase_jacobian.mean(axis=0)  # the unknown gain takes up a phase that all elements share
        information_root = np.sqrt(2 * SYMBOLS * snr) * phase_jacobian
        factor = np.linalg.qr(np.vstack([np.eye(3), information_root @ self._covariance_root]))[1]
        self._covariance_root = np.linalg.solve(factor.T, self._covariance_root.T).T

    def _path_difference_jacobian(self, station: Numbers, wavelength: float) -> Floats:
        """(elements, 3): how much nearer than the array's origin each element comes with x, y and yaw."""
        array_pose = on_floor(self._pose) @ self._mount
        origin = array_pose[:3, 3]
        elements = self._elements @ array_pose[:3, :3].T
        distance = max(float(np.linalg.norm(station - origin)), wavelength)
        direction = (station - origin) / distance

        by_position = -(elements - np.outer(elements @ direction, direction)) / distance
        # A turn of the base turns the elements, and swings the array's origin on its lever arm.
        lever_arm = origin - [*self._pose[:2], 0]
        by_yaw = np.cross(_UP, elements) @ direction + by_position @ np.cross(_UP, lever_arm)
        return np.column_stack([by_position[:, :2], by_yaw])


def _prior_stddevs(config: Config) -> Floats:
    """Of x, y and yaw. A uniform prior is taken as the normal one of the same variance."""
    start = Start.from_config(config)
    west, east, south, north = start.area
    stddevs = np.array([east - west, north - south, 2 * np.pi]) / np.sqrt(12)
    if start.yaw is not None:
        stddevs[2] = start.yaw_stddev
    if config.initial_pose.position is not None:
        stddevs[:2] = config.initial_pose.position_stddev
    return stddevs

"""Simulated drives with an array of arbitrary phases, as the calibration takes them."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from drive_support import site_drive
from pml_localization import Snapshot
from pml_localization.calibration.drive import Drive
from pml_localization.calibration.trajectory import Trajectory
from pml_localization.inputs.snapshot_intake import StationBurst
from pml_localization.radio.burst import reduce_burst
from pml_localization.simulation.radio import Radio
from pml_localization.simulation.scenarios import warehouse_drive

ARRAYS = {
    "ring": {"array.count": 5},
    "line": {"array.shape": "linear", "array.count": 8},
}
ARBITRARY_PHASES = {"simulation.phase_error": 3.0, "simulation.gain_error": 0.2, "simulation.burst_rate": 1.0}
KRAKEN = {"array.count": 5, "array.spacing": 0.16, "simulation.carrier_frequency": 869e6, "simulation.burst_rate": 10.0}
STATIONS = {"a": [1.0, 1.0, 3.0], "b": [19.0, 2.0, 3.5], "c": [17.0, 15.0, 3.0], "d": [2.0, 12.0, 2.5]}
OPEN_SITE = {
    "world": None,
    "floor_plan": None,
    "simulation.route": [5.0, 4.0, 15.0, 5.0, 13.0, 11.0, 9.0, 7.0, 5.0, 10.0],
    **{f"stations.{name}.position": position for name, position in STATIONS.items()},
}


@dataclass
class Recording:
    simulated: object
    messages: list
    drive: Drive
    odometry: Trajectory
    truth: Trajectory
    errors: np.ndarray

    @property
    def config(self):
        return self.simulated.config

    def measurements(self):
        return self.drive.measurements(self.truth)


def record(simulated):
    simulated = replace(simulated, odometry_rate=5)
    messages = list(simulated)
    heard = [
        StationBurst(each.stamp_ns, each.station, reduce_burst(each.samples, each.carrier_frequency, each.pilots))
        for each in messages
        if isinstance(each, Snapshot)
    ]
    odometry = [each for each in messages if not isinstance(each, Snapshot)]
    stamps = [each.stamp_ns for each in odometry]

    def trajectory(poses):
        x, y, yaw = np.transpose(poses)
        return Trajectory.of(stamps, np.c_[x, y, np.unwrap(yaw)])

    return Recording(
        simulated=simulated,
        messages=messages,
        drive=Drive.of(heard, simulated.config),
        odometry=trajectory([(each.x, each.y, each.yaw) for each in odometry]),
        truth=trajectory([simulated.truth(stamp) for stamp in stamps]),
        errors=Radio(simulated.config, simulated.settings, simulated.channel).element_errors,
    )


@cache
def among_racks(array):
    return record(site_drive(50, seed=3, changes=ARRAYS[array] | ARBITRARY_PHASES))


@cache
def kraken_among_racks():
    return record(warehouse_drive(22, seed=3, changes=ARBITRARY_PHASES | KRAKEN))


@cache
def in_the_open(array, burst_rate=1.0):
    changes = ARRAYS[array] | ARBITRARY_PHASES | OPEN_SITE | {"simulation.burst_rate": burst_rate}
    return record(site_drive(40, seed=3, changes=changes))


def phase_error(found, true):
    """RMS in degrees, but for a phase that all channels share."""
    ratios = found / true
    return np.degrees(np.angle(ratios / ratios.mean()).std())

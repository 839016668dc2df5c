"""Puts into words what the best hypothesis has learnt of the installation, and why there is no pose."""

import math

import numpy as np

from ...core.geometry import Floats
from . import model
from .mode import Mode
from .motion import CLOCK, SCALE, SLIPPING, TURN_SCALE
from .tracker import Followed, Tracker

_EXPLAINED = 0.3  # share of a station's recent looks that must have a direct path, for a place to explain it
_EXPECTED = 0.6  # share of the best chance of a line of sight, from which a station's direct path is expected
_PURE = 0.7  # share of the power in one plane wave, which an NLOS station seldom gives for long
_DOUBTFUL_DISTANCE = 3.0  # m for which two loud stations are unexplained before the survey is checked
_DISCOUNTED_DISTANCE = 5.0  # m for which one plane wave comes from elsewhere, before its station is named
_CREDIT = 4.0  # m of being unexplained that each explained metre excuses, since a misplaced station never fits
_MOST_CREDIT = 40.0  # m
_SLIP_TIME = 2.0  # s of slipping that are worth a warning
_CLEAR = 3.0  # standard deviations by which a learnt error must differ from zero
_CLOCK_OFFSET = 0.05  # s; at 1 m/s and 1 rad/s, that is 5 cm and 3°
_SCALE_ERROR = 0.1  # share; five times that of ordinary wheels
_FAIR_DISTANCE = 15.0  # m after which more motion is no longer the likeliest cure


class Diagnosis:
    def __init__(self, names: list[str]) -> None:
        self._names = names
        self._unexplained_distances = np.zeros(len(names))  # m, less the credit
        self._astray_distances = np.zeros(len(names))  # m with one plane wave from elsewhere, where none is expected
        self._slipping = 0.0  # s, less the time of gripping since
        self._time: float | None = None

    @property
    def is_doubtful(self) -> bool:
        return int(np.count_nonzero(self._unexplained_distances > _DOUBTFUL_DISTANCE)) > 1

    def forget_place(self) -> None:
        """What another place explained is no credit to a station."""
        np.maximum(self._unexplained_distances, 0, out=self._unexplained_distances)

    def add(self, followed: Followed, tracker: Tracker) -> None:
        looks = followed.looks
        hypotheses = tracker.hypotheses
        is_pure = looks.arrivals.purities > _PURE
        is_expected = followed.prediction.los_priors[:, followed.best] > _EXPECTED * model.MOST_LOS_CHANCE
        is_loud = is_pure | is_expected
        so_far = self._unexplained_distances[looks.stations]
        if_explained = np.maximum(np.minimum(so_far, 0) - _CREDIT * looks.moved, -_MOST_CREDIT)
        is_explained = hypotheses.line_of_sight[0, looks.stations] > _EXPLAINED
        if_unexplained = so_far + looks.moved * is_loud
        self._unexplained_distances[looks.stations] = np.where(is_explained, if_explained, if_unexplained)
        astray = self._astray_distances[looks.stations] + np.where(is_pure & is_expected, looks.moved, -looks.moved)
        self._astray_distances[looks.stations] = np.maximum(astray, 0) * ~is_explained

        elapsed = 0.0 if self._time is None else min(tracker.odometry.time - self._time, 1)
        self._time = tracker.odometry.time
        self._slipping += elapsed if hypotheses.kinds[0] == SLIPPING else -elapsed / 2
        self._slipping = min(max(self._slipping, 0), 2 * _SLIP_TIME)

    def warnings(self, mode: Mode) -> list[str]:
        """About a published mode."""
        found = [
            f"station discounted: {self._names[station]} is loud but not where it should be; "
            "it is reflected, or its position, height or name is wrong"
            for station in np.flatnonzero(self._astray_distances > _DISCOUNTED_DISTANCE)
        ]
        if (offset := _learnt(mode, CLOCK, _CLOCK_OFFSET)) is not None:
            found.append(
                f"clock offset: the radio's clock seems {abs(offset):.2f} s {'ahead of' if offset > 0 else 'behind'} "
                f"the odometry's; synchronise them, or add {offset:.2f} to clock_offset"
            )
        if self._slipping > _SLIP_TIME:
            found.append("odometry disagrees: the wheels slip, the robot is pushed, or the yaw of array.mount is wrong")
        for state, motions in ((SCALE, "distances"), (TURN_SCALE, "turns")):
            if (error := _learnt(mode, state, _SCALE_ERROR)) is not None:
                found.append(f"odometry disagrees: the true {motions} are {1 + error:.2f} times the reported ones")
        return found

    def missing(self, heard: list[int], los_share: Floats, driven: float, has_heading: bool) -> str:
        """What is likeliest to prevent a pose, after `driven` metres of searching."""
        if len(heard) == 1 and not has_heading:
            return "needs a second station, or initial_pose.yaw"
        if len(heard) == 1:
            return "needs motion across the line to the station"
        if driven < _FAIR_DISTANCE:
            return "several places fit; needs motion across the lines to the stations"
        if self._slipping > _SLIP_TIME:
            return "the bearings do not follow the odometry; check its units and axes, and the yaw of array.mount"
        unexplained = [self._names[station] for station in heard if los_share[station] < _EXPLAINED]
        if len(unexplained) >= len(heard) - 1:
            return (
                "no pose explains the bearings; unless all stations are out of line of sight, "
                "the array needs calibrating, or the stations' positions or the odometry are wrong"
            )
        if unexplained:
            return (
                f"the best place does not explain {', '.join(unexplained)}; unless they are out of line of sight, "
                "check their positions, heights and names"
            )
        return "several places fit all stations, as mirror images do; needs a turn, or another station"


def _learnt(mode: Mode, state: int, least: float) -> float | None:
    value = float(mode.mean[state])
    return value if abs(value) > max(least, _CLEAR * math.sqrt(max(mode.covariance[state, state], 0))) else None

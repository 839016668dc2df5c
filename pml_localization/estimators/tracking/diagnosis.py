"""Puts into words what the best hypothesis has learnt of the installation, and why there is no pose."""

import math

import numpy as np

from ...core.geometry import Floats
from .association import Association
from .belief import Place
from .hypotheses import Hypotheses
from .motion import CLOCK, SCALE, SLIPPING, TURN_SCALE

_EXPLAINED = 0.5  # share of a station's recent looks
_LOUD = 0.5  # chance of a line of sight by the site and the level alone
_DISCOUNTED_WAY = 5.0  # m for which a loud station is unexplained before it is named
_SLIP_TIME = 2.0  # s of slipping that are worth a warning
_CLEAR = 3.0  # standard deviations by which a learnt error must differ from zero
_CLOCK_OFFSET = 0.05  # s; at 1 m/s and 1 rad/s, that is 5 cm and 3°
_SCALE_ERROR = 0.1  # share; five times that of ordinary wheels
_FAIR_WAY = 15.0  # m after which more motion is no longer the likeliest cure


class Diagnosis:
    def __init__(self, names: list[str]) -> None:
        self._names = names
        self._unexplained_ways = np.zeros(len(names))  # m
        self._slipping = 0.0  # s, less the time of gripping since
        self._time: float | None = None

    @property
    def discounted(self) -> list[int]:
        return np.flatnonzero(self._unexplained_ways > _DISCOUNTED_WAY).tolist()

    def add(self, association: Association, best: int, hypotheses: Hypotheses) -> None:
        """`best` is a row of the association, and the hypotheses are those after it."""
        look = association.look
        if hypotheses.explained[0, look.station] > _EXPLAINED:
            self._unexplained_ways[look.station] = 0
        elif association.usual_sight[best] > _LOUD:
            self._unexplained_ways[look.station] += min(look.moved, 1)

        elapsed = 0.0 if self._time is None else min(max(look.travel.time - self._time, 0), 1)
        self._time = look.travel.time
        self._slipping += elapsed if hypotheses.kinds[0] == SLIPPING else -elapsed / 2
        self._slipping = min(max(self._slipping, 0), 2 * _SLIP_TIME)

    def warnings(self, place: Place) -> list[str]:
        """About a published place."""
        found = [
            f"station discounted: {self._names[station]} is loud but not where it should be; "
            "it is reflected, or its position, height or name is wrong"
            for station in self.discounted
        ]
        if (offset := _learnt(place, CLOCK, _CLOCK_OFFSET)) is not None:
            found.append(
                f"clock offset: the radio's clock seems {abs(offset):.2f} s {'ahead of' if offset > 0 else 'behind'} "
                f"the odometry's; synchronise them, or add {offset:.2f} to clock_offset"
            )
        if self._slipping > _SLIP_TIME:
            found.append("odometry disagrees: the wheels slip, the robot is pushed, or the yaw of array.mount is wrong")
        for state, motions in ((SCALE, "distances"), (TURN_SCALE, "turns")):
            if (error := _learnt(place, state, _SCALE_ERROR)) is not None:
                found.append(f"odometry disagrees: the true {motions} are {1 + error:.2f} times the reported ones")
        return found

    def missing(self, heard: list[int], explained: Floats, way: float, has_heading: bool) -> str:
        """What is likeliest to stand in the way of a pose, after searching for `way` metres."""
        if len(heard) == 1 and not has_heading:
            return "needs a second station, or initial_pose.yaw"
        if len(heard) == 1:
            return "needs motion across the line to the station"
        if way < _FAIR_WAY:
            return "several places fit; needs motion across the lines to the stations"
        if self._slipping > _SLIP_TIME:
            return "the bearings do not follow the odometry; check its units and axes, and the yaw of array.mount"
        unexplained = [self._names[station] for station in heard if explained[station] < _EXPLAINED]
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


def _learnt(place: Place, state: int, least: float) -> float | None:
    value = float(place.mean[state])
    return value if abs(value) > max(least, _CLEAR * math.sqrt(max(place.covariance[state, state], 0))) else None

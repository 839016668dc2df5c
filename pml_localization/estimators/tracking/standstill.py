"""Zero-velocity updates: bursts that stay the same show that the array stands, whatever the odometry says."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from ...core.geometry import Complexes, wrap
from ...inputs.odometry import OdometryState
from ...radio.array import AntennaArray
from ..base import Observation
from .belief import Place
from .gathering import array_pose
from .scan import directions_to

_UNCHANGED = 6.0  # times the change that noise alone makes on average; it passes that once in 400 bursts or fewer
_DUE = 30.0  # times that change, which the reported motion must have been due to make
_WITNESSES = 2  # stations; one could be a transmitter or a driver that repeats itself


@dataclass
class _Reference:
    """The first of a station's bursts that have all been the same."""

    observation: Observation  # with the corrected odometry
    response: Complexes  # of unit length
    noise: float  # share of its power


class Standstill:
    def __init__(self, array: AntennaArray) -> None:
        self._array = array
        self._references: dict[str, _Reference] = {}
        self._witnesses: set[str] = set()  # whose bursts should have changed by now, and have not
        self._anchor: OdometryState | None = None  # where the robot stands
        self._reported: OdometryState | None = None  # the odometry when it was last seen to stand
        self._corrected = OdometryState()  # and what that was corrected to

    @property
    def holds(self) -> bool:
        """Whether the odometry is being overruled."""
        return self._anchor is not None

    def correct(self, observation: Observation, place: Place | None) -> Observation:
        """Takes the motion that did not happen out of the odometry. `place` is the published one."""
        reported = observation.travel
        if self._reported is not None:
            observation = replace(observation, travel=_moved_on(self._corrected, self._reported, reported))
        if not self._is_unchanged(observation):
            if observation.station in self._witnesses:
                self._witnesses.clear()
                self._anchor = None
            return observation

        if self._anchor is None and place is not None and self._change_was_due(observation, place):
            self._witnesses.add(observation.station)
            if len(self._witnesses) >= _WITNESSES:
                self._stand()
        if self._anchor is None or observation.station not in self._witnesses:
            return observation
        self._reported = reported
        self._corrected = self._anchor._replace(
            time=reported.time, guessed_position=reported.guessed_position, guessed_yaw=reported.guessed_yaw
        )
        return replace(observation, travel=self._corrected)

    def _is_unchanged(self, observation: Observation) -> bool:
        """Against the station's reference. A burst that has changed becomes the new one."""
        burst = observation.burst
        power = float(np.vdot(burst.response, burst.response).real)
        noise = (len(burst.response) - 1) * burst.noise / power
        reference = self._references.get(observation.station)
        if reference is not None and reference.observation.burst.wavelength == burst.wavelength:
            change = 1 - abs(np.vdot(reference.response, burst.response)) ** 2 / power
            if change < _UNCHANGED * (noise + reference.noise):
                return True
        response = burst.response / math.sqrt(power)
        self._references[observation.station] = _Reference(observation=observation, response=response, noise=noise)
        return False

    def _change_was_due(self, observation: Observation, place: Place) -> bool:
        """By the direct path alone. Echoes would have changed the burst even more."""
        reference = self._references[observation.station]
        if observation.travel.pose == reference.observation.travel.pose:
            return False
        sweep = wrap(self._direction(observation, place) - self._direction(reference.observation, place))
        change = 1 - math.exp(-((sweep / self._array.beamwidth(observation.burst.wavelength)) ** 2))
        return change > _DUE * 2 * reference.noise

    def _direction(self, observation: Observation, place: Place) -> float:
        x, y, z = observation.station_position.tolist()
        into_odometry = cmath.rect(1, place.travel.yaw - place.mean[2])
        station = (complex(x, y) - place.position) * into_odometry + complex(place.travel.x, place.travel.y)
        array, facing = array_pose(observation, self._array)
        sight = np.array((station - array) * cmath.rect(1, -facing))
        return float(directions_to(sight, z - observation.mount[2], is_line=self._array.axis is not None))

    def _stand(self) -> None:
        """The robot has stood since the last of the witnesses' bursts changed."""
        anchor = max(self._references[station].observation.travel for station in self._witnesses)
        self._anchor = anchor
        for reference in self._references.values():
            reference.observation = replace(reference.observation, travel=anchor)


def _moved_on(corrected: OdometryState, reported: OdometryState, now: OdometryState) -> OdometryState:
    """`corrected`, after the step that the odometry has made from `reported` to `now`."""
    step = complex(now.x - reported.x, now.y - reported.y) * cmath.rect(1, corrected.yaw - reported.yaw)
    return now._replace(
        x=corrected.x + step.real,
        y=corrected.y + step.imag,
        yaw=corrected.yaw + now.yaw - reported.yaw,
        distance=corrected.distance + now.distance - reported.distance,
        turned=corrected.turned + now.turned - reported.turned,
    )

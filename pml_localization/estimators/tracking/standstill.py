"""Zero-velocity updates: bursts that stay the same show that the array stands, whatever the odometry says."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from ...core.geometry import Complexes, wrap
from ...inputs.odometry import OdometryState
from ...radio.array import AntennaArray
from ...radio.burst import Burst, energy_of
from ..base import Observation
from .gathering import array_pose
from .mode import Mode
from .scan import directions_to

_UNCHANGED = 6.0  # times the change that noise alone makes on average; it passes that once in 400 bursts or fewer
_DUE = 30.0  # times that change, which the reported motion must have been due to make
_MOST_CARRIERS = 80  # of each station, that are remembered; Bluetooth hops over 40 or 79
_WITNESSES = 2  # stations; one could be a transmitter or a driver that repeats itself


@dataclass
class _Reference:
    """The first of a station's bursts on one carrier that have all been the same."""

    observation: Observation  # with the corrected odometry
    response: Complexes  # of unit length
    noise: float  # share of its power


class Standstill:
    def __init__(self, array: AntennaArray) -> None:
        self._array = array
        self._references: dict[str, dict[float, _Reference]] = {}  # by station and wavelength, oldest first
        self._witnesses: dict[str, OdometryState] = {}  # since when their bursts have failed to change
        self._anchor: OdometryState | None = None  # where the robot stands
        self._reported: OdometryState | None = None  # the odometry when it was last seen to stand
        self._corrected = OdometryState()  # and what that was corrected to

    @property
    def holds(self) -> bool:
        """Whether the odometry is being overruled."""
        return self._anchor is not None

    def correct(self, observation: Observation, mode: Mode | None) -> Observation:
        """Takes the motion that did not happen out of the odometry. `mode` is the published one."""
        reported = observation.odometry
        if self._reported is not None:
            observation = replace(observation, odometry=_moved_on(self._corrected, self._reported, reported))

        reference = self._references.setdefault(observation.station, {}).get(observation.burst.wavelength)
        if reference is None or not _is_unchanged(observation.burst, reference):
            if reference is not None:
                self._note_motion(observation.station, since=reference.observation.odometry.time)
            observation = self._held(observation, reported)
            self._remember(observation)
            return observation

        if self._anchor is None and mode is not None and self._change_was_due(observation, reference, mode):
            self._witnesses.setdefault(observation.station, reference.observation.odometry)
            if len(self._witnesses) >= _WITNESSES:
                self._stand()
        return self._held(observation, reported)

    def _note_motion(self, station: str, since: float) -> None:
        """The array has moved after this time, so an older burst that comes again does so by chance."""
        references = self._references[station]
        while references and next(iter(references.values())).observation.odometry.time <= since:
            del references[next(iter(references))]
        # With a hopping carrier, the motion may have been before the robot stopped.
        if station in self._witnesses and since >= self._witnesses[station].time:
            self._witnesses.clear()
            self._anchor = None

    def _held(self, observation: Observation, reported: OdometryState) -> Observation:
        """Where the robot stands, if this burst's station bears witness to that."""
        if self._anchor is None or observation.station not in self._witnesses:
            return observation
        self._reported = reported
        self._corrected = self._anchor._replace(
            time=reported.time, guessed_position=reported.guessed_position, guessed_yaw=reported.guessed_yaw
        )
        return replace(observation, odometry=self._corrected)

    def _remember(self, observation: Observation) -> None:
        burst = observation.burst
        references = self._references[observation.station]
        response = burst.response / math.sqrt(energy_of(burst.response))
        references[burst.wavelength] = _Reference(observation=observation, response=response, noise=_noise_share(burst))
        if len(references) > _MOST_CARRIERS:
            del references[next(iter(references))]

    def _change_was_due(self, observation: Observation, reference: _Reference, mode: Mode) -> bool:
        """By the direct path alone. Echoes would have changed the burst even more."""
        if observation.odometry.pose == reference.observation.odometry.pose:
            return False
        sweep = wrap(self._direction(observation, mode) - self._direction(reference.observation, mode))
        change = 1 - math.exp(-((sweep / self._array.beamwidth(observation.burst.wavelength)) ** 2))
        return change > _DUE * 2 * reference.noise

    def _direction(self, observation: Observation, mode: Mode) -> float:
        x, y, z = observation.station_position.tolist()
        into_odometry = cmath.rect(1, mode.odometry.yaw - mode.mean[2])
        station = (complex(x, y) - mode.position) * into_odometry + complex(mode.odometry.x, mode.odometry.y)
        array, facing = array_pose(observation, self._array)
        to_station = np.array((station - array) * cmath.rect(1, -facing))
        return float(directions_to(to_station, z - observation.mount[2], is_line=self._array.axis is not None))

    def _stand(self) -> None:
        """The robot has stood since the last of the witnesses' bursts changed."""
        anchor = max(self._witnesses.values())
        self._anchor = anchor
        for references in self._references.values():
            for reference in references.values():
                odometry = anchor._replace(time=reference.observation.odometry.time)
                reference.observation = replace(reference.observation, odometry=odometry)


def _is_unchanged(burst: Burst, reference: _Reference) -> bool:
    change = 1 - abs(np.vdot(reference.response, burst.response)) ** 2 / energy_of(burst.response)
    return change < _UNCHANGED * (_noise_share(burst) + reference.noise)


def _noise_share(burst: Burst) -> float:
    return (len(burst.response) - 1) * burst.noise / energy_of(burst.response)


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

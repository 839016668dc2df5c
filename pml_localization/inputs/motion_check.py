"""Tests the odometry's axes and the map's unit against the bearings.

Odometry with z down agrees with itself, and so does a site in feet. But from a known pose, the stations are then heard
where a mirrored, turned or stretched path predicts them, and not where the reported one does.
"""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..core.geometry import Floats, between, compose
from ..radio.array import AntennaArray
from ..radio.burst import Burst
from .odometry import OdometryState

_FEET_PER_METRE = 3.2808
_MIRRORED = (
    "odometry axes: the bearings turn the other way than the odometry does; "
    "REP 103 wants z up and yaw counter-clockwise, which NED odometry breaks"
)
_TURNED = (
    "odometry axes: the bearings show the robot moving {} where the odometry says forwards; "
    "REP 103 wants x forward; check the yaw of array.mount too"
)
_STRETCHED = (
    "wrong unit: the bearings show 3.3 times the distance that the odometry does; give the stations in metres, not feet"
)
# Each misreading, with the matrix that takes a reported step (forward, left, turn) to the true one.
_MISREADINGS = [
    (_MIRRORED, [[1, 0, 0], [0, -1, 0], [0, 0, -1]]),
    (_TURNED.format("backwards"), [[-1, 0, 0], [0, -1, 0], [0, 0, 1]]),
    (_TURNED.format("left"), [[0, -1, 0], [1, 0, 0], [0, 0, 1]]),
    (_TURNED.format("right"), [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]),
    (_STRETCHED, [[_FEET_PER_METRE, 0, 0], [0, _FEET_PER_METRE, 0], [0, 0, 1]]),
]
_CORRECTIONS = np.array([np.eye(3), *(matrix for _, matrix in _MISREADINGS)])  # the reported step comes first

_TURN_RADIUS = 3.0  # m that count as much as one radian of turning
_ANCHOR_SPACING = 3.0  # m of motion between anchors
_RECENT = 1.0  # m of motion within which a burst can confirm a pose, and after which another pose is tried
_ANCHOR_REACH = 12.0  # m of motion, over which the odometry's own drift is small
_ANCHORS = 4  # that are kept; together they span that reach
_VOTE_SPACING = 0.2  # m of motion between two bursts of a station; closer ones only repeat each other
_LEAST_SHARE = 0.5  # of a burst's power, that comes from the direction of a station in line of sight
_ON_PEAK = 0.85  # of the power in the strongest direction
_CLEARLY_LESS = 0.5  # ratio between the powers in a wrong direction and in the right one
_LEAST_STATIONS = 3  # two are explained as well by the mirror image of the pose
_LEAST_VOTES = 2  # bursts of each station
_VETO = 4  # votes that one burst against the misreading cancels
_RULED_OUT = 20  # votes against a misreading, after which it is no longer tested
_FIRST_HOLD = 20.0  # s for which the first verdict stands; wheel slip can give a false one
_HOLD_GROWTH = 4  # each further verdict stands this many times longer
_AZIMUTHS = np.radians(np.arange(0, 360, 4))


@dataclass(frozen=True, eq=False)
class _Measurement:
    position: Floats  # (3,) of the station in the map frame
    burst: Burst
    travel: OdometryState
    mount: Sequence[float]  # x, y, z, yaw of the array in the base frame


@dataclass(eq=False)
class _Anchor:
    """A pose that the estimator gave, and how the bursts since then have voted on each misreading."""

    pose: Floats
    travel: OdometryState
    stations: set[str]  # that were heard just where this pose predicts them; only they vote
    votes: list[Counter[str]] = field(default_factory=lambda: [Counter() for _ in _MISREADINGS])  # by station
    vetoes: Floats = field(default_factory=lambda: np.zeros(len(_MISREADINGS)))


class MotionCheck:
    def __init__(self, array: AntennaArray) -> None:
        self._array = array
        # Votes for each misreading less those for the reported step. A misreading never comes and goes, as slip does.
        self._balance = np.zeros(len(_MISREADINGS))
        self._satisfied = False
        self._hold = _FIRST_HOLD
        self.restart()

    def restart(self) -> None:
        """Forgets the poses and the verdict."""
        self._anchors: deque[_Anchor] = deque(maxlen=_ANCHORS)
        self._latest: dict[str, _Measurement] = {}  # of each station
        self._voted: dict[str, OdometryState] = {}  # the odometry at each station's latest vote
        self._next_anchor = 0.0  # m of motion
        self._verdict: tuple[float, str] | None = None  # the odometry's time at which it lapses, and its text

    def fault(self, now: OdometryState) -> str | None:
        """The misreading that the bearings have shown lately."""
        if self._verdict is None or now.time > self._verdict[0]:
            return None
        return self._verdict[1]

    def add_pose(self, pose: Floats, travel: OdometryState) -> None:
        if self._satisfied:
            return
        motion = _motion(OdometryState(), travel)
        if motion < self._next_anchor or len(self._latest) < _LEAST_STATIONS:
            return
        stations = {
            station
            for station, latest in self._latest.items()
            if abs(_motion(latest.travel, travel)) < _RECENT
            and self._is_on_peak(latest, compose(pose, between(travel.pose, latest.travel.pose)))
        }
        if len(stations) < _LEAST_STATIONS:  # a wrong pose could pass for any misreading
            self._next_anchor = motion + _RECENT
            return
        self._anchors.append(_Anchor(pose=pose, travel=travel, stations=stations))
        self._next_anchor = motion + _ANCHOR_SPACING

    def add_burst(
        self, station: str, position: Floats, burst: Burst, travel: OdometryState, mount: Sequence[float]
    ) -> None:
        """`position` is the station's in the map frame, and `mount` is x, y, z, yaw of the array in the base frame."""
        if self._satisfied:
            return
        measurement = _Measurement(position=position, burst=burst, travel=travel, mount=mount)
        self._latest[station] = measurement
        while self._anchors and _motion(self._anchors[0].travel, travel) > _ANCHOR_REACH:
            self._anchors.popleft()
        anchors = [anchor for anchor in self._anchors if station in anchor.stations]
        if not anchors or abs(_motion(self._voted.get(station, OdometryState()), travel)) < _VOTE_SPACING:
            return
        self._voted[station] = travel

        # Where the robot is, from each anchor and under each reading: (anchors, readings, 3).
        steps = between([anchor.travel.pose for anchor in anchors], travel.pose)
        corrected = np.einsum("rij,aj->ari", _CORRECTIONS, steps)
        poses = compose(np.array([[anchor.pose] for anchor in anchors]), corrected)
        shares = self._shares(burst, *_direction(measurement, poses))
        reported = shares[:, :1]
        misread = shares[:, 1:]

        self._balance -= ((reported > _LEAST_SHARE) & (misread < _CLEARLY_LESS * reported)).sum(axis=0)
        self._satisfied = bool(self._balance.max() <= -_RULED_OUT)
        vetoes = misread < _CLEARLY_LESS * np.maximum(reported, _LEAST_SHARE)
        for anchor, row in zip(anchors, vetoes, strict=True):
            anchor.vetoes += row
        for index, reading in np.argwhere((misread > _LEAST_SHARE) & (reported < _CLEARLY_LESS * misread)):
            if self._is_on_peak(measurement, poses[index, reading + 1]):
                self._vote(anchors[index], reading, station, travel.time)

    def _vote(self, anchor: _Anchor, reading: int, station: str, time: float) -> None:
        votes = anchor.votes[reading]
        votes[station] += 1
        self._balance[reading] += 1
        convinced = sum(count >= _LEAST_VOTES for count in votes.values())
        is_unopposed = votes.total() > _VETO * anchor.vetoes[reading] and self._balance[reading] > 0
        if convinced >= _LEAST_STATIONS and is_unopposed and self._verdict is None:
            self._verdict = (time + self._hold, _MISREADINGS[reading][0])
            self._hold *= _HOLD_GROWTH

    def _is_on_peak(self, measurement: _Measurement, pose: Floats) -> bool:
        """Whether the burst comes mainly from where the station is seen from this pose."""
        azimuth, elevation = _direction(measurement, pose)
        shares = self._shares(measurement.burst, azimuth + _AZIMUTHS, elevation)
        return bool(shares[0] >= max(_LEAST_SHARE, _ON_PEAK * shares.max()))

    def _shares(self, burst: Burst, azimuth: Floats, elevation: Floats) -> Floats:
        """The share of the burst's power that comes from each direction: a Bartlett beamformer."""
        steering = self._array.steering(burst.wavelength, azimuth, elevation)
        power = np.vdot(burst.response, burst.response).real
        return np.abs(np.tensordot(burst.response.conj(), steering, 1)) ** 2 / (len(burst.response) * power)


def _direction(measurement: _Measurement, poses: Floats) -> tuple[Floats, Floats]:
    """Azimuth and elevation of the station in the array frame, from (..., 3) poses of the base frame."""
    x, y, height, yaw = measurement.mount
    arrays = compose(poses, [x, y, yaw])
    east = measurement.position[0] - arrays[..., 0]
    north = measurement.position[1] - arrays[..., 1]
    azimuth = np.arctan2(north, east) - arrays[..., 2]
    elevation = np.arctan2(measurement.position[2] - height, np.hypot(east, north))
    return azimuth, elevation


def _motion(start: OdometryState, end: OdometryState) -> float:
    return end.distance - start.distance + _TURN_RADIUS * (end.turned - start.turned)

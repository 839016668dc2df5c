"""Tests the odometry's axes against the bearings.

Odometry with z down agrees with itself, and so does odometry that drives backwards. But from a known pose, the stations
are then heard where a mirrored or turned path predicts them, and not where the reported one does.

Places and steps are complex numbers x + jy, in metres.
"""

import cmath
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..core.geometry import Complexes, Floats
from ..radio.array import AntennaArray
from ..radio.burst import Burst, energy_of
from .odometry import OdometryState

# Motion is the distance driven plus the angle turned.
_TURN_RADIUS = 3.0  # m that count as much as one radian of turning
_ANCHOR_SPACING = 3.0  # m of motion between anchors
_RECENT = 1.0  # m of motion within which a burst can confirm a pose, and after which another pose is tried
_ANCHOR_REACH = 12.0  # m of motion, over which the odometry's own drift is small
_VOTE_SPACING = 0.2  # m of motion between two bursts of a station; closer ones only repeat each other
_DISTINCT = 0.5  # m of motion between two readings' poses; the anchor's own error could favour either of closer ones
_STILL = 0.02  # m of motion; less is the noise of a parked robot's odometry
_PARKED_RETRY = 1.0  # s after which a parked robot's pose is tried again

_LEAST_SHARE = 0.5  # of a burst's power, that comes from the direction of a station in line of sight
_NOT_HEARD = 0.25  # likewise; a direction with less holds only echoes and sidelobes
_ON_PEAK = 0.85  # of the power in the strongest direction
_CLEARLY_LESS = 0.85  # ratio between the powers in a wrong direction and in the right one: 0.4 beamwidths apart
_AZIMUTHS = np.radians(np.arange(0, 360, 4))  # from the predicted one, among which the strongest is sought

_LEAST_STATIONS = 3  # that confirm a pose; two are explained as well by its mirror image
_LEAST_VOTERS = 2  # stations; one alone may be heard by an echo
_LEAST_VOTES = 2  # bursts of each station
_VETO = 4  # votes that one burst against the misreading cancels
_CERTAIN = 20  # net votes; so many against a misreading rule it out, and more for it are not counted


@dataclass(frozen=True, eq=False)
class _Misreading:
    """The true step is `factor` times the reported one, which is first mirrored left to right if `is_mirrored`."""

    text: str
    factor: complex = 1
    is_mirrored: bool = False


_AS_REPORTED = _Misreading("")
_Z_DOWN = _Misreading(
    "odometry axes: the bearings turn the other way than the odometry does; "
    "REP 103 wants z up and yaw counter-clockwise, which NED odometry breaks",
    is_mirrored=True,
)
_TURNED = (
    "odometry axes: the bearings show the robot moving {} where the odometry says forwards; "
    "REP 103 wants x forward; check the yaw of array.mount too"
)
_MISREADINGS = (
    _Z_DOWN,
    _Misreading(_TURNED.format("backwards"), factor=-1),
    _Misreading(_TURNED.format("left"), factor=1j),
    _Misreading(_TURNED.format("right"), factor=-1j),
)


class _Measurement(NamedTuple):
    position: Floats  # (3,) of the station in the map frame
    burst: Burst
    odometry: OdometryState


@dataclass(eq=False)
class _Anchor:
    """A pose that the estimator gave, and how the bursts since then have voted on each misreading."""

    place: complex
    yaw: float
    odometry: OdometryState
    stations: set[str] = field(default_factory=set)  # that were heard just where this pose predicts; only they vote
    votes: dict[_Misreading, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))  # by station
    vetoes: Counter[_Misreading] = field(default_factory=Counter)

    def moved(self, now: OdometryState, reading: _Misreading) -> tuple[complex, float]:
        """The robot's place and yaw in the map frame, if this reading of the odometry is the true one."""
        step = complex(now.x - self.odometry.x, now.y - self.odometry.y) * cmath.rect(1, -self.odometry.yaw)
        turn = now.yaw - self.odometry.yaw
        if reading.is_mirrored:
            step = step.conjugate()
            turn = -turn
        return self.place + reading.factor * step * cmath.rect(1, self.yaw), self.yaw + turn


class MotionCheck:
    """A misreading never comes and goes, as wheel slip does. So one that is ruled out is not tested again."""

    def __init__(self, array: AntennaArray, mount: Sequence[float]) -> None:
        """`mount` is x, y, z, yaw of the array in the base frame."""
        self._array = array
        self._mount_place = complex(mount[0], mount[1])
        self._mount_height = mount[2]
        self._mount_yaw = mount[3]
        # Of each misreading that is still possible: the votes for it, less those for the reported step.
        self._balance = dict.fromkeys(_MISREADINGS, 0)
        self.restart()

    def restart(self) -> None:
        """Forgets the poses and the fault."""
        self._anchors: deque[_Anchor] = deque()
        self._latest: dict[str, _Measurement] = {}  # of each station
        self._voted: dict[str, OdometryState] = {}  # the odometry at each station's latest vote
        self._last_try: OdometryState | None = None  # the odometry when a pose was last tried as an anchor
        self._shown: list[_Misreading] = []  # several may fit until the robot turns

    @property
    def fault(self) -> str | None:
        """The misreading that the bearings show best. It stands until as many bursts have voted against it."""
        return max(self._shown, key=self._balance.__getitem__).text if self._shown else None

    def add_pose(self, pose: Floats, odometry: OdometryState) -> None:
        if not self._balance or len(self._latest) < _LEAST_STATIONS or not self._is_anchor_due(odometry):
            return
        self._last_try = odometry
        anchor = _Anchor(place=complex(pose[0], pose[1]), yaw=float(pose[2]), odometry=odometry)
        for station, latest in self._latest.items():
            is_recent = _motion(latest.odometry, odometry) < _RECENT
            if is_recent and self._is_on_peak(latest, *anchor.moved(latest.odometry, _AS_REPORTED)):
                anchor.stations.add(station)
        if len(anchor.stations) < _LEAST_STATIONS:  # a wrong pose could pass for any misreading
            return
        if self._anchors and _motion(self._anchors[-1].odometry, odometry) < _STILL:
            self._anchors.pop()  # the robot may have been pushed meanwhile
        self._anchors.append(anchor)

    def add_burst(self, station: str, position: Floats, burst: Burst, odometry: OdometryState) -> None:
        """`position` is the station's in the map frame."""
        if not self._balance:
            return
        measurement = _Measurement(position=position, burst=burst, odometry=odometry)
        self._latest[station] = measurement
        if not self._anchors or not self._is_new(station, odometry):
            return
        self._voted[station] = odometry
        while self._anchors and _motion(self._anchors[0].odometry, odometry) > _ANCHOR_REACH:
            self._anchors.popleft()
        if anchors := [anchor for anchor in self._anchors if station in anchor.stations]:
            self._count_votes(anchors, station, measurement)
            self._drop_what_is_refuted()

    def _is_anchor_due(self, odometry: OdometryState) -> bool:
        if self._last_try is None:
            return True
        motion = _motion(self._last_try, odometry)
        if motion < _STILL:
            return odometry.time - self._last_try.time > _PARKED_RETRY
        has_succeeded = bool(self._anchors) and self._anchors[-1].odometry is self._last_try
        return motion >= (_ANCHOR_SPACING if has_succeeded else _RECENT)

    def _is_new(self, station: str, odometry: OdometryState) -> bool:
        """Whether the robot has moved enough since the station's last vote. Only turning tells of z down."""
        last = self._voted.get(station)
        if last is None:
            return True
        if len(self._balance) == 1 and _Z_DOWN in self._balance:
            return _TURN_RADIUS * abs(odometry.yaw - last.yaw) >= _VOTE_SPACING
        return _motion(last, odometry) >= _VOTE_SPACING

    def _count_votes(self, anchors: list[_Anchor], station: str, measurement: _Measurement) -> None:
        misreadings = list(self._balance)
        readings = [_AS_REPORTED, *misreadings]
        poses = [anchor.moved(measurement.odometry, reading) for anchor in anchors for reading in readings]
        places, yaws = map(np.array, zip(*poses, strict=True))
        shares = self._shares(measurement.burst, *self._direction(measurement.position, places, yaws))
        for anchor, (reported, *others) in zip(anchors, shares.reshape(len(anchors), -1).tolist(), strict=True):
            for misreading, share in zip(misreadings, others, strict=True):
                if reported > _LEAST_SHARE and share < _CLEARLY_LESS * reported:
                    self._balance[misreading] -= 1
                    anchor.vetoes[misreading] += 1
                elif share < _NOT_HEARD:  # the motion may be neither, as when the wheels slip
                    anchor.vetoes[misreading] += 1
                elif share > _LEAST_SHARE and reported < _CLEARLY_LESS * share:
                    self._vote_for(misreading, anchor, station, measurement)

    def _vote_for(self, misreading: _Misreading, anchor: _Anchor, station: str, measurement: _Measurement) -> None:
        place, yaw = anchor.moved(measurement.odometry, misreading)
        reported_place, reported_yaw = anchor.moved(measurement.odometry, _AS_REPORTED)
        difference = abs(place - reported_place) + _TURN_RADIUS * abs(yaw - reported_yaw)
        if difference < _DISTINCT or not self._is_on_peak(measurement, place, yaw):
            return
        votes = anchor.votes[misreading]
        votes[station] += 1
        self._balance[misreading] = min(self._balance[misreading] + 1, _CERTAIN)
        convinced_stations = sum(count >= _LEAST_VOTES for count in votes.values())
        is_unopposed = votes.total() > _VETO * anchor.vetoes[misreading] and self._balance[misreading] > 0
        if convinced_stations >= _LEAST_VOTERS and is_unopposed and misreading not in self._shown:
            self._shown.append(misreading)

    def _drop_what_is_refuted(self) -> None:
        self._shown = [misreading for misreading in self._shown if self._balance[misreading] > 0]
        self._balance = {misreading: votes for misreading, votes in self._balance.items() if votes > -_CERTAIN}

    def _is_on_peak(self, measurement: _Measurement, place: complex, yaw: float) -> bool:
        """Whether the burst comes mainly from where the station is seen from this pose."""
        azimuth, elevation = self._direction(measurement.position, place, yaw)
        shares = self._shares(measurement.burst, azimuth + _AZIMUTHS, elevation)
        return bool(shares[0] >= max(_LEAST_SHARE, _ON_PEAK * shares.max()))

    def _direction(self, station: Floats, places: Complexes | complex, yaws: Floats | float) -> tuple[Floats, Floats]:
        """Azimuth and elevation of a station in the array frame, from poses of the base frame."""
        in_base_frame = (complex(station[0], station[1]) - places) * np.exp(-1j * yaws)
        from_array = in_base_frame - self._mount_place
        azimuth = np.arctan2(from_array.imag, from_array.real) - self._mount_yaw
        return azimuth, np.arctan2(station[2] - self._mount_height, np.abs(from_array))

    def _shares(self, burst: Burst, azimuth: Floats, elevation: Floats) -> Floats:
        """The share of the burst's power that comes from each direction: a Bartlett beamformer."""
        outputs = burst.response.conj().dot(self._array.steering(burst.wavelength, azimuth, elevation))
        return np.abs(outputs) ** 2 / (len(burst.response) * energy_of(burst.response))


def _motion(start: OdometryState, end: OdometryState) -> float:
    return abs(end.distance - start.distance + _TURN_RADIUS * (end.turned - start.turned))

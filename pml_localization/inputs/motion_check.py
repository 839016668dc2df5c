"""Tests the odometry's axes and the map's unit against the bearings.

Odometry with z down agrees with itself, and so does a site in feet. But from a known pose, the stations are then heard
where a mirrored, turned or stretched path predicts them, and not where the reported one does.
"""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..core.geometry import Complexes, Floats, between, compose
from ..radio.array import AntennaArray
from ..radio.burst import Burst
from .odometry import Travel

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
_ANCHOR_SPACING = 1.5  # m of motion between anchors
_ANCHOR_REACH = 8.0  # m of motion, over which the odometry's own drift is small
_ANCHORS = 4
_LEAST_SHARE = 0.5  # of a burst's power, that comes from the direction of a station in line of sight
_ON_PEAK = 0.85  # of the power in the strongest direction
_CLEARLY_LESS = 0.5  # ratio between the powers in a wrong direction and in the right one
_LEAST_STATIONS = 3  # two are explained as well by the mirror image of the pose
_LEAST_VOTES = 2  # bursts of each station
_VETO = 4  # votes that one burst for the reported step cancels
_HOLD_TIME = 60.0  # s for which a verdict stands, so that a false one is not final
_AZIMUTHS = np.radians(np.arange(0, 360, 2))


@dataclass(eq=False)
class _Anchor:
    """A pose that the estimator gave, and how the bursts since then have voted on each misreading."""

    pose: Floats
    travel: Travel
    votes: list[Counter[str]] = field(default_factory=lambda: [Counter() for _ in _MISREADINGS])  # by station
    vetoes: Floats = field(default_factory=lambda: np.zeros(len(_MISREADINGS)))


class MotionCheck:
    def __init__(self, array: AntennaArray) -> None:
        self._array = array
        self._anchors: deque[_Anchor] = deque(maxlen=_ANCHORS)
        self._verdict: tuple[float, str] | None = None  # the odometry's time, and the text
        self._checked = Travel()

    def fault(self, now: Travel) -> str | None:
        """The misreading that the bearings have shown lately."""
        if self._verdict is None or now.time - self._verdict[0] > _HOLD_TIME:
            return None
        return self._verdict[1]

    def add_pose(self, pose: Floats, travel: Travel) -> None:
        if not self._anchors or _motion(self._anchors[-1].travel, travel) >= _ANCHOR_SPACING:
            self._anchors.append(_Anchor(pose=pose, travel=travel))

    def add_burst(self, station: str, position: Floats, burst: Burst, travel: Travel, mount: Sequence[float]) -> None:
        """`position` is the station's in the map frame, and `mount` is x, y, z, yaw of the array in the base frame."""
        while self._anchors and _motion(self._anchors[0].travel, travel) > _ANCHOR_REACH:
            self._anchors.popleft()
        is_parked = _motion(self._checked, travel) == 0
        self._checked = travel
        if not self._anchors or is_parked:
            return

        # Where the array is, from each anchor and under each reading: (anchors, readings, 3).
        steps = between([anchor.travel.pose for anchor in self._anchors], travel.pose)
        corrected = np.einsum("rij,aj->ari", _CORRECTIONS, steps)
        bases = compose(np.array([[anchor.pose] for anchor in self._anchors]), corrected)
        arrays = compose(bases, [mount[0], mount[1], mount[3]])
        east = position[0] - arrays[..., 0]
        north = position[1] - arrays[..., 1]
        azimuths = np.arctan2(north, east) - arrays[..., 2]
        elevations = np.arctan2(position[2] - mount[2], np.hypot(east, north))

        shares = _shares(self._array.steering(burst.wavelength, azimuths, elevations), burst.response)
        reported = shares[:, :1]
        misread = shares[:, 1:]
        vetoes = (reported > _LEAST_SHARE) & (misread < _CLEARLY_LESS * reported)
        for anchor, row in zip(self._anchors, vetoes, strict=True):
            anchor.vetoes += row
        for index, reading in np.argwhere((misread > _LEAST_SHARE) & (reported < _CLEARLY_LESS * misread)):
            scan = self._array.steering(burst.wavelength, _AZIMUTHS, elevations[index, reading + 1])
            if misread[index, reading] >= _ON_PEAK * _shares(scan, burst.response).max():
                self._vote(self._anchors[index], reading, station, travel.time)

    def _vote(self, anchor: _Anchor, reading: int, station: str, time: float) -> None:
        votes = anchor.votes[reading]
        votes[station] += 1
        convinced = sum(count >= _LEAST_VOTES for count in votes.values())
        if convinced >= _LEAST_STATIONS and votes.total() > _VETO * anchor.vetoes[reading]:
            self._verdict = (time, _MISREADINGS[reading][0])


def _motion(start: Travel, end: Travel) -> float:
    return end.distance - start.distance + _TURN_RADIUS * (end.turned - start.turned)


def _shares(steering: Complexes, response: Complexes) -> Floats:
    """The share of the response's power that comes from each direction of the (elements, ...) steering vectors."""
    power = np.vdot(response, response).real
    return np.abs(np.tensordot(response.conj(), steering, 1)) ** 2 / (len(response) * power)

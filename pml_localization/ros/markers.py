"""Draws the stations, the bearings and the live hypotheses for RViz."""

from collections.abc import Iterable, Mapping

import numpy as np
from geometry_msgs.msg import Point, Vector3
from numpy.typing import ArrayLike
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from ..config.site import Station
from ..core.geometry import Floats
from ..core.status import Scene
from .outgoing import header

_MOST_HYPOTHESES = 300  # each costs two Python messages
_HYPOTHESIS_LENGTH, _REJECTED_LENGTH = 0.6, 3.0  # m
_BLUE, _WHITE = ColorRGBA(r=0.2, g=0.5, b=1.0, a=1.0), ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
_GREEN, _RED = ColorRGBA(g=0.8, b=0.2, a=1.0), ColorRGBA(r=0.9, g=0.2, b=0.2, a=0.6)
_ORANGE = ColorRGBA(r=1.0, g=0.6, a=0.8)


def scene_markers(scene: Scene, stations: Mapping[str, Station], frame: str) -> MarkerArray:
    places = {name: np.array(station.position) for name, station in stations.items()}
    associated, rejected = [], []
    for name, bearings in scene.bearings.items():
        distance = np.linalg.norm((places[name] - bearings.origin)[:2])
        for path, azimuth in enumerate(bearings.azimuths):
            if path == bearings.direct:
                associated += _stroke(bearings.origin, azimuth, float(distance), places[name][2])
            else:
                rejected += _stroke(bearings.origin, azimuth, _REJECTED_LENGTH, bearings.origin[2])
    likeliest = scene.hypotheses[np.argsort(-scene.weights)[:_MOST_HYPOTHESES]]
    hypotheses = [end for x, y, yaw in likeliest for end in _stroke(np.array([x, y, 0]), yaw, _HYPOTHESIS_LENGTH, 0)]
    markers = [
        _marker("stations", Marker.SPHERE_LIST, 0.5, _BLUE, places.values()),
        _marker("associated bearings", Marker.LINE_LIST, 0.05, _GREEN, associated),
        _marker("rejected bearings", Marker.LINE_LIST, 0.03, _RED, rejected),
        _marker("hypotheses", Marker.LINE_LIST, 0.08, _ORANGE, hypotheses),
        *(_label(number, name, place) for number, (name, place) in enumerate(places.items())),
    ]
    for marker in markers:
        marker.header = header(0, frame)  # a zero stamp makes RViz use the latest transform
    return MarkerArray(markers=markers)


def _stroke(start: Floats, azimuth: float, length: float, end_height: float) -> list[Floats]:
    return [start, np.array([start[0] + length * np.cos(azimuth), start[1] + length * np.sin(azimuth), end_height])]


def _marker(name: str, shape: int, size: float, colour: ColorRGBA, points: Iterable[ArrayLike]) -> Marker:
    scale = Vector3(x=size) if shape == Marker.LINE_LIST else Vector3(x=size, y=size, z=size)
    marker = Marker(ns=name, type=shape, scale=scale, color=colour, points=[_point(point) for point in points])
    marker.action = Marker.ADD if marker.points else Marker.DELETE  # RViz takes an empty list for an error
    return marker


def _label(number: int, text: str, place: Floats) -> Marker:
    marker = Marker(ns="station names", id=number, type=Marker.TEXT_VIEW_FACING, text=text, color=_WHITE)
    marker.scale.z = 0.6
    marker.pose.position = _point(np.add(place, (0, 0, 0.7)))
    return marker


def _point(point: ArrayLike) -> Point:
    x, y, z = np.asarray(point, float).tolist()
    return Point(x=x, y=y, z=z)

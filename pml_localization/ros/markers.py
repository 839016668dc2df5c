"""Draws the stations, the bearings, the reflections and the live hypotheses for RViz."""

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
_HYPOTHESIS_LENGTH = 0.6  # m
_REJECTED_LENGTH = 3.0  # m
_LABEL_SIZE = 0.6  # m
_LABEL_HEIGHT = 0.7  # m above the station

_BLUE = ColorRGBA(r=0.2, g=0.5, b=1.0, a=1.0)
_CYAN = ColorRGBA(g=0.8, b=0.9, a=0.8)
_GREEN = ColorRGBA(g=0.8, b=0.2, a=1.0)
_ORANGE = ColorRGBA(r=1.0, g=0.6, a=0.8)
_RED = ColorRGBA(r=0.9, g=0.2, b=0.2, a=0.6)
_WHITE = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)


def scene_markers(scene: Scene, stations: Mapping[str, Station], frame: str) -> MarkerArray:
    places = {name: np.array(station.position) for name, station in stations.items()}
    # Each list holds the two ends of each of its lines.
    associated: list[Floats] = []
    rejected: list[Floats] = []
    reflected: list[Floats] = []
    for name, bearings in scene.bearings.items():
        station = places[name]
        distance = float(np.linalg.norm((station - bearings.origin)[:2]))
        for path, azimuth in enumerate(bearings.azimuths):
            if path == bearings.direct:
                associated += _line(bearings.origin, azimuth, length=distance, end_height=station[2])
            else:
                rejected += _line(bearings.origin, azimuth, length=_REJECTED_LENGTH, end_height=bearings.origin[2])
        for point_on_wall in bearings.reflections:
            reflected += [station, point_on_wall, point_on_wall, bearings.origin]

    hypotheses: list[Floats] = []
    likeliest = np.argsort(-scene.weights)[:_MOST_HYPOTHESES]
    for x, y, yaw in scene.hypotheses[likeliest]:
        hypotheses += _line(np.array([x, y, 0]), yaw, length=_HYPOTHESIS_LENGTH, end_height=0)

    markers = [
        _marker("stations", Marker.SPHERE_LIST, places.values(), size=0.5, colour=_BLUE),
        _marker("associated bearings", Marker.LINE_LIST, associated, size=0.05, colour=_GREEN),
        _marker("rejected bearings", Marker.LINE_LIST, rejected, size=0.03, colour=_RED),
        _marker("reflections", Marker.LINE_LIST, reflected, size=0.04, colour=_CYAN),
        _marker("hypotheses", Marker.LINE_LIST, hypotheses, size=0.08, colour=_ORANGE),
        *(_label(number, name, place) for number, (name, place) in enumerate(places.items())),
    ]
    for marker in markers:
        marker.header = header(0, frame)  # a zero stamp makes RViz use the latest transform
    return MarkerArray(markers=markers)


def _line(start: Floats, azimuth: float, *, length: float, end_height: float) -> list[Floats]:
    end = np.array([start[0] + length * np.cos(azimuth), start[1] + length * np.sin(azimuth), end_height])
    return [start, end]


def _marker(name: str, shape: int, points: Iterable[ArrayLike], *, size: float, colour: ColorRGBA) -> Marker:
    scale = Vector3(x=size) if shape == Marker.LINE_LIST else Vector3(x=size, y=size, z=size)
    marker = Marker(ns=name, type=shape, scale=scale, color=colour, points=[_point(point) for point in points])
    marker.action = Marker.ADD if marker.points else Marker.DELETE  # RViz takes an empty list for an error
    return marker


def _label(number: int, text: str, place: Floats) -> Marker:
    marker = Marker(ns="station names", id=number, type=Marker.TEXT_VIEW_FACING, text=text, color=_WHITE)
    marker.scale.z = _LABEL_SIZE
    marker.pose.position = _point(np.add(place, (0, 0, _LABEL_HEIGHT)))
    return marker


def _point(point: ArrayLike) -> Point:
    x, y, z = np.asarray(point, float).tolist()
    return Point(x=x, y=y, z=z)

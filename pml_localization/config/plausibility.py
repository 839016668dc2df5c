"""Finds a site file that is valid, but in the wrong units or datum.

What no real site looks like is refused, since it would give confident wrong poses. What is only unusual is warned of.
"""

import logging
import math

import numpy as np

from ..core import limits
from ..core.geometry import Floats
from ..errors import ConfigError
from .array_layout import element_positions, element_spacing
from .site import ArraySettings, Config

_log = logging.getLogger(__name__)

_WIDEST_SPACING = 2.0  # m; half a wavelength at 75 MHz, below which no array fits on a robot
_UNUSUAL_MOUNT = 8.0  # m from the base frame, which is a lorry's length
_IMPOSSIBLE_MOUNT = 20.0  # m
_IMPOSSIBLE_YAW = 10.0  # rad
_IMPOSSIBLE_EXTENT = 0.1  # m between the stations; in degrees, that is a site of 7 km or more
_UNUSUAL_EXTENT = 1.0  # m
_UNUSUAL_HEIGHT = 15.0  # m of the lowest station, on a site that is no wider than twice that height
_IMPOSSIBLE_HEIGHT = 100.0  # m of the lowest station
_UNUSUAL_DEPTH = 1.0  # m below the floor, of the highest station
_UNUSUAL_RANGE = 1000.0  # m from the robot's start to the nearest station
_IMPOSSIBLE_RANGE = 20_000.0  # m; beyond the horizon

# Mistakes in the site file that only a drive can show.
FEET_PER_METRE = 3.2808
SITE_IN_FEET = "the site is about three times as large as the odometry makes it; give the stations in metres, not feet"
MIRRORED_SITE = (
    "the bearings fit the mirror image of the site; check that the stations' x and y are not swapped "
    "(if y is north, x is east), and that the array's elements are not numbered the other way round"
)


def check_plausibility(config: Config) -> None:
    places = np.array([station.position for station in config.stations.values()])
    extent = float(np.ptp(places[:, :2], axis=0).max())
    _check_array(config.array)
    _check_extent(extent)
    _check_heights(places[:, 2], extent)
    if extent > limits.SEARCH_SIDE:
        _log.warning(
            "the stations are up to %.0f m apart: check that all are in metres, not in centimetres or millimetres, "
            "and share one origin",
            extent,
        )
    if config.search_area is not None:
        _check_range("search_area", np.reshape(config.search_area, (2, 2)), places)
    if config.initial_pose.position is not None:
        _check_range("initial_pose.position", np.reshape(config.initial_pose.position, (2, 1)), places)


def _report(text: str, refuse: bool) -> None:
    if refuse:
        raise ConfigError(text)
    _log.warning("%s", text)


def _check_array(array: ArraySettings) -> None:
    spacing = element_spacing(element_positions(array))
    if spacing > _WIDEST_SPACING:
        key = next(name for name in ("positions", "radius", "spacing") if getattr(array, name) is not None)
        _log.warning("array.%s puts the elements %g m apart: if it is in millimetres, divide it by 1000", key, spacing)
    if array.mount is None:
        return
    *place, yaw = array.mount
    if abs(yaw) > math.tau:
        text = f"array.mount has a yaw of {yaw:g} rad: if it is in degrees, write {math.radians(yaw):.4f}"
        _report(text, refuse=abs(yaw) >= _IMPOSSIBLE_YAW)
    distance = math.hypot(*place)
    if distance > _UNUSUAL_MOUNT:
        text = f"array.mount is {distance:.0f} m from the base frame: give it in metres, not in centimetres or inches"
        _report(text, refuse=distance > _IMPOSSIBLE_MOUNT)


def _check_extent(extent: float) -> None:
    if 0 < extent < _UNUSUAL_EXTENT:
        text = (
            f"the stations are all within {extent:.2g} m of each other: if they are in degrees of latitude and "
            "longitude, or in kilometres, give them in metres in the map frame, such as UTM"
        )
        _report(text, refuse=extent < _IMPOSSIBLE_EXTENT)


def _check_heights(heights: Floats, extent: float) -> None:
    lowest = float(np.abs(heights).min())
    if lowest > _IMPOSSIBLE_HEIGHT or (extent > 0 and lowest > max(_UNUSUAL_HEIGHT, extent / 2)):
        text = (
            f"every station is {lowest:.0f} m or more from the floor: z is the height in metres above the robot's "
            "floor, not an altitude above the sea, an Earth-centred coordinate, centimetres or millimetres"
        )
        _report(text, refuse=lowest > _IMPOSSIBLE_HEIGHT)
    elif heights.max() < -_UNUSUAL_DEPTH:
        _log.warning("every station is below the floor: the map frame has z up, and x, y, z are east, north, up")


def _check_range(key: str, bounds: Floats, places: Floats) -> None:
    """`bounds` has a row for x and one for y."""
    nearest_points = np.clip(places[:, :2], bounds.min(axis=1), bounds.max(axis=1))
    distance = float(np.linalg.norm(places[:, :2] - nearest_points, axis=1).min())
    if distance > _UNUSUAL_RANGE:
        text = (
            f"{key} is {distance / 1000:.1f} km from the nearest station: "
            "give both in metres, from the same origin and datum"
        )
        _report(text, refuse=distance > _IMPOSSIBLE_RANGE)

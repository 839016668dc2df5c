"""The picture of `replay --plot`: the route, the stations, the floor plan, and ellipses that should hold the truth."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..config.site import Config
from ..core.geometry import compose
from ..core.messages import SECOND, PoseEstimate
from ..errors import ConfigError
from ..world.floor_plan import read_floor_plan

_log = logging.getLogger(__name__)

_ELLIPSES = 40  # more would hide the route
_CHI_SQUARE_95 = 5.99  # with two degrees of freedom
_ELLIPSE_POINTS = 49
_GAP = 2 * SECOND  # without a pose, across which no line is drawn


def draw(path: Path, poses: Sequence[PoseEstimate], config: Config) -> None:
    figure = Figure(figsize=(8, 6), layout="constrained")
    axes = figure.subplots()
    if config.floor_plan:
        _draw_floor_plan(axes, config.floor_plan)
    if poses:
        route = np.array([(pose.x, pose.y) for pose in poses])
        intervals = np.diff([pose.stamp_ns for pose in poses])
        after_gaps = np.flatnonzero(np.abs(intervals) > _GAP) + 1
        with_breaks = np.insert(route, after_gaps, np.nan, axis=0)
        axes.plot(*with_breaks.T, linewidth=1, label="route")
        axes.plot(*route[0], "o", color="C0", label="first pose")
        stride = math.ceil(len(poses) / _ELLIPSES)
        outlines = [_ellipse(pose) for pose in poses[::stride]]
        axes.plot(*np.hstack(outlines), color="C1", linewidth=0.8, label="95 % ellipse")
    places = np.array([station.position[:2] for station in config.stations.values()])
    axes.plot(*places.T, "k^", label="station")
    for name, place in zip(config.stations, places, strict=True):
        axes.annotate(name, place, xytext=(5, 5), textcoords="offset points", parse_math=False)
    axes.set(xlabel="x (m)", ylabel="y (m)", title=f"{config.estimator}: {len(poses)} poses")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.1)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncol=4, frameon=False)  # clear of the site
    figure.savefig(path, dpi=150)


def _draw_floor_plan(axes: Axes, file: str) -> None:
    try:
        plan = read_floor_plan(file)
    except ConfigError as error:
        _log.warning("The plot has no walls: %s", error)
        return
    rows, columns = np.nonzero(plan.occupied)
    centres = (np.column_stack([columns, rows]) + 0.5) * plan.resolution
    x, y, _ = compose(plan.origin, np.column_stack([centres, np.zeros(len(centres))])).T
    axes.plot(x, y, "s", color="0.6", markersize=1, rasterized=True)


def _ellipse(pose: PoseEstimate) -> np.ndarray:
    """(2, points) outline, which ends in NaN so that several can be drawn as one line."""
    variances, principal_axes = np.linalg.eigh(pose.covariance[:2, :2])
    angles = np.append(np.linspace(0, 2 * np.pi, _ELLIPSE_POINTS), np.nan)
    radii = np.sqrt(_CHI_SQUARE_95 * np.maximum(variances, 0))
    circle = np.array([np.cos(angles), np.sin(angles)])
    return (principal_axes * radii) @ circle + [[pose.x], [pose.y]]

"""The picture of `coverage`: stations in line of sight, and the expected error."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from ..core.geometry import Floats
from .survey import Coverage, Survey

_SIGHT_COLOURS = ["#d7191c", "#fdae61", "#ffffbf", "#abd9e9", "#2c7bb6"]  # for none to four or more stations
_ERROR_TICKS = [0.05, 0.1, 0.2, 0.5, 1, 2]  # m
_PANEL_WIDTH = 6.0  # inches
_BORDER = 0.04  # share of the site that is left blank around it


def draw(path: Path, survey: Survey, present: Coverage, proposed: Mapping[str, Floats], error_limit: float) -> None:
    """One row for the stations that there are, and one with the proposed ones too."""
    rows: list[tuple[Coverage, Mapping[str, Floats]]] = [(present, {})] if survey.stations else []
    if proposed:
        rows.append((present + survey.coverage(proposed.values()), proposed))
    floor = survey.floor
    low = floor.origin - floor.spacing / 2
    high = low + floor.spacing * np.array(floor.drivable.shape[::-1])
    panel_height = _PANEL_WIDTH * np.clip((high[1] - low[1]) / (high[0] - low[0]), 0.4, 1.4)
    figure = Figure(figsize=(2.3 * _PANEL_WIDTH, len(rows) * (panel_height + 0.7)), layout="constrained")
    extent = (low[0], high[0], low[1], high[1])

    for (left, right), (coverage, added) in zip(figure.subplots(len(rows), 2, squeeze=False), rows, strict=True):
        suffix = f", with {len(added)} more" if added else ""
        steps = BoundaryNorm(np.arange(6) - 0.5, len(_SIGHT_COLOURS))
        counts = floor.image(np.minimum(coverage.in_sight, 4))
        image = left.imshow(counts, origin="lower", extent=extent, cmap=ListedColormap(_SIGHT_COLOURS), norm=steps)
        figure.colorbar(image, ax=left, shrink=0.8).set_ticks(range(5), labels=["0", "1", "2", "3", "4+"])
        left.set_title(f"Stations in line of sight{suffix}")

        errors = survey.errors(coverage)
        scale = LogNorm(_ERROR_TICKS[0], _ERROR_TICKS[-1])
        image = right.imshow(floor.image(errors), origin="lower", extent=extent, cmap="RdYlBu_r", norm=scale)
        bar = figure.colorbar(image, ax=right, shrink=0.8, extend="both")
        bar.set_ticks(_ERROR_TICKS, labels=[f"{tick:g} m" for tick in _ERROR_TICKS])
        right.set_title(f"Expected error{suffix}: {100 * np.mean(errors < error_limit):.0f} % under {error_limit:g} m")

        shown = np.vstack([low, high, *(place[:2] for place in [*survey.stations.values(), *added.values()])])
        border = _BORDER * np.ptp(shown, axis=0).max()
        for axes in (left, right):
            _draw_walls(axes, survey)
            _draw_stations(axes, survey.stations, colour="black")
            _draw_stations(axes, added, colour="lime")
            axes.set_xlim(shown[:, 0].min() - border, shown[:, 0].max() + border)
            axes.set_ylim(shown[:, 1].min() - border, shown[:, 1].max() + border)
            axes.set(xlabel="x (m)", ylabel="y (m)")
    figure.savefig(path, dpi=110)


def _draw_walls(axes: Axes, survey: Survey) -> None:
    """Those that reach down to the array, since a roof would hide everything."""
    corners = survey.site.walls.corners()
    standing = corners[corners[..., 2].min(axis=1) <= survey.floor.height, :, :2]
    outlines = [points[ConvexHull(points - points[0], qhull_options="QJ").vertices] for points in standing]
    axes.add_collection(PolyCollection(outlines, facecolors="0.55", edgecolors="0.2", linewidths=0.6))


def _draw_stations(axes: Axes, stations: Mapping[str, Floats], colour: str) -> None:
    for name, (x, y, _) in stations.items():
        axes.plot(x, y, "^", color=colour, markeredgecolor="black", markersize=9)
        label = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
        axes.annotate(name, (x, y), xytext=(6, 6), textcoords="offset points", bbox=label, parse_math=False)

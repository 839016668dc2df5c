"""The picture of `coverage`: stations in line of sight, and the expected error."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from scipy.spatial import ConvexHull

from ..core.geometry import Floats, Indices
from .floor import Floor
from .predictor import Coverage, Predictor

_COUNT_LABELS = ["0", "1", "2", "3", "4+"]  # stations in line of sight
_COUNT_COLOURS = ["#d7191c", "#fdae61", "#ffffbf", "#abd9e9", "#2c7bb6"]
_ERROR_TICKS = [0.05, 0.1, 0.2, 0.5, 1, 2]  # m
_PANEL_WIDTH = 6.0  # inches
_FIGURE_WIDTH = 13.8  # inches; two panels with their colour bars
_LABEL_HEIGHT = 0.7  # inches for a panel's title and axis
_PANEL_SHAPES = (0.4, 1.4)  # the least and the most height over width
_BORDER = 0.04  # share of the site that is left blank around it


def draw(
    path: Path, predictor: Predictor, present: Coverage, proposed: Mapping[str, Floats], error_limit: float
) -> None:
    """One row for the stations that there are, and one with the proposed ones too."""
    rows: list[tuple[Coverage, Mapping[str, Floats]]] = [(present, {})] if predictor.stations else []
    if proposed:
        rows.append((present + predictor.coverage(proposed.values()), proposed))
    low, high = _corners(predictor.floor)
    width, depth = high - low
    panel_height = _PANEL_WIDTH * np.clip(depth / width, *_PANEL_SHAPES)
    figure = Figure(figsize=(_FIGURE_WIDTH, len(rows) * (panel_height + _LABEL_HEIGHT)), layout="constrained")

    for (left, right), (coverage, added) in zip(figure.subplots(len(rows), 2, squeeze=False), rows, strict=True):
        suffix = f", with {len(added)} more" if added else ""
        _draw_line_of_sight(left, predictor.floor, coverage.line_of_sight)
        left.set_title(f"Stations in line of sight{suffix}")

        errors = predictor.errors(coverage)
        _draw_errors(right, predictor.floor, errors)
        right.set_title(f"Expected error{suffix}: {100 * np.mean(errors < error_limit):.0f} % under {error_limit:g} m")

        shown = np.vstack([low, high, *(place[:2] for place in [*predictor.stations.values(), *added.values()])])
        border = _BORDER * np.ptp(shown, axis=0).max()
        for axes in (left, right):
            _draw_walls(axes, predictor)
            _draw_stations(axes, predictor.stations, colour="black")
            _draw_stations(axes, added, colour="lime")
            axes.set_xlim(shown[:, 0].min() - border, shown[:, 0].max() + border)
            axes.set_ylim(shown[:, 1].min() - border, shown[:, 1].max() + border)
            axes.set(xlabel="x (m)", ylabel="y (m)")
    figure.savefig(path, dpi=110)


def _corners(floor: Floor) -> tuple[Floats, Floats]:
    """x, y of the grid's lower left and upper right corners."""
    rows, columns = floor.drivable.shape
    low = floor.origin - floor.spacing / 2
    return low, low + floor.spacing * np.array([columns, rows])


def _draw_values(axes: Axes, floor: Floor, values: np.ndarray, colours: Colormap | str, scale: Normalize) -> AxesImage:
    (west, south), (east, north) = _corners(floor)
    return axes.imshow(floor.image(values), origin="lower", extent=(west, east, south, north), cmap=colours, norm=scale)


def _draw_line_of_sight(axes: Axes, floor: Floor, counts: Indices) -> None:
    levels = len(_COUNT_LABELS)
    steps = BoundaryNorm(np.arange(levels + 1) - 0.5, levels)
    image = _draw_values(axes, floor, np.minimum(counts, levels - 1), ListedColormap(_COUNT_COLOURS), steps)
    bar = axes.figure.colorbar(image, ax=axes, shrink=0.8)
    bar.set_ticks(range(levels), labels=_COUNT_LABELS)


def _draw_errors(axes: Axes, floor: Floor, errors: Floats) -> None:
    image = _draw_values(axes, floor, errors, "RdYlBu_r", LogNorm(_ERROR_TICKS[0], _ERROR_TICKS[-1]))
    bar = axes.figure.colorbar(image, ax=axes, shrink=0.8, extend="both")
    bar.set_ticks(_ERROR_TICKS, labels=[f"{tick:g} m" for tick in _ERROR_TICKS])


def _draw_walls(axes: Axes, predictor: Predictor) -> None:
    """Those that reach down to the array, since a roof would hide everything."""
    corners = predictor.site.walls.corners()
    standing = corners[corners[..., 2].min(axis=1) <= predictor.floor.height, :, :2]
    outlines = [points[ConvexHull(points - points[0], qhull_options="QJ").vertices] for points in standing]
    axes.add_collection(PolyCollection(outlines, facecolors="0.55", edgecolors="0.2", linewidths=0.6))


def _draw_stations(axes: Axes, stations: Mapping[str, Floats], colour: str) -> None:
    for name, (x, y, _) in stations.items():
        axes.plot(x, y, "^", color=colour, markeredgecolor="black", markersize=9)
        label = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
        axes.annotate(name, (x, y), xytext=(6, 6), textcoords="offset points", bbox=label, parse_math=False)

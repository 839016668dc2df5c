"""Covers the samples of a flat surface with a few rectangles, and leaves its openings open."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..core.geometry import Floats

SAMPLES_TO_CELL = 4  # along each side of a cell of the grid that the samples are counted in
SMALLEST_AREA = 0.3  # m²; less hides nothing, since the first Fresnel zone is as large
_MOST_CELLS = (400, 40)  # along the surface and across it
_FILLED = 0.3  # share of a cell that the surface must cover


def cover(points: Floats, spacing: float, smallest_cell: float = 0.0) -> Iterator[tuple[Floats, Floats]]:
    """The low and the high corner of rectangles that cover the (n, 2) samples, `spacing` apart; largest first."""
    origin = points.min(axis=0)
    extent = np.maximum(np.ptp(points, axis=0), spacing)
    shape = np.clip(extent // max(SAMPLES_TO_CELL * spacing, smallest_cell), 1, _MOST_CELLS).astype(int)
    cell = extent / shape
    cells = np.minimum((points - origin) // cell, shape - 1).astype(int)
    counts = np.bincount(cells[:, 0] * shape[1] + cells[:, 1], minlength=shape.prod()).reshape(shape)
    filled = counts * spacing**2 >= _FILLED * cell.prod()
    filled = _without_pinholes(filled)
    while filled.any():
        start, stop = _largest_rectangle(filled)
        if np.prod((stop - start) * cell) < SMALLEST_AREA:
            return
        filled[start[0] : stop[0], start[1] : stop[1]] = False
        yield origin + start * cell, origin + stop * cell


def _without_pinholes(filled: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Sampling leaves single cells empty. The padding keeps the closing from eating into the rim."""
    padded = np.pad(filled, 2, mode="edge")
    return ndimage.binary_closing(padded, np.ones((2, 2)))[2:-2, 2:-2]


def _largest_rectangle(filled: NDArray[np.bool_]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The first cell of the largest rectangle of filled cells, and the one past its last."""
    rows = np.arange(1, len(filled) + 1)[:, None]
    best_area = 0
    fits = filled  # where a strip of the current width starts
    for width in range(1, filled.shape[1] + 1):
        lengths = rows - np.maximum.accumulate(np.where(fits, 0, rows), axis=0)  # of the stack that ends in each row
        row, column = np.unravel_index(lengths.argmax(), lengths.shape)
        if lengths[row, column] * width > best_area:
            best_area = lengths[row, column] * width
            start = np.array([row + 1 - lengths[row, column], column])
            stop = np.array([row + 1, column + width])
        fits = fits[:, :-1] & fits[:, 1:]
    return start, stop

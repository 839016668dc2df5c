"""The picture of `inspect`: from where each station's power came, over time."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..core.geometry import Floats
from ..core.messages import SECOND
from ..inputs.snapshot_intake import StationBurst
from ..radio.array import AntennaArray

_COLUMNS = 600  # of time, at the most
_NARROWEST_COLUMN = 0.25  # s; holds a burst or two at the usual rates
_MOST_STATIONS = 12  # those heard most often
_DEPTH = 12  # dB under each column's peak; a beamformer's sidelobes lie there
_BEARINGS = np.arange(-179.5, 180)  # degrees; the middle of each row


def draw(path: Path, stations: dict[str, list[StationBurst]], array: AntennaArray, yaw: float) -> None:
    most_heard = sorted(stations, key=lambda name: len(stations[name]), reverse=True)
    names = sorted(most_heard[:_MOST_STATIONS])
    start_ns = min(stations[name][0].stamp_ns for name in names)
    end_ns = max(stations[name][-1].stamp_ns for name in names)
    width = max((end_ns - start_ns) / SECOND / _COLUMNS, _NARROWEST_COLUMN)
    columns = int((end_ns - start_ns) / SECOND / width) + 1
    figure = Figure(figsize=(10, 1 + 2 * len(names)), layout="constrained")
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, names, strict=True):
        burst_columns = [int((each.stamp_ns - start_ns) / SECOND / width) for each in stations[name]]
        spectrum = _spectrum(stations[name], burst_columns, columns, array, yaw)
        extent = (0, columns * width, -180, 180)
        image = axes.imshow(spectrum, origin="lower", aspect="auto", extent=extent, vmin=-_DEPTH, vmax=0)
        axes.set(ylabel="bearing (°)", yticks=range(-180, 181, 90))
        axes.set_title(name, loc="left", parse_math=False)
    panels[-1].set_xlabel("time (s)")
    figure.colorbar(image, ax=panels, label="dB from the strongest direction; white where nothing was heard", aspect=40)
    figure.savefig(path, dpi=120)


def _spectrum(
    heard: list[StationBurst], burst_columns: list[int], columns: int, array: AntennaArray, yaw: float
) -> Floats:
    """(bearings, columns) of a Bartlett beamformer, in the base frame."""
    wavelength = float(np.median([each.burst.wavelength for each in heard]))
    beams = array.steering(wavelength, np.radians(_BEARINGS) - yaw).conj()
    total = np.zeros((columns, len(_BEARINGS)))
    for each, column in zip(heard, burst_columns, strict=True):
        total[column] += np.abs(each.burst.response @ beams) ** 2
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(10 * np.log10(total.T / total.max(axis=1)))

"""A study's results as a table, a CSV file and plots."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..config.site import ESTIMATORS
from ..core.geometry import Floats
from .runner import Result, rmse

_BOUND = "bound"


def summary(name: str, result: Result) -> str:
    """Errors in metres over the settled part of the drive."""
    settled = result.settled
    lines = [
        f"{name}: {_trial_count(result)}, from {result.times[settled][0]:.1f} s on",
        f"  {'':20}{'RMSE':>8}{'median':>8}{'published':>11}{'its RMSE':>10}",
    ]
    for row, estimator in enumerate(result.estimators):
        errors = result.errors[:, row, settled]
        overall = rmse(errors, axis=None)
        median = np.nanmedian(errors) if np.isfinite(errors).any() else np.nan
        share = result.published[:, row, settled].mean()
        of_published = rmse(result.published_errors[:, row, settled], axis=None)
        figures = f"{overall:8.3f}{median:8.3f}{share:11.0%}{of_published:10.3f}"
        lines.append(f"  {estimator:20}" + figures.replace("nan", "  -"))
    lines.append(f"  {_BOUND:20}{np.sqrt(result.bound[:, settled].mean()):8.3f}")
    return "\n".join(lines)


def write_csv(path: Path, results: Mapping[str, Result]) -> None:
    with path.open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["experiment", "estimator", "t", "rmse", "published", "published_rmse"])
        for name, result in results.items():
            for estimator, columns in _curves(result).items():
                for values in zip(result.times, *columns, strict=True):
                    cells = ["" if np.isnan(value) else f"{value:.5g}" for value in values]
                    table.writerow([name, estimator, *cells])


def write_plot(path: Path, name: str, result: Result) -> None:
    from matplotlib.figure import Figure  # slow to import, and the trials can start without it

    figure = Figure(figsize=(7.5, 3.6), layout="constrained")
    axes = figure.subplots()
    for estimator, curve in zip(result.estimators, rmse(result.errors), strict=True):
        axes.semilogy(result.times, curve, color=f"C{ESTIMATORS.index(estimator)}", label=estimator)
    axes.semilogy(result.times, _bound_rmse(result), "k--", linewidth=1, label="Cramér-Rao bound")
    title = f"{name}, {_trial_count(result)}"
    axes.set(xlabel="time (s)", ylabel="position RMSE (m)", title=title, xlim=(0, result.times[-1]))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    figure.savefig(path, dpi=100)


def _trial_count(result: Result) -> str:
    count = len(result.errors)
    return "1 trial" if count == 1 else f"{count} trials"


def _curves(result: Result) -> dict[str, list[Floats]]:
    """For each estimator and the bound, over time: the RMSE, the share of poses that are published, and their RMSE."""
    curves = {}
    for row, estimator in enumerate(result.estimators):
        share = result.published[:, row].mean(axis=0)
        curves[estimator] = [rmse(result.errors[:, row]), share, rmse(result.published_errors[:, row])]
    blank = np.full(len(result.times), np.nan)
    curves[_BOUND] = [_bound_rmse(result), blank, blank]
    return curves


def _bound_rmse(result: Result) -> Floats:
    return np.sqrt(result.bound.mean(axis=0))

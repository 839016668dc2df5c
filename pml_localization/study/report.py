"""A study's results as a table, a CSV file and plots."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..config.site import ESTIMATORS
from ..core.geometry import Floats
from .runner import Result, rmse

_BOUND = "bound"


def summary(name: str, result: Result) -> str:
    """Errors in metres over the settled part of the drive."""
    part = np.s_[..., result.settled]
    lines = [
        f"{name}: {len(result.errors)} trials, from {result.times[result.settled][0]:.1f} s on",
        f"  {'':20}{'RMSE':>8}{'median':>8}{'published':>11}{'its RMSE':>10}",
    ]
    for row, estimator in enumerate(result.estimators):
        errors, share = result.errors[part][:, row], result.published[part][:, row].mean()
        median = np.nanmedian(errors) if np.isfinite(errors).any() else np.nan
        figures = rmse(errors, (0, 1)), median, share, rmse(result.published_errors[part][:, row], (0, 1))
        lines.append("  {:20}{:8.3f}{:8.3f}{:11.0%}{:10.3f}".format(estimator, *figures).replace("nan", "  -"))
    return "\n".join([*lines, f"  {_BOUND:20}{np.sqrt(result.bound[part].mean()):8.3f}"])


def write_csv(path: Path, results: Mapping[str, Result]) -> None:
    with path.open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["experiment", "estimator", "t", "rmse", "published", "published_rmse"])
        for name, result in results.items():
            curves = np.stack([rmse(result.errors), result.published.mean(0), rmse(result.published_errors)], axis=-1)
            least = np.pad(_least(result)[:, None], [(0, 0), (0, 2)], constant_values=np.nan)
            for estimator, curve in zip([*result.estimators, _BOUND], [*curves, least], strict=True):
                for row in np.column_stack([result.times, curve]):
                    table.writerow([name, estimator, *("" if np.isnan(value) else f"{value:.5g}" for value in row)])


def write_plot(path: Path, name: str, result: Result) -> None:
    figure = Figure(figsize=(7.5, 3.6), layout="constrained")
    axes = figure.subplots()
    for estimator, curve in zip(result.estimators, rmse(result.errors), strict=True):
        axes.semilogy(result.times, curve, color=f"C{ESTIMATORS.index(estimator)}", label=estimator)
    axes.semilogy(result.times, _least(result), "k--", linewidth=1, label="Cramér-Rao bound")
    title = f"{name}, {len(result.errors)} trials"
    axes.set(xlabel="time (s)", ylabel="position RMSE (m)", title=title, xlim=(0, result.times[-1]))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    figure.savefig(path, dpi=100)


def _least(result: Result) -> Floats:
    return np.sqrt(result.bound.mean(axis=0))

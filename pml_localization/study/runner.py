"""Runs an experiment's trials on several cores, and averages them."""

import multiprocessing
import signal
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from tqdm import tqdm

from ..core.geometry import Floats
from .experiments import Experiment
from .trial import Trial, run_trial, scored_times

SETTLED = 5 / 8  # share of a drive after which it counts in the summary: the paper's last three seconds


@dataclass(frozen=True, eq=False)
class Result:
    """One experiment."""

    estimators: Sequence[str]
    times: Floats  # (times,)
    errors: Floats  # (trials, estimators, times), as in a `Trial`
    published: Floats  # (trials, estimators, times)
    bound: Floats  # (trials, times)

    @property
    def settled(self) -> slice:
        return slice(int(SETTLED * len(self.times)), None)

    @property
    def published_errors(self) -> Floats:
        return np.where(self.published, self.errors, np.nan)


def rmse(errors: Floats, axis: int | tuple[int, ...] = 0) -> Floats:
    """Of the errors that are not NaN; NaN where all are."""
    with np.errstate(invalid="ignore"):
        return np.sqrt(np.nansum(errors**2, axis) / np.isfinite(errors).sum(axis))


def run_study(
    experiments: Mapping[str, Experiment], estimators: Sequence[str], trials: int, jobs: int
) -> Iterator[tuple[str, Result]]:
    """Trial n has seed n, so the results do not depend on `jobs`."""
    tasks = [(experiment, seed, estimators) for experiment in experiments.values() for seed in range(trials)]
    # Ctrl-C reaches every process of the terminal. The workers leave it to this one, which ends them.
    quiet = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
    with (
        multiprocessing.get_context("spawn").Pool(min(jobs, len(tasks)), **quiet) as pool,  # type: ignore[arg-type]
        tqdm(pool.imap(_run, tasks), total=len(tasks), unit="trial", disable=None, leave=False) as progress,
    ):
        finished = iter(progress)
        for name, experiment in experiments.items():
            done = [(each.errors, each.published, each.bound) for each in islice(finished, trials)]
            yield name, Result(estimators, scored_times(experiment(0)), *map(np.array, zip(*done, strict=True)))


def _run(task: tuple[Experiment, int, Sequence[str]]) -> Trial:
    experiment, seed, estimators = task
    return run_trial(experiment(seed), estimators)

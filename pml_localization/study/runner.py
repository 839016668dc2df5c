"""Runs an experiment's trials on several cores, and averages them."""

import multiprocessing
import signal
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

import numpy as np
from tqdm import tqdm

from ..core.geometry import Floats
from ..estimators.tracking.site_model import PlannedSite
from .experiments import Experiment
from .trial import Trial, run_trial, scored_times, traced_floor_plan

SETTLED = 5 / 8  # share of a drive after which it counts in the summary: the paper's last three seconds


@dataclass(frozen=True, eq=False)
class _Task:
    """One trial, as it is sent to a worker."""

    experiment: Experiment
    seed: int
    estimators: Sequence[str]
    floor_plan: PlannedSite | None

    def run(self) -> Trial:
        return run_trial(self.experiment(self.seed), self.estimators, self.floor_plan)


@dataclass(frozen=True, eq=False)
class Result:
    """One experiment."""

    estimators: Sequence[str]
    times: Floats  # (times,)
    errors: Floats  # (trials, estimators, times), as in a `Trial`
    published: Floats  # (trials, estimators, times)
    bound: Floats  # (trials, times)

    @classmethod
    def of(cls, trials: Sequence[Trial], estimators: Sequence[str], times: Floats) -> "Result":
        return cls(
            estimators=estimators,
            times=times,
            errors=np.array([trial.errors for trial in trials]),
            published=np.array([trial.published for trial in trials]),
            bound=np.array([trial.bound for trial in trials]),
        )

    @property
    def settled(self) -> slice:
        """The times that count in the summary."""
        return slice(int(SETTLED * len(self.times)), None)

    @property
    def published_errors(self) -> Floats:
        return np.where(self.published, self.errors, np.nan)


def rmse(errors: Floats, axis: int | None = 0) -> Floats:
    """Of the errors that are not NaN; NaN where all are."""
    with np.errstate(invalid="ignore"):
        return np.sqrt(np.nansum(errors**2, axis) / np.isfinite(errors).sum(axis))


def run_study(
    experiments: Mapping[str, Experiment], estimators: Sequence[str], trials: int, jobs: int
) -> Iterator[tuple[str, Result]]:
    """Trial n has seed n, so the results do not depend on `jobs`."""
    tasks = []
    for experiment in experiments.values():
        floor_plan = traced_floor_plan(experiment(0).config, estimators)
        for seed in range(trials):
            tasks.append(_Task(experiment=experiment, seed=seed, estimators=estimators, floor_plan=floor_plan))
    with (
        _running(tasks, jobs) as outcomes,
        tqdm(outcomes, total=len(tasks), unit="trial", disable=None, leave=False) as progress,
    ):
        finished = iter(progress)
        for name, experiment in experiments.items():
            own_trials = list(islice(finished, trials))
            yield name, Result.of(own_trials, estimators, times=scored_times(experiment(0)))


@contextmanager
def _running(tasks: Sequence[_Task], jobs: int) -> Iterator[Iterator[Trial]]:
    """The tasks' trials, in their order."""
    workers = min(jobs, len(tasks))
    if workers == 1:
        yield map(_Task.run, tasks)
        return
    with multiprocessing.get_context("spawn").Pool(workers, initializer=_ignore_interrupts) as pool:
        yield pool.imap(_Task.run, tasks)


def _ignore_interrupts() -> None:
    """Ctrl-C reaches every process of the terminal. The workers leave it to their parent, which ends them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

"""`pml-localization study`: RMSE over time for each estimator, beside the Cramér-Rao bound."""

import argparse
import logging
import os
from pathlib import Path

from tqdm import tqdm

from ..config.site import ESTIMATORS
from ..errors import InputError
from ..recordings.output import replacing
from ..simulation.scenarios import Site
from ..study import fading, report
from ..study.experiments import PAPER, Experiment, one_lap
from ..study.runner import run_study
from . import options

_log = logging.getLogger(__name__)

_PAPER_TRIALS = 200  # as in the paper
_SITE_TRIALS = 10  # a lap is long, and its walls are the same every time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output",
        type=Path,
        default="study",
        metavar="FOLDER",
        help="where rmse.csv and the plots go (default: %(default)s)",
    )
    parser.add_argument(
        "--experiment", action="append", choices=PAPER, metavar="NAME", help=f"run only this one of {', '.join(PAPER)}"
    )
    parser.add_argument(
        "--estimator",
        action="append",
        choices=ESTIMATORS,
        metavar="NAME",
        help="run only this estimator (default: all, or your site's own)",
    )
    parser.add_argument(
        "--trials",
        type=options.positive(int),
        metavar="N",
        help=f"trials of each experiment (default: {_PAPER_TRIALS}, or {_SITE_TRIALS} on your site)",
    )
    parser.add_argument(
        "--jobs", type=options.positive(int), metavar="N", help="processes (default: one for each core)"
    )
    options.add_config_arguments(parser, "your own site and simulation.route, in place of the paper's", required=False)
    parser.add_argument(
        "--burst-length",
        type=options.positive(float),
        default=fading.BURST_LENGTH,
        metavar="SECONDS",
        help="duration of your bursts, for the fading check (default: %(default)g)",
    )
    parser.add_argument(
        "--bandwidth",
        type=options.positive(float),
        default=fading.BANDWIDTH,
        metavar="HZ",
        help="one-sided bandwidth of your signal, for the fading check (default: %(default)g)",
    )
    parser.add_argument(
        "--delay-spread",
        type=options.positive(float),
        default=fading.DELAY_SPREAD,
        metavar="SECONDS",
        help="delay spread of your site, for the fading check (default: %(default)g)",
    )


def run(arguments: argparse.Namespace) -> int:
    experiments = _experiments(arguments)
    first_experiment = next(iter(experiments.values()))
    drive = first_experiment(0)
    for warning in fading.fading_warnings(drive, arguments.burst_length, arguments.bandwidth, arguments.delay_spread):
        _log.warning("%s", warning)

    # The paper's estimators search a grid, which is slow over a whole site.
    usual_estimators = [drive.config.estimator] if arguments.config else ESTIMATORS
    estimators = list(dict.fromkeys(arguments.estimator or usual_estimators))
    trials = arguments.trials or (_SITE_TRIALS if arguments.config else _PAPER_TRIALS)
    jobs = arguments.jobs or _usable_cores()

    arguments.output.mkdir(parents=True, exist_ok=True)
    results = {}
    with replacing(arguments.output / "rmse.csv") as table:
        for name, result in run_study(experiments, estimators, trials, jobs):
            results[name] = result
            tqdm.write(report.summary(name, result))
            with replacing(arguments.output / f"{name}.png") as plot:
                report.write_plot(plot, name, result)
        report.write_csv(table, results)
    _log.info("Wrote rmse.csv and the plots to %s", arguments.output)
    return 0


def _experiments(arguments: argparse.Namespace) -> dict[str, Experiment]:
    if not arguments.config:
        return {name: PAPER[name] for name in arguments.experiment or PAPER}
    if arguments.experiment:
        raise InputError("give either --experiment, for the paper's, or --config, for your own site")
    site = Site.from_parameters(options.read_settings(arguments))
    lap = one_lap(site)
    site.report(_log)
    return {"site": lap}


def _usable_cores() -> int:
    """A container or `taskset` may allow fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1

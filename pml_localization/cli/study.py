"""`pml-localization study`: RMSE over time for each estimator, beside the least that is possible."""

import argparse
import logging
import os
from pathlib import Path

from tqdm import tqdm

from ..config.site import ESTIMATORS
from ..errors import InputError
from ..recordings.output import replacing
from ..study import fading, report
from ..study.experiments import PAPER, own_site
from ..study.runner import run_study
from . import options

_log = logging.getLogger(__name__)

_PAPER_TRIALS = 200
_SITE_TRIALS = 10  # a lap is long, and its walls are the same every time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    count = options.positive(int)
    amount = options.positive(float)
    add("--output", type=Path, default="study", metavar="FOLDER", help="for rmse.csv and plots (default: %(default)s)")
    add("--experiment", action="append", choices=PAPER, metavar="NAME", help=f"only these of {', '.join(PAPER)}")
    add("--estimator", action="append", choices=ESTIMATORS, metavar="NAME", help="default: all, or your site's own")
    add("--trials", type=count, metavar="N", help=f"of each (default: {_PAPER_TRIALS}, or {_SITE_TRIALS} on your site)")
    add("--jobs", type=count, metavar="N", help="processes (default: one for each core)")
    options.add_config_arguments(parser, "your own site and simulation.route, in place of the paper's", required=False)
    check = "for the fading check (default: %(default)g)"
    add("--burst-length", type=amount, default=fading.BURST_LENGTH, metavar="SECONDS", help=f"your signal's, {check}")
    add("--bandwidth", type=amount, default=fading.BANDWIDTH, metavar="HZ", help=f"your signal's, one-sided, {check}")
    add("--delay-spread", type=amount, default=fading.DELAY_SPREAD, metavar="SECONDS", help=f"your site's, {check}")


def run(arguments: argparse.Namespace) -> int:
    if arguments.config and arguments.experiment:
        raise InputError("give either --experiment, for the paper's, or --config, for your own site")
    if arguments.config:
        experiments = {"site": own_site(options.read_settings(arguments))}
        trials = _SITE_TRIALS
    else:
        experiments = {name: PAPER[name] for name in arguments.experiment or PAPER}
        trials = _PAPER_TRIALS
    drive = next(iter(experiments.values()))(0)
    for warning in fading.fading_warnings(drive, arguments.burst_length, arguments.bandwidth, arguments.delay_spread):
        _log.warning("%s", warning)
    usual = [drive.config.estimator] if arguments.config else ESTIMATORS  # a grid search of a whole site is slow
    estimators = list(dict.fromkeys(arguments.estimator or usual))
    arguments.output.mkdir(parents=True, exist_ok=True)
    results = {}
    with replacing(arguments.output / "rmse.csv") as table:
        jobs = arguments.jobs or os.cpu_count() or 1
        for name, result in run_study(experiments, estimators, arguments.trials or trials, jobs):
            results[name] = result
            tqdm.write(report.summary(name, result))
            with replacing(arguments.output / f"{name}.png") as plot:
                report.write_plot(plot, name, result)
        report.write_csv(table, results)
    _log.info("Wrote rmse.csv and the plots to %s", arguments.output)
    return 0

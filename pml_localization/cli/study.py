"""`pml-localization study`: RMSE over time for each estimator, beside the least that is possible."""

import argparse
import logging
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from ..config.site import ESTIMATORS, Config
from ..errors import ConfigError, InputError
from ..localizer import Localizer
from ..recordings.output import replacing
from ..study import fading, report
from ..study.experiments import PAPER, own_site
from ..study.runner import run_study
from . import options

_log = logging.getLogger(__name__)

_PAPER_TRIALS = 200
_SITE_TRIALS = 10  # a lap is long, and its walls are the same every time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, count, amount = parser.add_argument, options.positive(int), options.positive(float)
    add("--output", type=Path, default="study", metavar="FOLDER", help="for rmse.csv and plots (default: %(default)s)")
    add("--experiment", action="append", choices=PAPER, metavar="NAME", help=f"only these of {', '.join(PAPER)}")
    add("--estimator", action="append", choices=ESTIMATORS, metavar="NAME", help="only these estimators")
    add("--trials", type=count, metavar="N", help=f"of each (default: {_PAPER_TRIALS}, or {_SITE_TRIALS} on your site)")
    add("--jobs", type=count, metavar="N", help="processes (default: one for each core)")
    options.add_config_arguments(parser, "your own site and simulation.route, in place of the paper's", required=False)
    for flag, default, unit, meaning in [
        ("--burst-length", fading.BURST_LENGTH, "SECONDS", "of your signal"),
        ("--bandwidth", fading.BANDWIDTH, "HZ", "of your signal, one-sided"),
        ("--delay-spread", fading.DELAY_SPREAD, "SECONDS", "of your site"),
    ]:
        add(
            flag,
            type=amount,
            default=default,
            metavar=unit,
            help=f"{meaning}, for the fading check (default: {default:g})",
        )


def run(arguments: argparse.Namespace) -> int:
    if arguments.config and arguments.experiment:
        raise InputError("give either --experiment, for the paper's, or --config, for your own site")
    if arguments.config:
        experiments, trials = {"site": own_site(options.read_settings(arguments))}, _SITE_TRIALS
    else:
        experiments, trials = {name: PAPER[name] for name in arguments.experiment or PAPER}, _PAPER_TRIALS
    drive = next(iter(experiments.values()))(0)
    for warning in fading.fading_warnings(drive, arguments.burst_length, arguments.bandwidth, arguments.delay_spread):
        _log.warning("%s", warning)
    estimators = _usable(dict.fromkeys(arguments.estimator or ESTIMATORS), drive.config)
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


def _usable(estimators: Iterable[str], config: Config) -> list[str]:
    """A site may be too large for the published grid search and still suit the default estimator."""
    usable, refusals = [], {}
    for name in estimators:
        try:
            Localizer(replace(config, estimator=name))
            usable.append(name)
        except ConfigError as error:
            refusals[name] = error
    if not usable:
        raise next(iter(refusals.values()))
    for name, refusal in refusals.items():
        _log.warning("%s is left out: %s", name, refusal)
    return usable

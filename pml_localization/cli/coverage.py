"""`pml-localization coverage`: line of sight and expected error over a site's floor, and places for more stations."""

import argparse
import logging
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from tqdm import tqdm

from ..core.geometry import Floats
from ..coverage.placement import propose
from ..coverage.plot import draw
from ..coverage.survey import Coverage, Survey
from ..errors import InputError
from ..recordings.output import refuse_overwriting, replacing
from ..world.floor_plan import image_file
from . import options

_log = logging.getLogger(__name__)

_MOST_ADDED = 50  # stations; a third of the places that are tried
_FEWEST_STATIONS = 3  # whose bearings give both position and heading
_STATION_HEIGHT = 2.5  # m; above people and most furniture


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config_arguments(parser, "the array, the stations, and floor_plan or world")
    parser.add_argument(
        "--output", type=Path, default="coverage.png", metavar="IMAGE", help="the picture (default: %(default)s)"
    )
    parser.add_argument(
        "--error",
        type=options.positive(float),
        default=0.3,
        metavar="METRES",
        help="print the share of the floor where the expected error is below this (default: %(default)g)",
    )
    parser.add_argument(
        "--add",
        type=options.positive(int),
        metavar="N",
        help=f"propose places for N more stations, up to {_MOST_ADDED}",
    )
    parser.add_argument(
        "--height",
        type=options.positive(float),
        metavar="METRES",
        help=f"of the proposed stations (default: the median of the others, or {_STATION_HEIGHT:g})",
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.output.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"--output {arguments.output}: give a name that ends in .png, .svg or .pdf")
    if arguments.add and arguments.add > _MOST_ADDED:
        raise InputError(f"--add {arguments.add}: the limit is {_MOST_ADDED}")
    parameters = options.read_settings(arguments)
    with replacing(arguments.output) as picture:
        survey = Survey(parameters)
        if not survey.stations and not arguments.add:
            raise InputError("the site has no station: list some under stations, or let --add N propose them")
        if survey.site.config.floor_plan:
            refuse_overwriting(arguments.output, image_file(survey.site.config.floor_plan))
        survey.site.report(_log)
        present = survey.coverage(_progress(np.array(list(survey.stations.values())), "Stations"))
        if survey.stations:
            _print_shares(f"With the {len(survey.stations)} present", survey, present, arguments.error)
        proposed = _proposals(survey, present, arguments) if arguments.add else {}
        if proposed:
            together = present + survey.coverage(proposed.values())
            _print_shares(f"With {len(proposed)} more", survey, together, arguments.error)
            _print_site_lines(proposed, has_section=any(key.startswith("stations.") for key in parameters))
        if len(survey.stations) + len(proposed) < _FEWEST_STATIONS:
            _log.warning("Expect more error than this: the prediction takes the heading from three or more stations")
        draw(picture, survey, present, proposed, arguments.error)
    _log.info("Wrote %s", arguments.output)
    return 0


def _proposals(survey: Survey, present: Coverage, arguments: argparse.Namespace) -> dict[str, Floats]:
    heights = [place[2] for place in survey.stations.values()] or [_STATION_HEIGHT]
    height = arguments.height or float(np.median(heights))
    places = propose(survey, present, arguments.add, height, lambda places: _progress(places, "Trying places"))
    names = (name for number in count(1) if (name := f"new_{number}") not in survey.stations)
    return dict(zip(names, places, strict=False))


def _progress(places: Floats, description: str) -> Iterable[Floats]:
    return tqdm(places, desc=description, unit="place", leave=False, disable=None)


def _print_shares(title: str, survey: Survey, coverage: Coverage, error_limit: float) -> None:
    errors = survey.errors(coverage)
    under_limit = 100 * np.mean(errors < error_limit)
    with_three = 100 * np.mean(coverage.line_of_sight >= 3)
    with_none = 100 * np.mean(coverage.line_of_sight == 0)
    print(
        f"{title}: {under_limit:.0f} % of the floor is under {error_limit:g} m, "
        f"and the median is {np.median(errors):.2f} m. "
        f"{with_three:.0f} % has three or more stations in line of sight, and {with_none:.0f} % has none."
    )


def _print_site_lines(proposed: Mapping[str, Floats], has_section: bool) -> None:
    """Indented as in a file that starts with `/**:` and `ros__parameters:`."""
    print(f"Paste into the site file, under {'stations' if has_section else 'ros__parameters'}:")
    if not has_section:
        print("    stations:")
    for name, (x, y, z) in proposed.items():
        print(f"      {name}: {{position: [{x:.2f}, {y:.2f}, {z:.2f}]}}")

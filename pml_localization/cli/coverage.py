"""`pml-localization coverage`: line of sight and expected error over a site's floor, and places for more stations."""

import argparse
import logging
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ..core.geometry import Floats
from ..coverage.placement import propose
from ..coverage.plot import draw
from ..coverage.predictor import Coverage, Predictor
from ..errors import InputError
from ..recordings.output import replacing
from . import options, pictures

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
        help=f"height of the proposed stations (default: the median of the others, or {_STATION_HEIGHT:g})",
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.add and arguments.add > _MOST_ADDED:
        raise InputError(f"--add {arguments.add}: the limit is {_MOST_ADDED}")
    parameters = options.read_settings(arguments)
    with replacing(arguments.output) as picture:
        predictor = Predictor(parameters)
        if not predictor.stations and not arguments.add:
            raise InputError("the site has no station: list some under stations, or let --add N propose them")
        pictures.check_picture_name("--output", arguments.output, predictor.site.config.floor_plan)
        predictor.site.report(_log)

        present = predictor.coverage(_progress(np.array(list(predictor.stations.values())), "Stations"))
        if predictor.stations:
            _print_shares(f"With the {len(predictor.stations)} present", predictor, present, arguments.error)

        proposed = _proposals(predictor, present, arguments) if arguments.add else {}
        if proposed:
            together = present + predictor.coverage(proposed.values())
            _print_shares(f"With {len(proposed)} more", predictor, together, arguments.error)
            _print_site_lines(proposed, has_section=any(key.startswith("stations.") for key in parameters))

        if len(predictor.stations) + len(proposed) < _FEWEST_STATIONS:
            _log.warning("Expect more error than this: the prediction takes the heading from three or more stations")
        draw(picture, predictor, present, proposed, arguments.error)
    _log.info("Wrote %s", arguments.output)
    return 0


def _proposals(predictor: Predictor, present: Coverage, arguments: argparse.Namespace) -> dict[str, Floats]:
    heights = [place[2] for place in predictor.stations.values()] or [_STATION_HEIGHT]
    height = arguments.height or float(np.median(heights))
    places = propose(predictor, present, arguments.add, height, lambda places: _progress(places, "Trying places"))
    names = (name for number in count(1) if (name := f"new_{number}") not in predictor.stations)
    return dict(zip(names, places, strict=False))


def _progress(places: Floats, description: str) -> Iterable[Floats]:
    return tqdm(places, desc=description, unit="place", leave=False, disable=None)


def _print_shares(title: str, predictor: Predictor, coverage: Coverage, error_limit: float) -> None:
    errors = predictor.errors(coverage)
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

"""Arguments that several commands share. It needs no library for bags, since some commands read none."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..config.parameter_file import read_parameters


def positive(kind: Callable[[str], float]) -> Callable[[str], float]:
    """An argument type for numbers above zero."""

    def number(text: str) -> float:
        if not 0 < (value := kind(text)) < math.inf:
            raise argparse.ArgumentTypeError(f"{text} is not a positive number")
        return value

    return number


def add_config_arguments(parser: argparse.ArgumentParser, meaning: str = "the site", required: bool = True) -> None:
    parser.add_argument(
        "--config",
        type=Path,
        action="append",
        required=required,
        metavar="YAML",
        help=f"a ROS 2 parameter file with {meaning}; under the same heading, later ones override earlier ones",
    )
    parser.add_argument(
        "--node",
        default="localizer",
        metavar="NAME",
        help="whose parameters and topics to take where there are several, such as /robot1/localizer",
    )


def add_bag_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", type=Path, metavar="BAG", help="a ROS 2 bag: its folder, or one .mcap or .db3 file")
    add_config_arguments(parser)
    parser.add_argument("--snapshot-topic", metavar="TOPIC", help="which snapshots to read, when the bag has several")
    parser.add_argument("--odometry-topic", metavar="TOPIC", help="which odometry to read, when the bag has several")


def read_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    node = arguments.node
    return read_parameters(arguments.config, f"/{node.strip('/')}" if "/" in node else node)


def namespace(name: str) -> str:
    """Of a node or topic, with no slash at the end."""
    return f"/{name.lstrip('/')}".rpartition("/")[0]

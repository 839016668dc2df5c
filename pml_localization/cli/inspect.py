"""`pml-localization inspect`: what a bag's radio heard, and whether its clocks agree."""

import argparse
import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ..config.reader import config_from
from ..core.geometry import LIGHT_SPEED, Floats, wrap
from ..core.messages import SECOND
from ..errors import InputError
from ..inputs.conversion import stamp_ns
from ..inputs.snapshot_intake import StationBurst
from ..radio.array import AntennaArray
from ..radio.paths import PathFinder
from ..radio.receiver import Receiver, channel_levels
from ..recordings.bag import Bag
from ..recordings.bursts import read_bursts
from ..recordings.odometry import read_odometry
from ..recordings.output import replacing
from . import bag_contents, options, pictures, spectrum_plot

_log = logging.getLogger(__name__)

_BEARING_BURSTS = 5  # at each end of the bag; enough to outvote a stray one
_SILENT_LEVEL = 1e-10  # is shown for a channel of zeros, as -100 dB
_CLOCK_SLACK = 1.0  # s between the delays of snapshots and odometry; more than any receiver's frame


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bag_arguments(parser)
    parser.add_argument(
        "--plot",
        type=Path,
        default=Path("spectrum.png"),
        metavar="IMAGE",
        help="the picture of each station's angular spectrum over time (default: spectrum.png)",
    )


def run(arguments: argparse.Namespace) -> int:
    parameters = options.read_settings(arguments)
    config = config_from(parameters)
    pictures.check_picture_name("--plot", arguments.plot, config.floor_plan)
    receiver = Receiver(config)
    with Bag(arguments.bag) as bag, replacing(arguments.plot) as picture:
        snapshots = bag_contents.snapshot_topic(bag, arguments)
        odometry = bag_contents.odometry_topic(bag, arguments, parameters)

        mount = bag_contents.with_mount(config, bag, snapshots, parameters, odometry).array.mount
        yaw = mount[3] if mount else 0.0
        warnings = _print_clocks(bag, snapshots, odometry, config.clock_offset)
        if odometry:
            findings = read_odometry(bag, odometry, bag_contents.robot_frames(bag, snapshots, parameters)).findings
            warnings += [*findings.all_warnings(), *findings.suspicions.values()]

        bursts = read_bursts(bag, snapshots, config, receiver)
        if not bursts.heard:
            raise InputError(f"{snapshots} has no usable snapshot: {bursts.describe_dropped()}")
        stations = {name: [each for each in bursts.heard if each.station == name] for name in config.stations}
        if silent := [name for name, heard in stations.items() if not heard]:
            warnings.append(f"never heard: {', '.join(silent)}")
        stations = {name: heard for name, heard in stations.items() if heard}
        _print_stations(stations, receiver.array, yaw)
        _print_channels(bursts.heard)
        spectrum_plot.draw(picture, stations, receiver.array, yaw)
    print(f"\nThe angular spectrum is in {arguments.plot}.")
    warnings += receiver.warnings()
    if bursts.dropped:
        warnings.append(f"dropped: {bursts.describe_dropped()}")
    for warning in warnings:
        _log.warning("%s", warning)
    return 0


def _print_table(rows: Iterable[Sequence[object]]) -> None:
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for name, *rest in cells:
        figures = [cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True)]
        print(name.ljust(widths[0]), *figures, sep="  ")
    print()


def _rate(stamps_ns: Sequence[int] | np.ndarray) -> str:
    span = np.ptp(stamps_ns) / SECOND
    return f"{(len(stamps_ns) - 1) / span:.1f} Hz" if span else "-"


def _print_clocks(bag: Bag, snapshots: str, odometry: str | None, clock_offset: float) -> list[str]:
    """Prints each topic's rate and delay, and returns the warnings about them."""
    times: dict[str, list[tuple[int, int]]] = {}
    for topic, received_ns, message in bag.messages([snapshots, odometry] if odometry else [snapshots]):
        stamp = stamp_ns(message.header.stamp) if hasattr(message, "header") else received_ns
        times.setdefault(topic, []).append((stamp, received_ns))
    rows = [["topic", "messages", "rate", "longest pause", "first stamp", "recorded after stamp"]]
    delays = {}
    for topic, pairs in sorted(times.items()):
        stamps, received = np.transpose(pairs)
        delays[topic] = np.median(received - stamps) / SECOND
        pause = np.diff(received).max(initial=0) / SECOND
        figures = [f"{pause:.2f} s", f"{stamps[0] / SECOND:.3f} s", f"{delays[topic]:+.3f} s"]
        rows.append([topic, str(len(pairs)), _rate(received), *figures])
    _print_table(rows)

    if odometry not in delays:
        return ["no odometry: the bag has none, and the localizer needs it"]
    offset = delays[odometry] - delays.get(snapshots, delays[odometry])
    if abs(offset - clock_offset) > _CLOCK_SLACK:
        return [f"clocks differ: snapshots are stamped {offset:+.3f} s from the odometry that was recorded with them"]
    return []


def _print_stations(stations: dict[str, list[StationBurst]], array: AntennaArray, yaw: float) -> None:
    rows = [["station", "snapshots", "rate", "carrier", "level", "signal/noise", "first bearing", "last bearing"]]
    for name, heard in stations.items():
        carrier = LIGHT_SPEED / np.median([each.burst.wavelength for each in heard])
        levels = 10 * np.log10([each.burst.power for each in heard])
        noise = 10 * np.log10([each.burst.noise for each in heard])
        rows.append(
            [
                name,
                str(len(heard)),
                _rate([each.stamp_ns for each in heard]),
                f"{carrier / 1e6:.3f} MHz",
                "{:.0f} to {:.0f} dB".format(*np.percentile(levels, [5, 95])),
                f"{np.median(levels - noise):.0f} dB",
                *(_bearing(part, array, yaw) for part in (heard[:_BEARING_BURSTS], heard[-_BEARING_BURSTS:])),
            ]
        )
    _print_table(rows)


def _bearing(heard: list[StationBurst], array: AntennaArray, yaw: float) -> str:
    """Of the strongest path, counter-clockwise from the robot's front. A line cannot tell its two sides apart."""
    finder = PathFinder(array)
    directions: Floats = np.array([finder.find(each.burst).directions[0] for each in heard])
    distances = np.abs(wrap(directions[:, None] - directions)).sum(axis=1)
    typical = directions[distances.argmin()]  # the median, also across the wrap
    azimuths = np.atleast_1d(array.azimuth_of(typical, side=np.array([-1, 1])))
    return " or ".join(f"{np.degrees(wrap(azimuth + yaw)):+.0f}°" for azimuth in azimuths)


def _print_channels(heard: list[StationBurst]) -> None:
    levels = channel_levels([each.burst.response for each in heard])
    decibels = 10 * np.log10(np.maximum(levels, _SILENT_LEVEL))
    print("Each channel against the mean, in dB:", *(f"{level:+.1f}" for level in decibels))

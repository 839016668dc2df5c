"""`pml-localization convert`: a SigMF recording as a bag of snapshots."""

import argparse
import heapq
import logging
import time
from collections.abc import Iterable, Iterator
from itertools import chain
from operator import attrgetter
from pathlib import Path

from tqdm import tqdm

from ..config.reader import build
from ..config.sdr import DriverConfig
from ..core.messages import SECOND, OdometryPose, Snapshot
from ..errors import InputError
from ..inputs.conversion import odometry_from
from ..radio.array import AntennaArray
from ..recordings.bag import Bag
from ..recordings.bag_writer import write_bag
from ..recordings.message_types import ODOMETRY
from ..sdr.driver import Driver
from ..sdr.recording import SigmfSource
from .options import add_config_arguments, read_settings

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="SIGMF", help="a SigMF recording, archive or collection")
    add_config_arguments(parser, "the array and the stations' signals")
    parser.set_defaults(node="sdr_driver")
    parser.add_argument("--output", type=Path, required=True, metavar="BAG", help="the folder of the new bag")
    parser.add_argument("--odometry", type=Path, metavar="BAG", help="a bag whose odometry to add, for replay")
    parser.add_argument("--odometry-topic", metavar="TOPIC", help="when that bag has several")


def run(arguments: argparse.Namespace) -> int:
    config = build(DriverConfig, read_settings(arguments))
    odometry = _read_odometry(arguments.odometry, arguments.odometry_topic) if arguments.odometry else []
    start_ns = odometry[0].stamp_ns if odometry else time.time_ns()
    source = SigmfSource(arguments.recording, config.sdr, len(AntennaArray.from_settings(config.array)), start_ns)
    driver = Driver(config, source, timer=lambda: 0.0)  # with time at a standstill, no warning is forgotten
    if not source.dated:
        _log.warning("the recording has no core:datetime, so it starts %s", "with the odometry" if odometry else "now")
    snapshots = _snapshots(driver, source)
    if (first := next(snapshots, None)) is None:
        advice = driver.status().warnings or ["check the stations' frequency, bandwidth or pilots"]
        raise InputError(f"no station was heard in {arguments.recording}. {'. '.join(advice)}")
    if odometry and not odometry[0].stamp_ns - 60 * SECOND < first.stamp_ns < odometry[-1].stamp_ns:
        _log.warning(
            "the clocks differ: the snapshots start at %.3f s, and the odometry at %.3f s",
            first.stamp_ns / SECOND,
            start_ns / SECOND,
        )
    messages: Iterable[Snapshot | OdometryPose]
    messages = heapq.merge(odometry, chain([first], snapshots), key=attrgetter("stamp_ns"))
    write_bag(arguments.output, messages, config.sdr.frame_id)
    for warning in driver.status().warnings:
        _log.warning("%s", warning)
    print(", ".join(f"{driver.counts[f'snapshots of {name}']} snapshots of {name}" for name in config.stations))
    return 0


def _read_odometry(path: Path, chosen: str | None) -> list[OdometryPose]:
    with Bag(path) as bag:
        topic = bag.find_topic([ODOMETRY], "odom", "--odometry-topic", chosen)
        poses = (odometry_from(message) for _, _, message in bag.messages([topic]))
        return [pose for pose in poses if pose.stamp_ns > 0]


def _snapshots(driver: Driver, source: SigmfSource) -> Iterator[Snapshot]:
    with tqdm(total=source.length, unit="S", unit_scale=True, leave=False, disable=None) as progress:
        while not driver.ended:
            yield from driver.step()
            progress.update(source.position - progress.n)

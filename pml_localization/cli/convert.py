"""`pml-localization convert`: a SigMF recording as a bag of snapshots."""

import argparse
import heapq
import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain
from operator import attrgetter
from pathlib import Path

from tqdm import tqdm

from ..config.reader import build
from ..config.sdr import DriverConfig
from ..core.messages import SECOND, Snapshot
from ..errors import InputError
from ..inputs.conversion import stamp_ns
from ..radio.array import AntennaArray
from ..recordings.bag import Bag
from ..recordings.bag_writer import BagMessage, write_bag
from ..recordings.message_types import ODOMETRY, TRANSFORMS
from ..sdr.driver import Driver
from ..sdr.recording import SigmfSource
from .options import add_config_arguments, namespace, read_settings

_log = logging.getLogger(__name__)

_LONGEST_LEAD = 60 * SECOND  # by which the radio may have been started before the bag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="SIGMF", help="a SigMF recording, archive or collection")
    add_config_arguments(parser, "the array and the stations' signals")
    parser.set_defaults(node="sdr_driver")
    parser.add_argument("--output", type=Path, required=True, metavar="BAG", help="the folder of the new bag")
    parser.add_argument(
        "--odometry", type=Path, metavar="BAG", help="a bag whose odometry and /tf_static to add, for replay"
    )
    parser.add_argument("--odometry-topic", metavar="TOPIC", help="which odometry to add, when that bag has several")


def run(arguments: argparse.Namespace) -> int:
    config = build(DriverConfig, read_settings(arguments))
    copied = _read_robot(arguments.odometry, arguments.odometry_topic) if arguments.odometry else []
    start_ns = copied[0].stamp_ns if copied else time.time_ns()
    channels = len(AntennaArray.from_settings(config.array))
    with closing(SigmfSource(arguments.recording, config.sdr, channels, start_ns)) as source:
        if not source.dated:
            start = "with the odometry" if copied else "now"
            _log.warning("the recording has no core:datetime, so it starts %s", start)
        driver = Driver(config, source, timer=lambda: 0.0)  # with time at a standstill, no warning is forgotten
        snapshots = _snapshots(driver, source)
        first = next(snapshots, None)
        if first is None:
            advice = driver.status().warnings or ["check the stations' frequency, bandwidth or pilots"]
            raise InputError(f"no station was heard in {arguments.recording}. {'. '.join(advice)}")
        if copied and not start_ns - _LONGEST_LEAD < first.stamp_ns < copied[-1].stamp_ns:
            _log.warning(
                "the clocks differ: the snapshots start at %.3f s, and the odometry at %.3f s",
                first.stamp_ns / SECOND,
                start_ns / SECOND,
            )
        messages: Iterable[Snapshot | BagMessage]
        messages = heapq.merge(copied, chain([first], snapshots), key=attrgetter("stamp_ns"))
        write_bag(arguments.output, messages, config.sdr.frame_id)
    for warning in driver.status().warnings:
        _log.warning("%s", warning)
    print(", ".join(f"{driver.counts[f'snapshots of {name}']} snapshots of {name}" for name in config.stations))
    return 0


def _read_robot(path: Path, chosen: str | None) -> list[BagMessage]:
    """The odometry and the static transforms, whole: `replay` needs their twists and frames."""
    with Bag(path) as bag:
        topic = bag.find_topic([ODOMETRY], "odom", "--odometry-topic", chosen)
        stamped = (BagMessage("/odom", stamp_ns(each.header.stamp), each) for _, _, each in bag.messages([topic]))
        odometry = [each for each in stamped if each.stamp_ns > 0]
        if not odometry:
            raise InputError(f"{path}: no message on {topic} has a stamp")
        static = [
            name for name in bag.topics_of([TRANSFORMS]) if name in ("/tf_static", f"{namespace(topic)}/tf_static")
        ]
        transforms = [BagMessage("/tf_static", odometry[0].stamp_ns, each) for _, _, each in bag.messages(static)]
    return transforms + odometry


def _snapshots(driver: Driver, source: SigmfSource) -> Iterator[Snapshot]:
    with tqdm(total=source.length, unit="S", unit_scale=True, leave=False, disable=None) as progress:
        while not driver.ended:
            yield from driver.step()
            progress.update(source.position - progress.n)

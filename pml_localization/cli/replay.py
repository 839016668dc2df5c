"""`pml-localization replay`: gives a bag's messages to the same `Localizer` as the node's."""

import argparse
import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import groupby
from pathlib import Path
from typing import Any, NoReturn

from tqdm import tqdm

from ..config.node import NodeSettings
from ..config.reader import build, config_from
from ..core.messages import PoseEstimate
from ..errors import InputError
from ..inputs import conversion
from ..localizer import Localizer
from ..recordings.bag import Bag
from ..recordings.message_types import CLOCK, ODOMETRY, POSE_WITH_COVARIANCE, SNAPSHOT, VELOCITIES
from ..recordings.output import refuse_overwriting, replacing
from ..recordings.pose_file import write_poses
from . import bag_contents, options

_log = logging.getLogger(__name__)

_STATUS_EVERY = 100  # messages; a warning lasts for seconds, so none is missed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bag_arguments(parser)
    parser.add_argument("--output", type=Path, required=True, metavar="FILE", help="the poses: CSV, or TUM for .tum")
    parser.add_argument(
        "--plot",
        type=Path,
        nargs="?",
        const=True,
        metavar="IMAGE",
        help="draw the route, the stations and the ellipses (default: beside the output, as .png)",
    )


def run(arguments: argparse.Namespace) -> int:
    parameters = options.read_settings(arguments)
    config = config_from(parameters)
    image = arguments.output.with_suffix(".png") if arguments.plot is True else arguments.plot
    refuse_overwriting(arguments.output, arguments.bag, *arguments.config)
    if image:
        from . import pictures, route_plot  # they load Matplotlib, which a plain replay need not wait for

        pictures.check_picture_name("--plot", image, config.floor_plan)
        if image.resolve() == arguments.output.resolve():
            raise InputError(f"--plot and --output are both {image}")
    with Bag(arguments.bag) as bag, ExitStack() as outputs:
        picture = outputs.enter_context(replacing(image)) if image else None
        snapshots = bag_contents.snapshot_topic(bag, arguments)
        odometry = bag_contents.odometry_topic(bag, arguments, parameters) or _refuse_without_odometry(bag)
        config = bag_contents.with_mount(config, bag, snapshots, parameters, odometry)
        player = _Player(Localizer(config, bag_contents.robot_frames(bag, snapshots, parameters)), parameters)
        poses: Iterable[PoseEstimate] = player.play(bag, snapshots, odometry)
        if picture:
            poses = list(poses)
        with replacing(arguments.output) as table:
            write_poses(table, poses)
        if picture:
            route_plot.draw(picture, list(poses), config)
    player.report(snapshots, odometry)
    return 0


def _refuse_without_odometry(bag: Bag) -> NoReturn:
    velocities = ", ".join(bag.topics_of(VELOCITIES))
    advice = f"to use {velocities}, set odometry.velocity_topic" if velocities else f"it holds {', '.join(bag.topics)}"
    raise InputError(f"{bag.path} has no messages of type {ODOMETRY}; {advice}")


class _Player:
    def __init__(self, localizer: Localizer, parameters: dict[str, Any]) -> None:
        self._localizer = localizer
        self._map_frame = build(NodeSettings, parameters).map_frame
        self._simulated_time = bool(parameters.get("use_sim_time"))
        self._clock_ns: int | None = None
        self._warnings: dict[str, list[str]] = {}  # the latest under each opening phrase

    def play(self, bag: Bag, snapshots: str, odometry: str) -> Iterator[PoseEstimate]:
        extra = {f"{options.namespace(snapshots)}/initialpose": POSE_WITH_COVARIANCE}
        if self._simulated_time and bag.topics[odometry] != ODOMETRY:
            extra["/clock"] = CLOCK
        topics = [snapshots, odometry, *(topic for topic, kind in extra.items() if bag.topics.get(topic) == kind)]
        with tqdm(bag.messages(topics), total=bag.count(topics), unit="msg", disable=None, leave=False) as progress:
            for index, (topic, received_ns, message) in enumerate(progress):
                yield from self._take(bag.topics[topic], received_ns, message)
                if index % _STATUS_EVERY == 0:
                    self._note_warnings()

    def report(self, snapshots: str, odometry: str) -> None:
        """What the node's diagnostics would have said along the way."""
        self._note_warnings()
        status = self._localizer.status()
        for texts in self._warnings.values():
            for text in texts:
                _log.warning("%s", text)
        if status.dropped:
            _log.warning("dropped: %s", ", ".join(f"{cause} ({count})" for cause, count in status.dropped.items()))
        if not status.localized:
            outcome = "no pose at the end" if status.counts["poses"] else "never localized"
            _log.warning("%s: %s", outcome, status.summary)
        counts = status.counts
        _log.info("%d poses from %d snapshots on %s and %s", counts["poses"], counts["snapshots"], snapshots, odometry)

    def _take(self, kind: str, received_ns: int, message: Any) -> list[PoseEstimate]:
        if kind == SNAPSHOT:
            return self._localizer.add_snapshot_message(message)
        if kind == ODOMETRY:
            return self._localizer.add_odometry_message(message)
        if kind in VELOCITIES:
            return self._localizer.add_velocity(conversion.velocity_from(message, self._clock_ns or received_ns))
        if kind == CLOCK:
            self._clock_ns = conversion.stamp_ns(message.clock)
        else:
            self._set_pose(message)
        return []

    def _set_pose(self, message: Any) -> None:
        try:
            self._localizer.set_pose(conversion.initial_pose_from(message, self._map_frame))
        except InputError as error:
            self._warnings["initialpose refused"] = [f"initialpose refused: {error}"]

    def _note_warnings(self) -> None:
        texts = sorted(self._localizer.status().warnings)
        for phrase, group in groupby(texts, lambda text: text.partition(":")[0]):
            self._warnings[phrase] = list(group)

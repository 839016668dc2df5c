"""What the commands that read a bag find in it: the robot's topics, its frames, and the array's mount."""

import argparse
import logging
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

from ..config.node import NodeSettings
from ..config.reader import build
from ..config.site import Config
from ..errors import InputError
from ..inputs.findings import Findings
from ..inputs.frames import RobotFrames, frame_name
from ..inputs.odometry_intake import OdometryIntake
from ..recordings.bag import Bag
from ..recordings.frames import read_transforms
from ..recordings.message_types import ODOMETRY, SNAPSHOT, VELOCITIES
from .options import namespace

_log = logging.getLogger(__name__)

_FIRST_MESSAGES = 100  # of the odometry, among which each of its sources has spoken


def snapshot_topic(bag: Bag, arguments: argparse.Namespace) -> str:
    usual = f"{namespace(arguments.node)}/snapshots"
    return bag.find_topic([SNAPSHOT], usual, "--snapshot-topic", arguments.snapshot_topic)


def odometry_topic(bag: Bag, arguments: argparse.Namespace, parameters: Mapping[str, Any]) -> str | None:
    """The topic of odometry or of velocities that the node would take. None when the bag has no `Odometry`."""
    flag = "--odometry-topic"
    chosen = arguments.odometry_topic
    home = namespace(snapshot_topic(bag, arguments))
    if chosen is not None:
        return bag.find_topic([ODOMETRY, *VELOCITIES], chosen, flag, chosen)
    if name := build(NodeSettings, parameters).odometry.velocity_topic:
        # Not just any velocity will do: the only one in a bag is often the command.
        name = name if name.startswith("/") else f"{home}/{name}"
        return bag.find_topic(VELOCITIES, name, "odometry.velocity_topic", name)
    return bag.find_topic([ODOMETRY], f"{home}/odom", flag) if bag.topics_of([ODOMETRY]) else None


def robot_frames(bag: Bag, snapshots: str, parameters: Mapping[str, Any]) -> RobotFrames:
    settings = build(NodeSettings, parameters)
    frames = RobotFrames(base_frame=settings.base_frame, map_frame=settings.map_frame)
    read_transforms(bag, namespace(snapshots), frames)
    return frames


def with_mount(
    config: Config, bag: Bag, snapshots: str, parameters: Mapping[str, Any], odometry: str | None = None
) -> Config:
    """Fills in an absent `array.mount` from the bag's TF.

    Only where TF knows nothing of the array is it assumed to be at the base frame, and that is said.
    """
    if config.array.mount is not None:
        return config
    frames = robot_frames(bag, snapshots, parameters)
    if odometry and bag.topics[odometry] == ODOMETRY:
        intake = OdometryIntake(frames, Findings())  # which finds the base frame
        for _, _, message in islice(bag.messages([odometry]), _FIRST_MESSAGES):
            intake.take_message(message)
    array_frame = next((message.header.frame_id for _, _, message in bag.messages([snapshots])), "")
    if frames.holds(array_frame) or frame_name(array_frame) == frames.base_frame:
        try:
            mount = frames.mount(array_frame)
        except InputError as error:
            raise InputError(f"no mount: {error}") from None
    else:
        mount = (0.0, 0.0, 0.0, 0.0)
        _log.warning(
            "array.mount is absent, and the bag's TF does not connect '%s' to '%s': "
            "taking the array to be at the base frame's origin, facing forward",
            frames.base_frame,
            array_frame,
        )
    return replace(config, array=replace(config.array, mount=mount))

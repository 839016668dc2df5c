"""`pml-localization calibrate`: each channel's phase and gain, from a bag and reference poses."""

import argparse
import logging
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import yaml

from ..calibration.procedure import ON_TARGET, Result, calibrate
from ..calibration.reference import sight
from ..config.node import NodeSettings
from ..config.reader import build, config_from
from ..config.site import Calibration
from ..core.geometry import Floats, Indices
from ..errors import InputError
from ..inputs.conversion import planar_pose, stamp_ns
from ..radio.receiver import Receiver
from ..recordings.bag import Bag
from ..recordings.bursts import read_bursts
from ..recordings.message_types import ODOMETRY, POSE_WITH_COVARIANCE
from ..recordings.output import refuse_overwriting, replacing
from ..recordings.pose_file import read_poses
from . import options

_log = logging.getLogger(__name__)

_POSES = ("geometry_msgs/msg/PoseStamped", POSE_WITH_COVARIANCE, ODOMETRY)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bag_arguments(parser)
    reference = parser.add_mutually_exclusive_group(required=True)
    reference.add_argument(
        "--poses", type=Path, metavar="TUM", help="the base frame's poses in the map frame; one line for a parked robot"
    )
    reference.add_argument(
        "--pose-topic", metavar="TOPIC", help="the same in the bag: PoseStamped, PoseWithCovarianceStamped or Odometry"
    )
    parser.add_argument("--output", type=Path, required=True, metavar="YAML", help="the parameter file to write")


def run(arguments: argparse.Namespace) -> int:
    parameters = options.read_settings(arguments)
    config = replace(config_from(parameters), calibration=Calibration())  # the new one replaces any earlier one
    refuse_overwriting(arguments.output, arguments.bag, *arguments.config, *filter(None, [arguments.poses]))
    with Bag(arguments.bag) as bag, replacing(arguments.output) as output:
        if arguments.poses:
            reference = read_poses(arguments.poses)
        else:
            reference = _poses_on_topic(bag, arguments.pose_topic, build(NodeSettings, parameters).map_frame)
        topic = options.snapshot_topic(bag, arguments)
        if config.array.mount is None:
            config = options.with_mount(
                config, bag, topic, parameters, options.odometry_topic(bag, arguments, parameters)
            )
        bursts = read_bursts(bag, topic, config, Receiver(config))
        if not bursts.heard:
            raise InputError(f"{topic} has no usable snapshot: {bursts.describe_dropped()}")
        if bursts.dropped:
            _log.warning("dropped: %s", bursts.describe_dropped())
        sightings = sight(bursts.heard, *reference, config)
        result = calibrate(sightings)
        output.write_text(_parameter_file(result.calibration), encoding="ascii")
    print(f"{len(sightings)} of {len(bursts.heard)} snapshots have a reference pose.\n")
    _print(result)
    for warning in result.warnings:
        _log.warning("%s", warning)
    return 0


def _poses_on_topic(bag: Bag, chosen: str, map_frame: str) -> tuple[Indices, Floats]:
    topic, poses, frames = bag.find_topic(_POSES, chosen, "--pose-topic", chosen), {}, set()
    for _, _, message in bag.messages([topic]):
        pose = planar_pose(getattr(message.pose, "pose", message.pose))
        if np.isfinite(pose).all() and (stamp := stamp_ns(message.header.stamp)) > 0:
            poses[stamp] = pose
            frames.add(message.header.frame_id.lstrip("/"))
    if not poses:
        raise InputError(f"{topic} holds no usable pose: each needs a stamp, a finite position and an orientation")
    if others := frames - {map_frame, ""}:
        _log.warning("%s is in the frame '%s', which is taken to be the stations' '%s'", topic, min(others), map_frame)
    return np.array(sorted(poses)), np.array([poses[stamp] for stamp in sorted(poses)])


def _parameter_file(calibration: Calibration) -> str:
    content = {"/**": {"ros__parameters": {"calibration": asdict(calibration)}}}
    heading = "# Written by `pml-localization calibrate`. Give it after the site's own file.\n"
    return heading + yaml.safe_dump(content, default_flow_style=None, sort_keys=False, width=110)


def _print(result: Result) -> None:
    print("channel   phase   gain")
    for channel, error in enumerate(result.errors):
        print(
            f"{channel:7} {np.degrees(np.angle(error)).round(1) + 0:+6.1f}° {abs(error):6.2f}"
            if error
            else f"{channel:7}    dead"
        )
    print(f"\n{'':26} before   after")
    before, after = result.before, result.after
    print(f"{'median bearing error':26}", *(f"{np.degrees(fit.bearing_error):5.1f}° " for fit in (before, after)))
    print(f"{f'bearings within {np.degrees(ON_TARGET):.0f}°':26} {before.on_target:6.0%}  {after.on_target:6.0%}")
    print(f"{'power on the direct path':26} {before.direct_share:6.0%}  {after.direct_share:6.0%}")

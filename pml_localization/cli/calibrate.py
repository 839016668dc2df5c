"""`pml-localization calibrate`: each channel's phase and gain, and a check of the installation, from a bag."""

import argparse
import logging
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..calibration.accuracy import ON_TARGET
from ..calibration.drive import Drive
from ..calibration.procedure import Result, calibrate_against, calibrate_by_driving
from ..calibration.trajectory import Trajectory
from ..config.node import NodeSettings
from ..config.reader import build, config_from
from ..config.site import Calibration, Config
from ..core.geometry import Floats, Indices
from ..errors import InputError
from ..inputs.conversion import planar_pose, stamp_ns
from ..inputs.findings import Findings
from ..inputs.frames import RobotFrames
from ..radio.receiver import Receiver
from ..recordings.bag import Bag
from ..recordings.bursts import read_bursts
from ..recordings.message_types import ODOMETRY, POSE_WITH_COVARIANCE
from ..recordings.odometry import RecordedOdometry, read_odometry
from ..recordings.output import refuse_overwriting, replacing
from ..recordings.pose_file import read_poses
from . import bag_contents, options

_log = logging.getLogger(__name__)

_POSES = ("geometry_msgs/msg/PoseStamped", POSE_WITH_COVARIANCE, ODOMETRY)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bag_arguments(parser)
    reference = parser.add_mutually_exclusive_group()
    reference.add_argument(
        "--poses",
        type=Path,
        metavar="FILE",
        help="the base frame's poses in the map frame, as TUM or CSV; one line for a parked robot "
        "(default: found from the odometry and the bursts)",
    )
    reference.add_argument(
        "--pose-topic", metavar="TOPIC", help="the same in the bag: PoseStamped, PoseWithCovarianceStamped or Odometry"
    )
    parser.add_argument("--output", type=Path, required=True, metavar="YAML", help="the parameter file to write")


def run(arguments: argparse.Namespace) -> int:
    parameters = options.read_settings(arguments)
    config = replace(config_from(parameters), calibration=Calibration())  # the new one replaces any earlier one
    pose_files = [arguments.poses] if arguments.poses else []
    refuse_overwriting(arguments.output, arguments.bag, *arguments.config, *pose_files)
    with Bag(arguments.bag) as bag, replacing(arguments.output) as output:
        reference = _read_reference(bag, arguments, parameters)
        snapshots = bag_contents.snapshot_topic(bag, arguments)
        odometry_topic = None
        recorded = None
        try:
            odometry_topic = bag_contents.odometry_topic(bag, arguments, parameters)
            recorded = _read_odometry(bag, odometry_topic, bag_contents.robot_frames(bag, snapshots, parameters))
        except InputError as error:
            if reference is None or arguments.odometry_topic:
                raise
            _log.info("The odometry is not checked: %s", error)
        config = bag_contents.with_mount(config, bag, snapshots, parameters, odometry_topic)
        drive = _read_drive(bag, snapshots, config, until_ns=recorded.cut_off_ns if recorded else None)
        odometry = Trajectory.of(recorded.stamps_ns, [each.pose for each in recorded.states]) if recorded else None
        if reference is not None:
            result = calibrate_against(drive, reference, odometry, config)
        else:
            assert odometry is not None  # or reading it would have raised
            result = calibrate_by_driving(drive, odometry, config)
        output.write_text(_parameter_file(result.calibration), encoding="ascii")
    source = "odometry" if reference is None else "a reference pose"
    print(f"{result.covered} of {len(drive)} snapshots have {source}.")
    _print_channels(result)
    _print_accuracy(result)
    _print_checks(result)
    for warning in result.warnings:
        _log.warning("%s", warning)
    return 0


def _read_drive(bag: Bag, topic: str, config: Config, until_ns: int | None) -> Drive:
    bursts = read_bursts(bag, topic, config, Receiver(config), until_ns)
    if not bursts.heard:
        raise InputError(f"{topic} has no usable snapshot: {bursts.describe_dropped()}")
    _log_findings(bursts.findings)
    return Drive.of(bursts.heard, config)


def _read_odometry(bag: Bag, topic: str | None, frames: RobotFrames) -> RecordedOdometry:
    if topic is None:
        raise InputError(
            f"{bag.path} has no messages of type {ODOMETRY}; record them, set odometry.velocity_topic, "
            "or give --poses or --pose-topic"
        )
    recorded = read_odometry(bag, topic, frames)
    if recorded.fault or len(recorded.stamps_ns) < 2:
        raise InputError(recorded.fault or f"{topic} holds fewer than two usable messages")
    _log_findings(recorded.findings)
    return recorded


def _log_findings(findings: Findings) -> None:
    for warning in [*findings.all_warnings(), *findings.suspicions.values()]:
        _log.warning("%s", warning)
    if findings.dropped:
        _log.warning("dropped: %s", findings.describe_dropped())


def _read_reference(bag: Bag, arguments: argparse.Namespace, parameters: Mapping[str, Any]) -> Trajectory | None:
    if arguments.poses:
        stamps_ns, poses = read_poses(arguments.poses)
    elif arguments.pose_topic:
        stamps_ns, poses = _poses_on_topic(bag, arguments.pose_topic, build(NodeSettings, parameters).map_frame)
    else:
        return None
    return Trajectory.of(stamps_ns, np.c_[poses[:, :2], np.unwrap(poses[:, 2])])


def _poses_on_topic(bag: Bag, chosen: str, map_frame: str) -> tuple[Indices, Floats]:
    topic = bag.find_topic(_POSES, chosen, "--pose-topic", chosen)
    poses = {}
    frames = set()
    for _, _, message in bag.messages([topic]):
        pose = planar_pose(getattr(message.pose, "pose", message.pose))
        stamp = stamp_ns(message.header.stamp)
        if np.isfinite(pose).all() and stamp > 0:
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


def _print_channels(result: Result) -> None:
    print("\nchannel   phase   gain")
    for channel, error in enumerate(result.errors):
        if error:
            degrees = np.degrees(np.angle(error)).round(1) + 0.0  # adding zero turns -0.0 into 0.0
            print(f"{channel:7} {degrees:+6.1f}° {abs(error):6.2f}")
        else:
            print(f"{channel:7}    dead")


def _print_accuracy(result: Result) -> None:
    print(f"\n{result.line_of_sight:.0%} of the links were in line of sight.")
    before = result.before
    after = result.after
    if before is None or after is None:
        return
    error_before = np.degrees(before.bearing_error)
    error_after = np.degrees(after.bearing_error)
    on_target = f"bearings within {np.degrees(ON_TARGET):.0f}°"
    print(f"{'on those':26} before   after")
    print(f"{'median bearing error':26} {error_before:5.1f}°  {error_after:5.1f}°")
    print(f"{on_target:26} {before.on_target:6.0%}  {after.on_target:6.0%}")
    print(f"{'power on the direct path':26} {before.direct_share:6.0%}  {after.direct_share:6.0%}")


def _print_checks(result: Result) -> None:
    width = max(len(check.subject) for check in result.checks) + 2
    print(f"\n{'installation':{width}} {'verdict':16} error, with its 95 % interval")
    for check in result.checks:
        print(f"{check.subject:{width}} {check.verdict.value:16} {check.measured}")

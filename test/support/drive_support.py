"""Simulated drives through a `Localizer`, with no ROS."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from pml_localization import Localizer, OdometryPose, Snapshot, Velocity
from pml_localization.core.geometry import wrap
from pml_localization.simulation.scenarios import warehouse_drive

ELLIPSE_95, ELLIPSE_999 = 5.99, 13.8
STATIONS = {"west": [0.6, 10.0, 4.0], "east": [35.4, 14.0, 4.0], "south": [21.0, 0.6, 4.0], "north": [15.0, 23.4, 4.0]}
# The demo's site without its walls, where the robot is found within a few metres.
OPEN_FIELD = {"world": None, "floor_plan": None, "simulation.burst_rate": 5.0} | {
    f"stations.{name}.position": place for name, place in STATIONS.items()
}
MISWIRINGS = [
    pytest.param(lambda samples: samples * (np.arange(12) != 3)[:, None], id="dead antenna"),
    pytest.param(lambda samples: samples[[0, 7, 2, 3, 4, 5, 6, 1, 8, 9, 10, 11]], id="swapped cables"),
    pytest.param(lambda samples: samples[-np.arange(12)], id="ring numbered the other way"),
]


def field_drive(seconds, changes=None):
    return replace(warehouse_drive(seconds, changes=OPEN_FIELD | (changes or {})), odometry_rate=10)


@cache
def drive_of(seconds):
    drive = field_drive(seconds)
    return drive, tuple(drive)


def only_stations(*names):
    return {f"stations.{name}.position": None for name in STATIONS if name not in names}


def feed(localizer, messages):
    add = {Snapshot: localizer.add_snapshot, OdometryPose: localizer.add_odometry, Velocity: localizer.add_velocity}
    return [pose for message in messages for pose in add[type(message)](message)]


def localize(drive):
    return feed(Localizer(drive.config), drive)


def changed(messages, kind, change):
    return [change(message) if isinstance(message, kind) else message for message in messages]


def between_seconds(poses, drive, start, end=np.inf):
    return [pose for pose in poses if start <= drive.seconds(pose.stamp_ns) < end]


def errors_of(poses, truth):
    """Each pose's distance from `truth(stamp_ns)`, and the same as a squared Mahalanobis distance."""
    offsets = np.array([(pose.x, pose.y) - truth(pose.stamp_ns)[:2] for pose in poses])
    squared = [
        offset @ np.linalg.solve(pose.covariance[:2, :2], offset) for offset, pose in zip(offsets, poses, strict=True)
    ]
    return np.hypot(*offsets.T), np.array(squared)


def assert_never_confidently_wrong(poses, drive):
    if poses:
        distance, squared = errors_of(poses, drive.truth)
        assert np.isfinite(squared).all()
        assert not np.any((distance > 1) & (squared > ELLIPSE_999))
        assert np.all(np.diff([pose.stamp_ns for pose in poses]) > 0)


def assert_ends_on_the_truth(poses, drive, within=0.5):
    assert poses
    assert_never_confidently_wrong(poses, drive)
    last = poses[-1]
    assert drive.seconds(last.stamp_ns) > drive.duration - 1
    assert errors_of([last], drive.truth)[0][0] < within
    assert abs(wrap(last.yaw - drive.truth(last.stamp_ns)[2])) < 0.1

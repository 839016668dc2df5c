"""Simulated drives through a `Localizer`, with no ROS."""

import math
import pickle
from copy import deepcopy
from dataclasses import replace
from functools import cache
from itertools import takewhile, tee

import numpy as np

from pml_localization import Localizer, OdometryPose, Snapshot, Velocity
from pml_localization.config.site import InitialPose
from pml_localization.core.geometry import wrap
from pml_localization.core.messages import SECOND
from pml_localization.simulation.drive import Drive
from pml_localization.simulation.scenarios import warehouse_drive

ELLIPSE_95 = 5.99  # chi-squared with 2 degrees of freedom
ELLIPSE_999 = 13.8  # likewise, for 99.9 %
STATIONS = {"west": [0.6, 10.0, 4.0], "east": [35.4, 14.0, 4.0], "south": [21.0, 0.6, 4.0], "north": [15.0, 23.4, 4.0]}
# The demo's site without its walls, where the robot is found within a few metres.
OPEN_FIELD = {"world": None, "floor_plan": None, "simulation.burst_rate": 5.0} | {
    f"stations.{name}.position": place for name, place in STATIONS.items()
}
LINE = {"array.shape": "linear", "array.count": 16}

_SHARED_START = 4  # s; finding the robot costs as much as following it for 15 s
_channels = {}  # by what decides the walls
_messages = {}  # an unread iterator over an endless drive, by all else that decides its messages
_starts = {}  # `Run`s at the end of the shared start, by configuration and messages


class _RememberingChannel:
    """Traces each place once, since most drives take the same route. The noise and the symbols are drawn anew."""

    def __init__(self, channel):
        self._channel = channel
        self._rays = {}
        self.noise_power = channel.noise_power

    def rays(self, station, receiver, wavelength, rng):
        key = (station, receiver.tobytes(), wavelength)
        if key not in self._rays:
            self._rays[key] = self._channel.rays(station, receiver, wavelength, rng)
        return self._rays[key]


class _SharedDrive(Drive):
    """Drives that differ only in their duration are simulated once. Their samples are shared, so do not change them."""

    def __iter__(self):
        endless = Drive(**vars(self) | {"duration": math.inf})
        key = (repr(endless), self.route.times.tobytes(), self.route.poses.tobytes())
        _messages[key], messages = tee(_messages.get(key, endless))  # the unread one keeps what the other reads
        end_ns = self.start_ns + self.duration * SECOND
        return takewhile(lambda message: message.stamp_ns <= end_ns, messages)


def site_drive(seconds, seed=0, changes=None):
    """As `warehouse_drive`, but it shares its traced paths and its messages with the other tests' drives."""
    drive = warehouse_drive(seconds, seed, changes)
    settings = drive.settings
    if settings.channel == "paper" or settings.wall_height is not None:
        return drive
    walls = ((changes or {}).get("world", "the warehouse"), settings.materials, settings.ceiling_height)
    channel = _channels.setdefault(walls, _RememberingChannel(drive.channel))
    return _SharedDrive(**vars(drive) | {"channel": channel})


def field_drive(seconds, changes=None):
    return replace(site_drive(seconds, changes=OPEN_FIELD | (changes or {})), odometry_rate=10)


def racks_drive(seconds, seed=0, changes=None):
    """The demo's warehouse at half its burst rate, and with no floor plan unless `changes` give one."""
    return site_drive(seconds, seed, {"floor_plan": None, "simulation.burst_rate": 5.0} | (changes or {}))


@cache
def drive_of(seconds):
    """A plain drive through the open field, and its messages."""
    drive = field_drive(seconds)
    return drive, tuple(drive)


def only_stations(*names):
    return {f"stations.{name}.position": None for name in STATIONS if name not in names}


def started_at_the_truth(drive, error=(0, 0, 0)):
    """The drive's configuration with an initial pose, which is off by `error` in x, y and yaw."""
    x, y, yaw = (drive.truth(drive.start_ns) + error).tolist()
    return replace(drive.config, initial_pose=InitialPose(position=(x, y), yaw=yaw))


def feed(localizer, messages):
    add = {Snapshot: localizer.add_snapshot, OdometryPose: localizer.add_odometry, Velocity: localizer.add_velocity}
    return [pose for message in messages for pose in add[type(message)](message)]


class Run:
    """A localizer, with the poses that it has given and all that its status has said."""

    def __init__(self, config):
        self.localizer = Localizer(config)
        self.poses = []
        self._said = set()

    @property
    def said(self):
        return " | ".join(sorted(self._said))

    def feed(self, messages):
        for message in messages:
            self.poses += feed(self.localizer, [message])
            if isinstance(message, OdometryPose):
                status = self.localizer.status()
                self._said |= {status.summary, *status.warnings}
        return self


def run(config, messages):
    """A `Run` through the messages. Drives that begin with the very same ones go on from copies of one `Run`."""
    messages = list(messages)
    end_ns = messages[0].stamp_ns + _SHARED_START * SECOND
    start = list(takewhile(lambda message: message.stamp_ns < end_ns, messages))
    key = (repr(config), *map(pickle.dumps, start))
    if key not in _starts:
        _starts[key] = Run(config).feed(start)
    return deepcopy(_starts[key]).feed(messages[len(start) :])


def localize(drive, messages=None):
    """The poses of the drive's own messages, or of those given."""
    return run(drive.config, drive if messages is None else messages).poses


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
    assert poses
    distance, squared = errors_of(poses, drive.truth)
    assert np.isfinite(squared).all()
    assert not np.any((distance > 1) & (squared > ELLIPSE_999))
    assert np.all(np.diff([pose.stamp_ns for pose in poses]) > 0)


def assert_ends_on_the_truth(poses, drive, within=0.5):
    assert_never_confidently_wrong(poses, drive)
    last = poses[-1]
    assert drive.seconds(last.stamp_ns) > drive.duration - 1
    assert errors_of([last], drive.truth)[0][0] < within
    assert abs(wrap(last.yaw - drive.truth(last.stamp_ns)[2])) < 0.1

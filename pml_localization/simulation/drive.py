"""A whole simulated drive, as the stream of messages that a `Localizer` takes."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, takewhile

import numpy as np

from ..config.simulation import Simulation
from ..config.site import Config
from ..core.geometry import Floats
from ..core.messages import SECOND, OdometryPose, Snapshot
from ..world import frames
from .channels import Channel
from .radio import Radio, mount_of, on_floor
from .route import Route
from .wheels import Wheels

_ODOMETRY = 0  # in the schedule, in place of a burst's number


@dataclass(frozen=True)
class Reflection:
    """A time in which all of a station's signal arrives from a wrong direction."""

    station: str
    start: float  # s
    end: float  # s
    angle: float  # rad, counter-clockwise


@dataclass(frozen=True, eq=False)
class Drive:
    """Iterate for odometry and snapshots in stamp order. They are made on demand, and are the same every time."""

    config: Config  # the site as it truly is, ready for a `Localizer`
    settings: Simulation
    route: Route
    channel: Channel
    duration: float = math.inf  # s
    odometry_rate: float = 25.0  # Hz
    start_ns: int = 1000 * SECOND  # not zero, which ROS reads as no stamp
    reflections: tuple[Reflection, ...] = ()

    def __iter__(self) -> Iterator[OdometryPose | Snapshot]:
        radio = Radio(self.config, self.settings, self.channel)
        mount = mount_of(self.config)
        wheels = Wheels(self.settings.odometry, np.random.default_rng([self.settings.seed, 1]))
        odometry_time = 0.0
        for elapsed_ns, burst in self._schedule(radio.period_ns):
            stamp = self.start_ns + elapsed_ns
            time = elapsed_ns / SECOND
            if burst != _ODOMETRY:
                station = radio.sender(burst)
                array_pose = on_floor(self.route.pose(time)) @ mount
                if deflection := self._deflection(station, time):  # which is the same as turning the array
                    array_pose = array_pose @ frames.from_angles((0.0, 0.0, 0.0), yaw=-deflection)
                if snapshot := radio.hear(stamp, station, array_pose):
                    yield snapshot
            else:
                true_step = self.route.step(odometry_time, time)
                x, y, yaw = wheels.roll(true_step, seconds=time - odometry_time).tolist()
                yield OdometryPose(stamp_ns=stamp, x=x, y=y, yaw=yaw)
                odometry_time = time

    def seconds(self, stamp_ns: int) -> float:
        return (stamp_ns - self.start_ns) / SECOND

    def truth(self, stamp_ns: int) -> Floats:
        """x, y, yaw of the base in the map frame."""
        return self.route.pose(self.seconds(stamp_ns))

    def parked(self, at: float, seconds: float) -> "Drive":
        """The robot stands still for a while, and then goes on. The drive's duration stays."""
        return replace(self, route=replace(self.route, stops=(*self.route.stops, (at, seconds))))

    def kidnapped(self, at: float, skip: float) -> "Drive":
        """The robot is carried to where it would be `skip` seconds later, and its odometry does not notice."""
        return replace(self, route=replace(self.route, kidnaps=(*self.route.kidnaps, (at, skip))))

    def reflected(self, station: str, at: float, seconds: float, angle: float) -> "Drive":
        """For a while, all of a station's signal arrives from `angle` radians further left, at full strength."""
        reflection = Reflection(station=station, start=at, end=at + seconds, angle=angle)
        return replace(self, reflections=(*self.reflections, reflection))

    def _schedule(self, burst_period_ns: int) -> Iterator[tuple[int, int]]:
        """Nanoseconds from the start at which each message is due, with the burst's number or `_ODOMETRY`."""
        odometry_period_ns = round(SECOND / self.odometry_rate)
        ticks = ((tick * odometry_period_ns, _ODOMETRY) for tick in count())
        bursts = ((burst * burst_period_ns, burst) for burst in count(1))
        return takewhile(lambda due: due[0] <= self.duration * SECOND, heapq.merge(ticks, bursts))

    def _deflection(self, station: str, time: float) -> float:
        """The angle by which reflections turn the station's signal at this time."""
        active = [each for each in self.reflections if each.station == station and each.start <= time < each.end]
        return sum(each.angle for each in active)

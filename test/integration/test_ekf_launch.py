"""The real ekf_node behind the feeder. The test owns the clock, and moves it on when the filter has caught up."""

import os
import time
from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from tool_support import assert_clean_exit, child_process, needs_packages

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from drive_support import ELLIPSE_95, ELLIPSE_999, errors_of
from pml_localization import OdometryPose, PoseEstimate
from pml_localization.core.messages import SECOND
from pml_localization.inputs.conversion import pose_from, stamp_ns
from pml_localization.ros.outgoing import header, pose_message
from pml_localization.ros.radio_simulator_node import moving_odometry_message
from pml_localization.simulation.scenarios import warehouse_drive
from processes import launch_command

pytestmark = needs_packages("ros2launch", "robot_localization")

NO_BURSTS = {"simulation.burst_rate": 0.01}
POSE_STDDEVS = np.array([0.15, 0.15, 0.02])  # m, m, rad


class Bench:
    def __init__(self, start, probe, start_ns):
        self.process = start(*launch_command("ekf.launch.py", namespace="robot", use_sim_time=True))
        self.probe = probe
        self.allowed_lag = 0.3  # s of simulated time
        self.clock = probe.publisher(Clock, "/clock", 1)
        self.poses = probe.publisher(PoseWithCovarianceStamped, "robot/pml_pose")
        self.fused = probe.collect(Odometry, "robot/odometry/global")
        self.resets = probe.collect(PoseWithCovarianceStamped, "robot/ekf_global/set_pose")
        reports = probe.collect(DiagnosticArray, "/diagnostics")
        probe.until(lambda: reports)  # the feeder runs
        # The filter connects nothing until its clock runs. A vague pose that comes through shows that all is connected.
        for now in range(start_ns - 20 * SECOND, start_ns, SECOND // 50):
            self.tell_time(now)
            self.poses.publish(pose_message(PoseEstimate(now, 0.0, 0.0, 0.0, 1e4 * np.eye(3)), "map"))
            self.let_the_filter_reach(now)
            if self.fused:
                break
        assert self.fused, self.process.output
        self.odometry = probe.publisher(Odometry, "robot/odom")

    def tell_time(self, now):
        self.clock.publish(Clock(clock=header(now, "").stamp))

    def play(self, drive, pose_at, *, odometry_delay, pose_delay, each_step=lambda seconds: None):
        """Sends the drive's odometry, and `pose_at(stamp)` unless that is None. Returns the filter's outputs."""
        waiting = deque()
        previous = None
        self.fused.clear()
        for odometry in (message for message in drive if isinstance(message, OdometryPose)):
            now = odometry.stamp_ns + round(odometry_delay * SECOND)
            each_step(drive.seconds(odometry.stamp_ns))
            self.tell_time(now)
            self.odometry.publish(moving_odometry_message(odometry, previous, "odom", "base_link"))
            if pose := pose_at(odometry.stamp_ns):
                waiting.append(pose)
            while waiting and waiting[0].stamp_ns + pose_delay * SECOND <= now:
                self.poses.publish(pose_message(waiting.popleft(), "map"))
            self.let_the_filter_reach(odometry.stamp_ns - SECOND // 20)
            previous = odometry
        return [pose for pose in map(pose_from, self.fused) if 0 <= drive.seconds(pose.stamp_ns) <= drive.duration]

    def let_the_filter_reach(self, stamp):
        def has_reached():
            return self.fused and 0 <= stamp_ns(self.fused[-1].header.stamp) - stamp < SECOND

        # It stays silent when it has no use for a step, so the wait has a limit that is no failure.
        # On a busy machine the clock must not run away from it, so the limit is longer once it is far behind.
        lag = stamp - stamp_ns(self.fused[-1].header.stamp) if self.fused else 0
        limit = time.monotonic() + (0.5 if lag > self.allowed_lag * SECOND else 0.04)
        self.probe.until(lambda: has_reached() or time.monotonic() > limit)


def radio_poses(drive, silences):
    """Poses by stamp, with an honest covariance and with errors that last for seconds, as the localizer's do."""
    random = np.random.default_rng(0)
    error = random.normal(size=3)
    poses = {}
    for stamp in (message.stamp_ns for message in drive if isinstance(message, OdometryPose)):
        error = 0.98 * error + np.sqrt(1 - 0.98**2) * random.normal(size=3)
        if not any(start <= drive.seconds(stamp) < end for start, end in silences):
            poses[stamp] = PoseEstimate(stamp, *(drive.truth(stamp) + POSE_STDDEVS * error), np.diag(POSE_STDDEVS**2))
    return poses


def starving(processes):
    """Stops each process in turn for 1.5 s of every 4 s."""

    def each_step(seconds):
        for number, process in enumerate(processes):
            if (seconds + 2 * number) % 4 > 2.5:
                process.suspend()
            else:
                process.resume()

    return each_step


@pytest.mark.parametrize(
    ("odometry_delay", "pose_delay", "starved"),
    [(0, 0.1, ()), (0.7, 0.7, ()), (2, 2, ()), (0, 2, ()), (0, 0.1, ("ekf_node", "ekf_feeder"))],
    ids=["on time", "both 0.7 s late", "both 2 s late", "poses 2 s late", "starved"],
)
def test_the_fused_pose_follows_a_kidnap_and_stays_honest(start, probe, odometry_delay, pose_delay, starved):
    drive = warehouse_drive(30, changes=NO_BURSTS).kidnapped(at=15, skip=40)
    bench = Bench(start, probe, drive.start_ns)
    processes = [child_process(bench.process, f"/{name} --ros-args") for name in starved]
    bench.allowed_lag += 1.5 if starved else 0
    poses = radio_poses(drive, silences=[(0, 3), (15, 17)])
    fused = bench.play(
        drive,
        poses.get,
        odometry_delay=odometry_delay,
        pose_delay=pose_delay,
        each_step=starving(processes),
    )
    for process in processes:
        process.resume()

    seconds = np.array([drive.seconds(pose.stamp_ns) for pose in fused])
    error, distance = errors_of(fused, drive.truth)
    # Until a pose from after the kidnap has reached it, the filter can only follow the wheels.
    latency = pose_delay - odometry_delay + 1.5 * len(starved) + 0.5
    informed_at = 17 + latency
    if starved:  # the two run together only now and then, so the reset may need a second round of stops
        reset_at = drive.seconds(stamp_ns(bench.resets[0].header.stamp))
        assert 17 < reset_at < 23
        informed_at = max(informed_at, reset_at + 2)
    informed = (seconds < 15) | (seconds > informed_at)
    settled = ((seconds > 3 + latency) & (seconds < 15)) | (seconds > informed_at + pose_delay + len(starved))
    rms = np.sqrt(np.mean(error[settled] ** 2))
    covered = np.mean(distance[informed] < ELLIPSE_95)
    tightness = np.median(distance[settled])
    own_error, own_distance = errors_of(poses.values(), drive.truth)
    own_rms = np.sqrt(np.mean(own_error**2))
    own_covered = np.mean(own_distance < ELLIPSE_95)
    print(f"poses: {own_rms=:.2f} m, {own_covered=:.2f}")
    print(f"fused: {rms=:.2f} m, {covered=:.2f}, {tightness=:.2f}, {len(bench.resets)} reset(s), {len(fused)} outputs")
    assert seconds[0] < 2  # the odometry came first
    assert seconds[-1] > 27
    assert rms < own_rms + 0.05
    assert covered >= own_covered
    assert tightness > 0.1
    assert not np.any((error > 1) & (distance > ELLIPSE_999) & informed)
    assert 1 <= len(bench.resets) <= 2
    assert_clean_exit(bench.process)


@pytest.mark.skipif(os.environ.get("ROS_DISTRO") == "humble", reason="Humble's filter has no reset service")
def test_late_poses_in_utm_keep_their_covariance_also_after_the_clock_jumps_back(start, probe):
    route = [500_000.0, 5_000_000.0, 500_003.0, 5_000_004.0]
    drive = warehouse_drive(8, changes={"simulation.route": route} | NO_BURSTS)
    bench = Bench(start, probe, drive.start_ns)
    covariance = np.diag([1.0, 0.25, 0.001])
    for run in (drive, replace(drive, start_ns=drive.start_ns - 40 * SECOND)):
        fused = bench.play(
            run,
            lambda stamp, run=run: PoseEstimate(stamp, *run.truth(stamp), covariance),
            odometry_delay=0,
            pose_delay=0.5,
        )
        assert errors_of(fused[-25:], run.truth)[0].max() < 0.2
        shares = fused[-1].covariance.diagonal()[:2] / covariance.diagonal()[:2]
        assert 0.7 < shares.min() <= shares.max() < 2
    assert "The clock jumped back" in bench.process.output

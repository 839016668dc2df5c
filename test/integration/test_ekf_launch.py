"""The real ekf_node behind the feeder. The test owns the clock, and moves it on when the filter has caught up."""

import time
from collections import deque
from dataclasses import replace

import numpy as np

from tool_support import assert_clean_exit, needs_packages

# isort: split
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Empty

from drive_support import ELLIPSE_95, errors_of, feed
from pml_localization import Localizer, OdometryPose, PoseEstimate
from pml_localization.core.messages import SECOND
from pml_localization.inputs.conversion import pose_from, stamp_ns
from pml_localization.ros.outgoing import header, pose_message
from pml_localization.ros.radio_simulator_node import moving_odometry_message
from pml_localization.simulation.scenarios import warehouse_drive
from processes import launch_command

pytestmark = needs_packages("ros2launch", "robot_localization")


class Bench:
    def __init__(self, start, probe, latency):
        self.process = start(*launch_command("ekf.launch.py", namespace="robot", use_sim_time=True))
        self.probe, self.latency = probe, round(latency * SECOND)
        self.clock = probe.publisher(Clock, "/clock", 1)
        self.poses = probe.publisher(PoseWithCovarianceStamped, "robot/pml_pose")
        self.fused = probe.collect(Odometry, "robot/odometry/global")
        # The filter connects nothing until its clock runs. A vague pose that comes through shows that all is connected.
        for now in range(SECOND, 100 * SECOND, SECOND // 10):
            self.poses.publish(pose_message(PoseEstimate(now, 0.0, 0.0, 0.0, 1e4 * np.eye(3)), "map"))
            self.tell_time(now)
            self.let_the_filter_reach(now)
            if self.fused:
                break
        assert self.fused, self.process.output
        self.odometry = probe.publisher(Odometry, "robot/odom")
        probe.call(Empty, "robot/ekf_global/reset")

    def tell_time(self, now):
        self.clock.publish(Clock(clock=header(now, "").stamp))

    def play(self, drive, poses_for):
        """Returns the poses that were sent, and the filter's outputs."""
        waiting, sent, previous = deque(), [], None
        self.fused.clear()
        for message in drive:
            waiting.extend(poses_for(message))
            if isinstance(message, OdometryPose):
                now = message.stamp_ns
                self.odometry.publish(moving_odometry_message(message, previous, "odom", "base_link"))
                while waiting and waiting[0].stamp_ns + self.latency <= now:
                    sent.append(waiting.popleft())
                    self.poses.publish(pose_message(sent[-1], "map"))
                self.tell_time(now)
                self.let_the_filter_reach(now - SECOND // 20)
                previous = message
        return sent, [pose for pose in map(pose_from, self.fused) if drive.seconds(pose.stamp_ns) >= 0]

    def let_the_filter_reach(self, stamp):
        # It stays silent when it has no use for a step, so the wait has a limit that is no failure.
        limit = time.monotonic() + 0.1
        self.probe.until(
            lambda: (
                (self.fused and 0 <= stamp_ns(self.fused[-1].header.stamp) - stamp < SECOND) or time.monotonic() > limit
            )
        )


def test_the_fused_pose_takes_the_first_pose_follows_a_kidnap_and_stays_honest(start, probe):
    drive, bench = warehouse_drive(50).kidnapped(at=22, skip=40), Bench(start, probe, latency=0.1)
    localizer = Localizer(drive.config)

    sent, fused = bench.play(drive, lambda message: feed(localizer, [message]))
    radio_time, seconds = (np.array([drive.seconds(pose.stamp_ns) for pose in poses]) for poses in (sent, fused))
    radio_error, _ = errors_of(sent, drive.truth)
    error, distance = errors_of(fused, drive.truth)
    first, again = radio_time[0], radio_time[(radio_time > 22) & (radio_error < 1)][0]
    # Until the localizer has noticed the kidnap and found the robot again, the filter can only follow the wheels.
    scored = ((seconds > first + 0.2) & (seconds < 22)) | (seconds > again + 0.2)
    settled, followed = error[np.searchsorted(seconds, [first + 3, again + 1])]
    covered, tightness = np.mean(distance[scored] < ELLIPSE_95), np.median(distance[scored])
    print(
        f"{settled=:.2f} m, found again after {again - 22:.1f} s, {followed=:.2f} m, {covered=:.2f}, {tightness=:.2f}"
    )
    assert seconds[0] < first - 1  # the odometry came first
    assert settled < 0.5
    assert followed < 1
    assert covered > 0.85
    assert tightness > 0.1
    assert_clean_exit(bench.process)


def test_late_poses_in_utm_keep_their_covariance_also_after_the_clock_jumps_back(start, probe):
    route = [500_000.0, 5_000_000.0, 500_003.0, 5_000_004.0]
    drive = warehouse_drive(8, changes={"simulation.route": route, "simulation.burst_rate": 0.01})
    bench, covariance = Bench(start, probe, latency=0.5), np.diag([1.0, 0.25, 0.001])
    for run in (drive, replace(drive, start_ns=drive.start_ns - 40 * SECOND)):
        _, fused = bench.play(
            run, lambda each, run=run: [PoseEstimate(each.stamp_ns, *run.truth(each.stamp_ns), covariance)]
        )
        assert errors_of(fused[-25:], run.truth)[0].max() < 0.2
        shares = fused[-1].covariance.diagonal()[:2] / covariance.diagonal()[:2]
        print(f"{shares=}")
        assert 0.7 < shares.min() <= shares.max() < 2
    assert "The clock jumped back" in bench.process.output

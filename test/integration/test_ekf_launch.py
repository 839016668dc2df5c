"""The real ekf_node behind the feeder. The test owns the clock, and moves it on when the filter has caught up."""

import os
import time
from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from tool_support import assert_clean_exit, child_process, needs_packages

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from drive_support import ELLIPSE_95, ELLIPSE_999, errors_of
from pml_localization import OdometryPose, PoseEstimate
from pml_localization.core.geometry import wrap
from pml_localization.core.messages import SECOND
from pml_localization.inputs.conversion import pose_from, stamp_ns
from pml_localization.ros.outgoing import header, pose_message
from pml_localization.ros.radio_simulator_node import moving_odometry_message
from pml_localization.simulation.scenarios import warehouse_drive
from processes import launch_command, wait_until

pytestmark = needs_packages("ros2launch", "robot_localization")

NO_BURSTS = {"simulation.burst_rate": 0.01}
POSE_STDDEVS = np.array([0.15, 0.15, 0.02])  # m, m, rad
CORRELATION = 0.98  # of the errors of two successive poses, which makes an error last for 2 s
PROCESS_NOISE = 0.1  # m²/s on x and on y, as in config/ekf.yaml
FIRST_POSE = 2  # s into the drive
STARTED_NS = 3 * SECOND  # into the drive, by when the filter has had odometry that is 2 s late
KIDNAP = 7  # s
FOUND_AGAIN = 9  # s
END = 19  # s
STOP = 1.5  # s for which a starved process does not run
ALLOWED_LAG = 0.3  # s of simulated time by which the filter may be behind before the clock waits for it
FREEZE = 4  # s into the drive, just before the robot stops and turns
RATION_PERIOD = 0.5  # s in which a rationed process gets one tick of processor time, which is 10 ms


class Bench:
    """ekf.launch.py, with the test as its clock, its odometry and its localizer."""

    def __init__(self, start, probe, start_ns):
        self.process = start(*launch_command("ekf.launch.py", namespace="robot", use_sim_time=True))
        self.probe = probe
        self.allowed_lag = ALLOWED_LAG
        self.loses_odometry = False
        self.clock = probe.publisher(Clock, "/clock", 1)
        self.poses = probe.publisher(PoseWithCovarianceStamped, "robot/pml_pose")
        self.fused = probe.collect(Odometry, "robot/odometry/global")
        self.start_ns = start_ns
        self.all_resets = probe.collect(PoseWithCovarianceStamped, "robot/ekf_global/set_pose")
        reports = probe.collect(DiagnosticArray, "/diagnostics")
        probe.until(lambda: reports or not self.process.running)
        assert reports, self.process.output  # the feeder runs
        # The filter connects nothing until its clock runs. A vague pose that comes through shows that all is connected.
        for now in range(start_ns - 20 * SECOND, start_ns, SECOND // 50):
            self.tell_time(now)
            self.poses.publish(pose_message(PoseEstimate(now, 0.0, 0.0, 0.0, 1e4 * np.eye(3)), "map"))
            self.let_the_filter_reach(now)
            if self.fused:
                break
        assert self.fused, self.process.output
        self.odometry = probe.publisher(Odometry, "robot/odom")

    @property
    def resets(self):
        """Without the one that may follow the clock's leap to the start of the drive, which is a gap too."""
        return [reset for reset in self.all_resets if stamp_ns(reset.header.stamp) > self.start_ns + STARTED_NS]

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
            if not self.loses_odometry:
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


def is_localized_around_the_kidnap(seconds):
    return FIRST_POSE <= seconds < KIDNAP or seconds >= FOUND_AGAIN


def radio_poses(drive, is_localized):
    """Poses by stamp, with an honest covariance and with errors that change slowly, as the localizer's do."""
    stamps = [message.stamp_ns for message in drive if isinstance(message, OdometryPose)]
    stamps = [stamp for stamp in stamps if is_localized(drive.seconds(stamp))]
    white_noise = np.random.default_rng(0).normal(size=(len(stamps), 3))
    errors = lfilter([1], [1, -CORRELATION], white_noise, axis=0)
    errors *= POSE_STDDEVS / np.sqrt(np.mean(errors**2, axis=0))  # so that the covariance holds for this very draw
    return {
        stamp: PoseEstimate(stamp, *(drive.truth(stamp) + error), np.diag(POSE_STDDEVS**2))
        for stamp, error in zip(stamps, errors, strict=True)
    }


class Unhindered:
    delay = 0  # s that this can add until the filter has a reset, and again until it has the pose that follows
    possible_gaps = 0  # in the filter's odometry, each of which calls for a reset

    def __init__(self, bench):
        self.filter = child_process(bench.process, "/ekf_node --ros-args")
        self.feeder = child_process(bench.process, "/ekf_feeder --ros-args")

    def step(self, seconds):
        pass

    def end(self):
        self.filter.resume()
        self.feeder.resume()


class StoppedInTurn(Unhindered):
    """Each process is stopped once in 4 s. The feeder's stop covers the first pose after the kidnap."""

    delay = 2 * STOP
    possible_gaps = END // 4  # Fast DDS now and then drops what is sent to a stopped process

    def __init__(self, bench):
        super().__init__(bench)
        bench.allowed_lag += STOP

    def step(self, seconds):
        for process, first_stop in ((self.feeder, 0.5), (self.filter, 2.5)):
            if (seconds - first_stop) % 4 < STOP:
                process.suspend()
            else:
                process.resume()


class FrozenFilter(Unhindered):
    """Fast DDS now and then drops all that was sent best-effort to a frozen process. Here the odometry always is."""

    may_lose_steps = True  # the feeder's, into the gap; it then has to see an output before it can act

    def __init__(self, bench, duration):
        super().__init__(bench)
        self.bench = bench
        self.duration = duration

    def step(self, seconds):
        is_frozen = FREEZE <= seconds < FREEZE + self.duration
        self.bench.loses_odometry = is_frozen
        self.bench.allowed_lag = np.inf if is_frozen else ALLOWED_LAG
        if is_frozen:
            self.filter.suspend()
        else:
            self.filter.resume()


class PausedOdometry(FrozenFilter):
    """The odometry's driver pauses, and the filter runs on."""

    may_lose_steps = False

    def step(self, seconds):
        self.bench.loses_odometry = FREEZE <= seconds < FREEZE + self.duration
        self.bench.allowed_lag = np.inf if self.bench.loses_odometry else ALLOWED_LAG


class RationedFeeder(Unhindered):
    """The feeder gets 2 % of a core, which is too little to read all of its messages."""

    delay = 2 * RATION_PERIOD
    next_ration = FIRST_POSE

    def step(self, seconds):
        if seconds < self.next_ration:
            return
        self.next_ration += RATION_PERIOD
        used = self.feeder.cpu_times()
        limit = time.monotonic() + 0.1  # it may have nothing left to do
        self.feeder.resume()
        wait_until(lambda: self.feeder.cpu_times() != used or time.monotonic() > limit, lambda: time.sleep(0.001))
        self.feeder.suspend()


@pytest.mark.parametrize(
    ("odometry_delay", "pose_delay", "hindrance_type"),
    [
        pytest.param(0, 0.1, Unhindered, id="on time"),
        pytest.param(0.7, 0.7, Unhindered, id="both 0.7 s late"),
        pytest.param(2, 2, Unhindered, id="both 2 s late"),
        pytest.param(0, 2, Unhindered, id="poses 2 s late"),
        pytest.param(0, 0.1, StoppedInTurn, id="stopped in turn"),
        pytest.param(0.7, 0.7, RationedFeeder, id="both 0.7 s late, and the feeder rationed"),
    ],
)
def test_the_fused_pose_follows_a_kidnap_and_stays_honest(start, probe, odometry_delay, pose_delay, hindrance_type):
    drive = warehouse_drive(END, changes=NO_BURSTS).kidnapped(at=KIDNAP, skip=40)
    poses = radio_poses(drive, is_localized_around_the_kidnap)
    bench = Bench(start, probe, drive.start_ns)
    hindrance = hindrance_type(bench)
    fused = bench.play(drive, poses.get, odometry_delay=odometry_delay, pose_delay=pose_delay, each_step=hindrance.step)
    hindrance.end()

    seconds = np.array([drive.seconds(pose.stamp_ns) for pose in fused])
    error, squared_mahalanobis = errors_of(fused, drive.truth)
    is_false = (error > 1) & (squared_mahalanobis > ELLIPSE_999)
    # Until a pose from after the kidnap has reached it, the filter can only follow the wheels.
    latency = pose_delay - odometry_delay + hindrance.delay + 0.5
    informed = (seconds < KIDNAP) | (seconds > FOUND_AGAIN + latency)
    # After the reset it has only a rough guess, until a pose that is stamped later has reached it.
    settled_again = FOUND_AGAIN + latency + pose_delay + hindrance.delay
    settled = ((seconds > FIRST_POSE + latency) & (seconds < KIDNAP)) | (seconds > settled_again)
    rms = np.sqrt(np.mean(error[settled] ** 2))
    covered = np.mean(squared_mahalanobis[informed] < ELLIPSE_95)
    claimed_variances = np.array([np.trace(pose.covariance[:2, :2]) for pose in fused])
    claimed_rms = np.sqrt(np.median(claimed_variances[settled]))
    recovery = seconds[is_false].max(initial=KIDNAP) - FOUND_AGAIN

    radio_error, radio_mahalanobis = errors_of(poses.values(), drive.truth)
    radio_rms = np.sqrt(np.mean(radio_error**2))
    radio_covered = np.mean(radio_mahalanobis < ELLIPSE_95)
    print(f"poses: {radio_rms=:.2f} m, {radio_covered=:.2f}")
    print(f"fused: {rms=:.2f} m, {claimed_rms=:.2f} m, {covered=:.2f}, {recovery=:.1f} s, {len(bench.resets)=}")
    assert claimed_variances[0] > 1000  # the odometry came first
    assert seconds[-1] > END - 2
    assert not np.any(is_false & informed)
    assert rms < radio_rms + 0.1
    assert covered > 0.85
    assert claimed_rms**2 < radio_rms**2 + 2 * PROCESS_NOISE * latency  # no more cautious than the latency explains
    assert 1 <= len(bench.resets) <= 1 + hindrance.possible_gaps
    assert_clean_exit(bench.process)


@pytest.mark.parametrize(
    ("hindrance_type", "duration", "pose_delay", "radio_gap"),
    [
        pytest.param(FrozenFilter, 3.5, 0.1, None, id="frozen for 3.5 s"),
        pytest.param(FrozenFilter, 3.5, 2, None, id="frozen with poses 2 s late"),
        pytest.param(FrozenFilter, 2.4, 0.1, 0, id="frozen and the poses lost too"),
        pytest.param(FrozenFilter, 7, 0.1, 0, id="frozen for longer than its history"),
        pytest.param(FrozenFilter, 1.2, 0.1, 4, id="frozen briefly, in a radio gap"),
        pytest.param(FrozenFilter, 3.5, 0.1, 4, id="frozen in a radio gap"),
        pytest.param(PausedOdometry, 1.2, 0.1, 0, id="odometry paused briefly"),
        pytest.param(PausedOdometry, 3.5, 0.1, 4, id="odometry paused, in a radio gap"),
    ],
)
def test_a_filter_that_missed_the_odometry_of_a_turn_goes_on_with_an_honest_pose(
    start, probe, hindrance_type, duration, pose_delay, radio_gap
):
    """With a `radio_gap`, there are no poses from the freeze until so many seconds after it."""
    waking = FREEZE + duration
    informed = waking + (radio_gap or 0) + 2 * pose_delay + 1  # s, by when a reset and the pose after it have gone in
    corner = {"simulation.route": [18.0, 9.0, 18.0, 13.5, 30.0, 13.5], "simulation.turn_rate": 2.0}
    drive = warehouse_drive(informed + 1, changes=NO_BURSTS | corner)
    poses = radio_poses(drive, lambda seconds: radio_gap is None or not FREEZE <= seconds < waking + radio_gap)
    bench = Bench(start, probe, drive.start_ns)
    freeze = hindrance_type(bench, duration)
    fused = bench.play(drive, poses.get, odometry_delay=0, pose_delay=pose_delay, each_step=freeze.step)

    seconds = np.array([drive.seconds(pose.stamp_ns) for pose in fused])
    error, squared_mahalanobis = errors_of(fused, drive.truth)
    yaw_errors = np.array([wrap(pose.yaw - drive.truth(pose.stamp_ns)[2]) for pose in fused])
    yaw_stddevs = np.sqrt([pose.covariance[2, 2] for pose in fused])
    yaw_scores = np.abs(yaw_errors) / yaw_stddevs
    awake = seconds > FREEZE
    print(f"largest error {error[awake].max():.2f} m, squared Mahalanobis {squared_mahalanobis[awake].max():.1f}")
    heading_honest_from = waking + 0.5 if freeze.may_lose_steps else FREEZE
    print(f"{np.sum(yaw_scores > 4)} false headings, worst {yaw_scores.max():.1f} sigma; {len(bench.resets)} resets")
    assert squared_mahalanobis[awake].max() < ELLIPSE_999
    assert yaw_scores[seconds > heading_honest_from].max() < 4
    assert error[seconds > informed].max() < 0.6
    assert yaw_stddevs[seconds > informed].max() < 0.2
    assert len(bench.resets) <= 1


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

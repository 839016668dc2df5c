"""What the feeder tells a person. test_ekf_launch.py has it in front of the real filter."""

import numpy as np
import pytest

import ros_support  # noqa: F401  (skips without ROS)

# isort: split
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock

from pml_localization import PoseEstimate
from pml_localization.core.messages import SECOND
from pml_localization.inputs.conversion import pose_from
from pml_localization.ros.ekf_feeder_node import EkfFeeder
from pml_localization.ros.outgoing import header, pose_message


@pytest.fixture
def feeder(probe):
    parameters = [Parameter("process_noise_covariance", value=[0.1] * 15), Parameter("use_sim_time", value=True)]
    node = EkfFeeder(context=probe.context, parameter_overrides=parameters)
    probe.executor.add_node(node)
    return node


@pytest.fixture
def set_time(probe, feeder):
    clock = probe.publisher(Clock, "/clock")

    def set_time(seconds):
        clock.publish(Clock(clock=header(seconds * SECOND, "").stamp))
        probe.until(lambda: feeder.get_clock().now().nanoseconds == seconds * SECOND)

    return set_time


def test_repeated_resets_are_warned_of(probe, feeder, set_time):
    outputs = probe.publisher(Odometry, "odometry/global")
    poses = probe.publisher(PoseWithCovarianceStamped, "pml_pose")
    for seconds in range(1, 16):  # a filter that stays 50 m from the poses
        set_time(seconds)
        fused = pose_message(PoseEstimate(seconds * SECOND, 0.0, 0.0, 0.0, 0.01 * np.eye(3)), "map")
        outputs.publish(Odometry(header=fused.header, pose=fused.pose))
        probe.until(lambda sent=seconds: feeder.status().counts["filter outputs"] == sent)
        poses.publish(pose_message(PoseEstimate(seconds * SECOND, 50.0, 0.0, 0.0, 0.01 * np.eye(3)), "map"))
        probe.until(lambda sent=seconds: feeder.status().counts["poses"] == sent)
        assert bool(feeder.status().warnings) == (feeder.status().counts["resets"] >= 3)
    assert feeder.status().warnings[0].startswith("repeated resets")
    set_time(60)
    assert not feeder.status().warnings


def test_a_feeder_that_was_starved_goes_on_with_the_newest_pose(probe, feeder, set_time):
    set_time(3)
    poses = probe.publisher(PoseWithCovarianceStamped, "pml_pose", qos_profile_sensor_data)  # no resending
    weighted = probe.collect(PoseWithCovarianceStamped, "pml_pose_weighted")
    probe.until(lambda: feeder.count_subscribers("pml_pose_weighted"))
    for stamp in range(SECOND, 3 * SECOND + 1, SECOND // 40):  # while the feeder does not spin
        poses.publish(pose_message(PoseEstimate(stamp, 0.0, 0.0, 0.0, np.eye(3)), "map"))
    assert pose_from(probe.until(lambda: weighted)[0]).stamp_ns == 3 * SECOND


def test_a_silent_filter_is_sent_a_step_into_the_gap(probe, feeder, set_time):
    set_time(1)
    steps = probe.collect(PoseWithCovarianceStamped, "pml_gap_step")
    probe.until(lambda: feeder.count_subscribers("pml_gap_step"))
    fused = pose_message(PoseEstimate(SECOND, 0.0, 0.0, 0.0, np.eye(3)), "site")
    probe.publisher(Odometry, "odometry/global").publish(Odometry(header=fused.header, pose=fused.pose))
    probe.until(lambda: feeder._splitter._waiting_since_ns)  # it looks at its clock only now and then
    set_time(2)
    assert probe.until(lambda: steps)[0].header == header(SECOND + SECOND // 10, "site")


def test_a_filter_that_cannot_be_reset_after_a_clock_jump_is_named(probe, feeder, set_time):
    set_time(100)
    probe.until(lambda: feeder._latest_time_ns == 100 * SECOND)  # it looks at its clock only now and then
    set_time(60)
    assert probe.until(lambda: feeder.status().warnings)[0].startswith("filter stuck")

"""Odometry that is not what it claims gives the right path, or a message that names the cause."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bag_support import link, rigid, ros_messages, transforms, with_frames, with_pose, with_twist
from pml_localization import OdometryPose, Velocity
from pml_localization.core.geometry import between, compose
from pml_localization.core.messages import SECOND
from pml_localization.inputs.conversion import pose_matrix
from pml_localization.inputs.findings import Findings
from pml_localization.inputs.frames import RobotFrames
from pml_localization.inputs.odometry_intake import OdometryIntake

RATE = 20  # Hz
TICK = SECOND // RATE
OPTICAL = rigid(roll_pitch_yaw=(-math.pi / 2, 0, -math.pi / 2))  # z forward, x right, y down
UPSIDE_DOWN = rigid(roll_pitch_yaw=(math.pi, 0, 0))


def route(legs, start=(3.0, 2.0, 0.7)):
    """Each leg is seconds, speed ahead, speed to the left and turn rate."""
    poses = [np.array(start)]
    for seconds, *velocity in legs:
        for _ in range(seconds * RATE):
            poses.append(compose(poses[-1], np.array(velocity) / RATE))
    return [OdometryPose(100 * SECOND + tick * TICK, *pose) for tick, pose in enumerate(poses)]


POSES = route([(1, 0, 0, 0), (4, 1, 0, 0), (2, 0.3, 0, 0.8), (3, 1, 0, 0)])
MESSAGES = list(ros_messages(POSES))


def end_of(poses):
    return between(*[(pose.x, pose.y, pose.yaw) for pose in (poses[0], poses[-1])])


class Taken:
    def __init__(self, messages, frames=None):
        self.frames = frames or RobotFrames()
        findings = Findings()
        self.intake = OdometryIntake(self.frames, findings)
        self.jumps = []
        for message in messages:
            take = self.intake.take if isinstance(message, OdometryPose | Velocity) else self.intake.take_message
            if jump := take(message):
                self.jumps.append(jump)
        self.end = self.intake.path.latest.pose
        self.said = " ".join(findings.all_warnings())
        self.suspected = " ".join(findings.suspicions.values())
        self.dropped = findings.dropped


def reframed(message, parent=None, child=None):
    """The same motion, told of a child frame at `child` in the base frame, in a frame that `parent` turns into."""
    matrix = pose_matrix(message.pose.pose)
    if parent is not None:
        matrix = np.linalg.inv(parent) @ matrix
    if child is not None:
        matrix = matrix @ child
    return with_pose(message, matrix[:3, 3], Rotation.from_matrix(matrix[:3, :3]).as_quat())


def in_fixed_frame(message):
    linear = message.twist.twist.linear
    velocity = pose_matrix(message.pose.pose)[:3, :3] @ [linear.x, linear.y, 0]
    return with_twist(message, velocity, (0, 0, message.twist.twist.angular.z))


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda m: m, id="as it should be"),
        pytest.param(lambda m: with_twist(m, (0, 0, 0), (0, 0, 0)), id="no twist"),
        pytest.param(lambda m: with_twist(m, (math.nan,) * 3, (math.nan,) * 3), id="NaN twist"),
        pytest.param(in_fixed_frame, id="twist in the odom frame"),
        pytest.param(lambda m: with_frames(m, "/robot/odom", "robot/chassis"), id="other names"),
        pytest.param(lambda m: with_frames(m, "", ""), id="no names"),
    ],
)
def test_a_sound_pose_is_followed_without_a_word(change):
    taken = Taken(map(change, MESSAGES))
    assert taken.end == pytest.approx(end_of(POSES))
    assert not taken.said
    assert not taken.suspected
    assert not taken.dropped


def test_a_robot_that_drives_sideways_is_followed():
    poses = route([(2, 1, 0, 0), (3, 0, 1, 0), (2, -1, 0, 0)])
    taken = Taken(ros_messages(poses))
    assert taken.end == pytest.approx(end_of(poses))
    assert not taken.said


def test_a_pose_that_is_updated_more_rarely_than_the_twist_is_followed():
    held = [replace(message, pose=MESSAGES[index // 4 * 4].pose) for index, message in enumerate(MESSAGES)]
    taken = Taken(held)
    assert taken.end == pytest.approx(end_of(POSES), abs=0.15)
    assert not taken.said


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda m: with_pose(m, (0, 0, 0), (0, 0, 0, 1)), id="zero pose"),
        pytest.param(lambda m: with_pose(m, (0, 0, 0), (0, 0, 0, 0)), id="zero quaternion"),
        pytest.param(lambda m: with_pose(m, (math.nan,) * 3, (math.nan,) * 4), id="NaN pose"),
        pytest.param(lambda m: with_pose(m, (5, 1, 0), (0, 0, 0.6, 0.8)), id="constant pose"),
        pytest.param(lambda m: with_pose(m, place=(0, 0, 0)), id="orientation alone"),
        pytest.param(lambda m: with_pose(m, quaternion=(0, 0, 0, 1)), id="position alone"),
        pytest.param(
            lambda m: with_twist(with_pose(m, place=(0, 0, 0)), (m.twist.twist.linear.x, 0, 0), (0, 0, 0)),
            id="compass and speed",
        ),
    ],
)
def test_the_twist_stands_in_for_a_pose_that_is_not_filled(change):
    taken = Taken(map(change, MESSAGES))
    assert taken.end == pytest.approx(end_of(POSES), abs=0.2)
    assert "the twist is used" in taken.said


def test_one_stray_pose_does_not_end_the_use_of_the_twist():
    blank = [with_pose(m, (0.1 * (index == 5), 0, 0), (0, 0, 0, 1)) for index, m in enumerate(MESSAGES)]
    assert Taken(blank).end == pytest.approx(end_of(POSES), abs=0.4)


def test_a_pose_that_stops_while_the_twist_drives_on_is_named():
    frozen = [*MESSAGES[:50], *(replace(m, pose=MESSAGES[49].pose) for m in MESSAGES[50:])]
    assert "its pose has stopped" in Taken(frozen).said


def test_the_twist_stands_in_for_a_pose_whose_yaw_is_counted_from_north():
    turned = [
        with_pose(m, quaternion=Rotation.from_euler("z", pose.yaw - math.pi / 2).as_quat())
        for m, pose in zip(MESSAGES, POSES, strict=True)
    ]
    taken = Taken(turned)
    assert taken.end == pytest.approx(end_of(POSES), abs=0.3)  # the first 0.2 m go the wrong way
    assert "moves across its own heading" in taken.said


def test_a_pose_and_a_twist_that_turn_opposite_ways_are_named():
    flipped = [with_twist(m, (m.twist.twist.linear.x, 0, 0), (0, 0, -m.twist.twist.angular.z)) for m in MESSAGES]
    assert "turn opposite ways" in Taken(flipped).said


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: with_frames(reframed(m, UPSIDE_DOWN, UPSIDE_DOWN), "odom_ned", "base_link_frd"), "z down (NED)"),
        (lambda m: reframed(m, parent=UPSIDE_DOWN), "tilted by 180 degrees"),
        (lambda m: reframed(m, child=OPTICAL), "tilted by 90 degrees"),
        (lambda m: with_frames(m, "base_link", "odom"), "other way round"),
    ],
)
def test_axes_and_frames_against_the_conventions_are_refused_by_name(change, cause):
    taken = Taken(map(change, MESSAGES))
    assert taken.intake.path.newest is None
    assert cause in taken.intake.blocking_reason


def test_odometry_in_optical_axes_is_named_once_it_drives():
    straight = ros_messages(route([(3, 1, 0, 0)], start=(0, 0, 0)))
    taken = Taken(with_twist(reframed(m, OPTICAL, OPTICAL), (0, 0, 1), (0, 0, 0)) for m in straight)
    assert "moves along z" in taken.intake.fault


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda p: replace(p, x=-p.x, y=-p.y), "gone backwards"),
        (lambda p: replace(p, yaw=p.yaw + math.pi / 2), "gone sideways"),
        (lambda p: replace(p, yaw=-p.yaw), "gone sideways"),
        (lambda p: replace(p, x=p.x * 50, y=p.y * 50), "give it in metres"),
    ],
)
def test_odometry_that_drives_in_an_unusual_way_is_suspected(change, cause):
    assert cause in Taken(map(change, POSES)).suspected


def test_odometry_of_a_sensor_is_moved_to_the_base_frame_by_tf():
    camera = rigid((0.4, 0.1, 0.6)) @ OPTICAL
    frames = RobotFrames()
    quaternion = Rotation.from_matrix(camera[:3, :3]).as_quat()
    frames.add_transforms(transforms(link("base_link", "camera", camera[:3, 3], quaternion)))
    of_camera = [with_twist(reframed(m, child=camera), (0, 0, 0), (0, 0, 0)) for m in MESSAGES]
    taken = Taken([with_frames(m, "odom", "camera") for m in of_camera], frames)
    assert taken.end == pytest.approx(end_of(POSES))
    assert frames.base_frame == "base_link"
    assert not taken.said


@pytest.mark.parametrize(
    ("parent", "child", "cause"), [("odom", "laser", "it moves 'laser'"), ("map", "base_link", "it is in 'map'")]
)
def test_doubtful_frames_are_named(parent, child, cause):
    assert cause in Taken(with_frames(m, parent, child) for m in MESSAGES).said


def with_second_source(names, every=1, origin=(4.0, -3.0, 1.0), delay=TICK // 2):
    """MESSAGES, and between them the same motion from another origin."""
    other = [OdometryPose(p.stamp_ns + delay, *compose(origin, (p.x, p.y, p.yaw))) for p in POSES]
    for index, (first, second) in enumerate(zip(MESSAGES, ros_messages(other), strict=True)):
        yield first
        if index % every == 0:
            yield with_frames(second, *names)


@pytest.mark.parametrize("names", [("visual_odom", "base_link"), ("robot2/odom", "robot2/base_link")])
@pytest.mark.parametrize("skipped", [0, 1], ids=["ours first", "the other first"])
def test_of_two_sources_in_different_frames_one_is_kept(names, skipped):
    taken = Taken(list(with_second_source(names))[skipped:])
    assert taken.end == pytest.approx(end_of(POSES))
    assert "several odometry sources" in taken.said
    assert taken.intake.fault is None


def test_two_robots_on_one_topic_are_not_chosen_between():
    taken = Taken(with_second_source(("robot2/odom", "robot2/base_link")), RobotFrames(base_frame="chassis"))
    assert "set base_frame" in taken.intake.fault


@pytest.mark.parametrize("every", [1, 5])
@pytest.mark.parametrize("origin", [(4.0, -3.0, 1.0), (0.0, 0.28, 0.0)])
def test_two_sources_in_the_same_frames_are_named(every, origin):
    assert "several sources" in Taken(with_second_source(("odom", "base_link"), every, origin)).intake.fault


def test_of_two_sources_with_the_same_stamps_the_first_is_kept():
    taken = Taken(with_second_source(("odom", "base_link"), delay=0))
    assert taken.end == pytest.approx(end_of(POSES))
    assert "several sources" in taken.said


def test_a_source_that_takes_over_brings_no_jump():
    both = list(with_second_source(("visual_odom", "base_link"), origin=(0.0, 0.25, 0.0), delay=0))
    taken = Taken(both[:100:2] + both[101::2])
    assert taken.end == pytest.approx(end_of(POSES), abs=0.1)
    assert taken.intake.frame == "visual_odom"


def test_odometry_in_millimetres_is_named():
    taken = Taken(replace(pose, x=pose.x * 1000, y=pose.y * 1000) for pose in POSES)
    assert "not in metres" in taken.intake.fault


def test_velocities_of_two_sources_are_named_and_noisy_ones_are_not():
    def said(speeds):
        return Taken(Velocity(tick * TICK, speed, 0, 0) for tick, speed in enumerate(speeds)).said

    assert "several odometry sources" in said([1.0, 0.0] * 20)
    assert not said(np.random.default_rng(0).normal(1, 0.2, 1000))


def test_a_turn_rate_in_degrees_is_named():
    assert "not degrees" in Taken([Velocity(TICK, 0.3, 0, 45.0)]).said


def test_an_outlier_is_no_second_source():
    taken = Taken([*POSES[:-20], replace(POSES[-20], x=50.0), *POSES[-19:]])
    assert taken.intake.fault is None
    assert taken.end == pytest.approx(end_of(POSES))


def test_a_batch_of_repeated_messages_is_no_step_of_the_clock():
    taken = Taken([*POSES[:70], *POSES[60:]])
    assert not taken.jumps
    assert taken.dropped == {"odometry out of order": 10}


@pytest.mark.parametrize("seconds", [0.5, 1, 3, 60])
def test_a_clock_that_steps_back_in_mid_drive_is_not_a_return_to_the_start(seconds):
    stepped = [replace(pose, stamp_ns=pose.stamp_ns - round(seconds * SECOND)) for pose in POSES[70:]]
    (jump,) = Taken([*POSES[:70], *stepped]).jumps
    assert not jump.to_the_start
    assert jump.continues_from.distance == pytest.approx(2.45)


def test_a_bag_that_loops_is_a_return_to_the_start():
    (jump,) = Taken([*POSES, *POSES[2:]]).jumps
    assert jump.to_the_start

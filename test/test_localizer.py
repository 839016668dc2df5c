from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pml_localization
from bag_support import link, ros_messages, transforms, with_frames
from drive_support import (
    assert_ends_on_the_truth,
    changed,
    drive_of,
    feed,
    field_drive,
    localize,
    run,
    started_at_the_truth,
)
from pml_localization import ConfigError, InputError, Localizer, OdometryPose, PoseEstimate, Snapshot, Velocity
from pml_localization.config.site import ESTIMATORS, Calibration, Station
from pml_localization.core.geometry import compose, wrap
from pml_localization.core.messages import SECOND
from pml_localization.inputs.frames import RobotFrames

DRIVE = field_drive(6)
MESSAGES = list(DRIVE)
FIRST_MESSAGES = [message for message in MESSAGES if DRIVE.seconds(message.stamp_ns) <= 1.5]  # with some twenty poses
SNAPSHOT = next(message for message in MESSAGES if isinstance(message, Snapshot))


def quick(examples):
    return settings(max_examples=examples, deadline=None, derandomize=True)


def rows(poses):
    return np.array([(pose.x, pose.y, pose.yaw) for pose in poses])


@cache
def first_poses():
    poses = localize(DRIVE, FIRST_MESSAGES)
    assert len(poses) > 10
    return poses


def test_the_public_names_are_these():
    names = "Config ConfigError InputError Localizer OdometryPose PmlError PoseEstimate Snapshot Status Velocity"
    assert pml_localization.__all__ == [*names.split(), "load_config"]
    assert all(getattr(pml_localization, name).__name__ == name for name in pml_localization.__all__)


@quick(5)
@given(st.floats(-6e6, 6e6), st.floats(-6e6, 6e6), st.floats(-np.pi, np.pi))
def test_moving_or_turning_the_site_moves_the_answer_with_it(east, north, turn):
    frame = [east, north, turn]
    stations = {
        name: Station(position=(*compose(frame, [*each.position[:2], 0])[:2], each.position[2]))
        for name, each in DRIVE.config.stations.items()
    }
    x, y, _ = compose(frame, [18, 12, 0])
    config = replace(DRIVE.config, stations=stations, search_area=(x - 18, x + 18, y - 18, y + 18))
    offset = rows(feed(Localizer(config), MESSAGES))[-1] - compose(frame, rows(localize(DRIVE, MESSAGES))[-1])
    assert np.hypot(*offset[:2]) < 0.1
    assert abs(wrap(offset[2])) < 0.01


@quick(4)
@given(st.randoms(use_true_random=False))
def test_the_order_of_snapshots_that_wait_for_odometry_does_not_matter(random):
    snapshots = [message for message in FIRST_MESSAGES if isinstance(message, Snapshot)]
    odometry = [message for message in FIRST_MESSAGES if isinstance(message, OdometryPose)]
    random.shuffle(snapshots)
    poses = feed(Localizer(DRIVE.config), snapshots + odometry)
    np.testing.assert_array_equal(rows(poses), rows(first_poses()))


ANY_FLOAT = st.floats() | st.floats(-10, 10)
ANY_STAMP = st.integers(-(2**62), 2**62) | st.integers(DRIVE.start_ns, DRIVE.start_ns + 10**9)
ANY_SAMPLES = st.builds(
    lambda seed, shape, scale: (np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]).round(seed % 3) * scale,
    st.integers(0, 99),
    st.sampled_from([(12, 16), (12, 1), (12, 0), (3, 16)]),
    st.sampled_from([1.0, 1e-29, 1e29, 1e300, np.nan]),
)
ANY_MESSAGE = st.one_of(
    st.builds(OdometryPose, ANY_STAMP, ANY_FLOAT, ANY_FLOAT, ANY_FLOAT),
    st.builds(Velocity, ANY_STAMP, ANY_FLOAT, ANY_FLOAT, ANY_FLOAT),
    st.builds(
        Snapshot,
        ANY_STAMP,
        st.sampled_from(["east", "west", ""]),
        st.sampled_from([5.9e9, 1e6, 3e11, 0, np.nan]),
        ANY_SAMPLES,
    ),
)


@quick(40)
@given(st.sampled_from(ESTIMATORS), st.lists(st.tuples(st.integers(0, 24), ANY_MESSAGE), max_size=8))
def test_no_message_raises_or_gives_a_pose_that_is_not_finite(estimator, intruders):
    messages = MESSAGES[:24]
    start = DRIVE.truth(DRIVE.start_ns)
    for place, message in intruders:
        messages.insert(place, message)
    localizer = Localizer(replace(DRIVE.config, estimator=estimator))
    localizer.set_pose(PoseEstimate(0, *start, np.diag([0.1, 0.1, 0.001])))
    for pose in feed(localizer, messages):
        assert np.isfinite([pose.x, pose.y, pose.yaw]).all()
        assert np.linalg.eigvalsh(pose.covariance)[0] > 0
    assert localizer.status().summary


def test_a_noiseless_burst_is_not_taken_for_a_clipped_one():
    localizer = Localizer(DRIVE.config)
    for phases in (np.zeros(12), np.pi / 2 * np.arange(12) + 0.1):
        localizer.add_snapshot(replace(SNAPSHOT, samples=np.outer(np.exp(1j * phases), SNAPSHOT.pilots)))
    assert not localizer.status().dropped


def test_a_snapshot_over_the_limit_is_refused_by_name():
    localizer = Localizer(DRIVE.config)
    localizer.add_snapshot(replace(SNAPSHOT, samples=np.broadcast_to(1j, (12, 10**8)), pilots=None))
    assert localizer.status().dropped == {"snapshot over the size limit": 1}
    assert localizer.status().summary.startswith("no odometry")


def test_the_wait_for_odometry_is_bounded():
    localizer = Localizer(DRIVE.config)
    feed(localizer, [SNAPSHOT] * 2010)
    assert localizer.status().dropped == {"snapshot that waited too long": 10}


def test_snapshots_wait_for_the_mount():
    localizer = Localizer(replace(DRIVE.config, array=replace(DRIVE.config.array, mount=None)))
    assert not feed(localizer, FIRST_MESSAGES[:30])
    assert localizer.status().summary.startswith("no mount")
    localizer.set_mount(DRIVE.config.array.mount)
    np.testing.assert_array_equal(rows(feed(localizer, FIRST_MESSAGES[30:])), rows(first_poses()))


def test_a_late_mount_leaves_no_long_backlog():
    localizer = Localizer(replace(DRIVE.config, array=replace(DRIVE.config.array, mount=None)))
    feed(localizer, MESSAGES[:-1])
    localizer.set_mount(DRIVE.config.array.mount)
    feed(localizer, MESSAGES[-1:])
    status = localizer.status()
    assert status.counts["snapshots used"] == pytest.approx(status.counts["snapshots"] / 3, rel=0.1)
    assert set(status.dropped) == {"snapshot that waited too long"}


def test_an_initial_pose_without_a_covariance_is_not_taken_as_exact():
    def poses_from(covariance):
        localizer = Localizer(DRIVE.config)
        localizer.set_pose(PoseEstimate(0, *DRIVE.truth(DRIVE.start_ns), covariance))
        return rows(feed(localizer, MESSAGES[:60]))

    as_configured = poses_from(np.diag([0.5, 0.5, 0.1]) ** 2)
    assert len(as_configured)
    np.testing.assert_array_equal(poses_from(np.zeros((3, 3))), as_configured)


def test_a_calibration_undoes_the_channels_errors_and_leaves_out_a_dead_one():
    phase = np.random.default_rng(0).uniform(-3, 3, 12)
    gain = np.linspace(0.5, 2, 12) * (np.arange(12) != 4)
    messages = changed(
        MESSAGES, Snapshot, lambda m: replace(m, samples=m.samples * (gain * np.exp(1j * phase))[:, None])
    )
    localizer = Localizer(replace(DRIVE.config, calibration=Calibration(phase=tuple(phase), gain=tuple(gain))))
    assert_ends_on_the_truth(feed(localizer, messages), DRIVE)
    assert not localizer.status().warnings


def test_relocalizing_forgets_the_pose():
    finished = run(DRIVE.config, MESSAGES[:-3])
    localizer = finished.localizer
    assert finished.poses[-1] is localizer.held_pose()
    localizer.relocalize()
    assert localizer.held_pose() is None
    assert not feed(localizer, MESSAGES[-3:])
    assert not localizer.status().localized


def test_the_clock_offset_is_taken_off_each_snapshot():
    ahead = changed(FIRST_MESSAGES, Snapshot, lambda m: replace(m, stamp_ns=m.stamp_ns + 7 * SECOND))
    localizer = Localizer(replace(DRIVE.config, clock_offset=7.0))
    poses = feed(localizer, ahead)
    assert [pose.stamp_ns for pose in poses] == [pose.stamp_ns for pose in first_poses()]
    assert localizer.status().localized


@pytest.mark.parametrize(("frequency", "dropped"), [(5.2e9, True), (5.85e9, False)])
def test_a_snapshot_whose_carrier_contradicts_its_station_is_dropped(frequency, dropped):
    stations = {name: replace(each, frequency=frequency) for name, each in DRIVE.config.stations.items()}
    localizer = Localizer(replace(DRIVE.config, stations=stations))
    localizer.add_snapshot(SNAPSHOT)
    status = localizer.status()
    assert status.dropped == ({"snapshot on the wrong carrier": 1} if dropped else {})
    assert any("5900.0 MHz" in text and "5200.0 MHz" in text for text in status.warnings) == dropped


def test_a_mount_is_not_guessed_while_tf_does_not_connect_the_array_to_the_base():
    frames = RobotFrames()
    frames.add_transforms(transforms(link("base_link", "array", (0.1, 0.0, 0.8), (0, 0, 0, 1))))
    localizer = Localizer(replace(DRIVE.config, array=replace(DRIVE.config.array, mount=None)), frames)
    odometry, snapshot = ros_messages([MESSAGES[0], SNAPSHOT])
    localizer.add_odometry_message(with_frames(odometry, "odom", "robot/chassis"))
    localizer.add_snapshot_message(snapshot)
    assert localizer.status().summary.startswith("no mount: TF does not connect 'robot/chassis' to 'array'")

    frames.add_transforms(transforms(link("robot/chassis", "base_link", (0.2, 0.0, 0.0), (0, 0, 0, 1))))
    localizer.add_snapshot_message(snapshot)
    assert localizer.mount == pytest.approx((0.3, 0.0, 0.8, 0.0))


@pytest.mark.parametrize("seconds", [1, 3, 40])
def test_a_clock_that_steps_back_in_mid_drive_does_not_put_the_robot_at_its_start(seconds):
    drive, messages = drive_of(8)
    step_ns = seconds * SECOND
    before = [m for m in messages if drive.seconds(m.stamp_ns) < 5]
    after = [replace(m, stamp_ns=m.stamp_ns - step_ns) for m in messages[len(before) :]]
    until_the_step = run(started_at_the_truth(drive), before)
    localizer = until_the_step.localizer
    later = feed(localizer, after)
    assert_ends_on_the_truth([replace(pose, stamp_ns=pose.stamp_ns + step_ns) for pose in later], drive)
    assert any(text.startswith("clock jumped back") for text in localizer.status().warnings)
    assert (later[0].stamp_ns > until_the_step.poses[-1].stamp_ns) == (seconds == 1)


def test_a_bag_that_loops_starts_from_the_initial_pose_again():
    first = run(started_at_the_truth(DRIVE), MESSAGES)
    assert first.poses
    np.testing.assert_array_equal(rows(feed(first.localizer, MESSAGES)), rows(first.poses))


def test_odometry_with_z_down_is_named_at_the_first_turn():
    drive = field_drive(9, {"simulation.route": [14.0, 9.0, 18.0, 9.0, 18.0, 21.0]})
    localizer = Localizer(started_at_the_truth(drive))
    poses = feed(localizer, changed(drive, OdometryPose, lambda m: replace(m, y=-m.y, yaw=-m.yaw)))
    assert "the bearings turn the other way" in localizer.status().summary
    assert 2 < drive.seconds(poses[-1].stamp_ns) < 6
    assert localizer.held_pose() is None


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"search_area": (0, 1e4, 0, 1e4)}, "limit is 2000 m"),
        ({"search_area": (5, 0, 0, 5)}, "x min, x max"),
        ({"stations": {}}, "stations"),
        ({"calibration": Calibration(phase=(0.0,) * 8)}, "calibration.phase"),
        ({"calibration": Calibration(positions=tuple(range(36)))}, "another"),
        ({"calibration": Calibration(format_version=2)}, "format_version"),
    ],
)
def test_settings_that_do_not_fit_are_refused_by_name(changes, cause):
    with pytest.raises(ConfigError, match=cause):
        Localizer(replace(DRIVE.config, **changes))


@pytest.mark.parametrize(("x", "variance"), [(np.nan, 1), (0, -1), (0, np.inf)])
def test_an_impossible_initial_pose_is_refused(x, variance):
    with pytest.raises(InputError):
        Localizer(DRIVE.config).set_pose(PoseEstimate(0, x, 0, 0, np.diag([variance, 1, 1])))

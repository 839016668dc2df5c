from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pml_localization
from drive_support import assert_ends_on_the_truth, changed, feed, field_drive
from pml_localization import ConfigError, InputError, Localizer, OdometryPose, PoseEstimate, Snapshot, Velocity
from pml_localization.config.site import ESTIMATORS, Calibration, Station
from pml_localization.core.geometry import compose, wrap

DRIVE = field_drive(6)
MESSAGES = list(DRIVE)
SNAPSHOT = next(message for message in MESSAGES if isinstance(message, Snapshot))


def quick(examples):
    return settings(max_examples=examples, deadline=None, derandomize=True)


def rows(poses):
    return np.array([(pose.x, pose.y, pose.yaw) for pose in poses])


@cache
def clean_poses():
    return feed(Localizer(DRIVE.config), MESSAGES)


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
    offset = rows(feed(Localizer(config), MESSAGES))[-1] - compose(frame, rows(clean_poses())[-1])
    assert np.hypot(*offset[:2]) < 0.1
    assert abs(wrap(offset[2])) < 0.01


@quick(4)
@given(st.randoms(use_true_random=False))
def test_the_order_of_snapshots_that_wait_for_odometry_does_not_matter(random):
    snapshots = [message for message in MESSAGES if isinstance(message, Snapshot)]
    random.shuffle(snapshots)
    poses = feed(Localizer(DRIVE.config), snapshots + [m for m in MESSAGES if isinstance(m, OdometryPose)])
    np.testing.assert_array_equal(rows(poses), rows(clean_poses()))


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
    messages, start = MESSAGES[:24], DRIVE.truth(DRIVE.start_ns)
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
    assert not feed(localizer, MESSAGES[:30])
    assert localizer.status().summary.startswith("no mount")
    localizer.set_mount(DRIVE.config.array.mount)
    np.testing.assert_array_equal(rows(feed(localizer, MESSAGES[30:])), rows(clean_poses()))


def test_a_calibration_undoes_the_channels_errors_and_leaves_out_a_dead_one():
    phase, gain = np.random.default_rng(0).uniform(-3, 3, 12), np.linspace(0.5, 2, 12) * (np.arange(12) != 4)
    messages = changed(
        MESSAGES, Snapshot, lambda m: replace(m, samples=m.samples * (gain * np.exp(1j * phase))[:, None])
    )
    localizer = Localizer(replace(DRIVE.config, calibration=Calibration(phase=tuple(phase), gain=tuple(gain))))
    assert_ends_on_the_truth(feed(localizer, messages), DRIVE)
    assert not localizer.status().warnings


def test_relocalizing_forgets_the_pose():
    localizer = Localizer(DRIVE.config)
    assert feed(localizer, MESSAGES[:-3])
    localizer.relocalize()
    assert not feed(localizer, MESSAGES[-3:])
    assert not localizer.status().localized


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

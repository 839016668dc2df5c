"""The node's interface, over real DDS."""

import math
from dataclasses import replace

import numpy as np
import pytest

import ros_support  # noqa: F401  (skips without ROS)

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, TwistStamped, TwistWithCovarianceStamped, Vector3
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import DescribeParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Empty
from visualization_msgs.msg import MarkerArray

from drive_support import OPEN_FIELD, assert_ends_on_the_truth, errors_of, field_drive
from pml_localization.cli.main import main
from pml_localization.core.geometry import between
from pml_localization.core.messages import SECOND, OdometryPose, PoseEstimate, Snapshot
from pml_localization.core.status import Bearings, Scene
from pml_localization.ros import interface
from pml_localization.ros.markers import scene_markers
from pml_localization.ros.outgoing import header, pose_message
from pml_localization.simulation.scenarios import WAREHOUSE
from pml_localization.world.locate import locate

DRIVE = field_drive(2.5)


def change_state(probe, transition):
    return probe.call(ChangeState, "localizer/change_state", transition=Transition(id=transition)).success


def state(probe):
    return probe.call(GetState, "localizer/get_state").current_state.label


def set_parameter(probe, name, value):
    parameter = Parameter(name, value=value).to_parameter_msg()
    return probe.call(SetParameters, "localizer/set_parameters", parameters=[parameter]).results[0]


def with_velocities(drive, wrap_twist):
    """The drive with each odometry pose replaced by the messages that `wrap_twist(stamp, twist)` gives."""
    previous = None
    for message in drive:
        if isinstance(message, Snapshot):
            yield message
            continue
        pose = (message.x, message.y, message.yaw)
        forward, left, turn = (between(previous or pose, pose) * drive.odometry_rate).tolist()
        previous = pose
        yield wrap_twist(message.stamp_ns, Twist(linear=Vector3(x=forward, y=left), angular=Vector3(z=turn)))


@pytest.mark.parametrize("estimator", ["pseudo_ml_tracking", "pseudo_ml"])
def test_the_node_and_replay_give_the_same_poses(rig, tmp_path, estimator):
    from pml_localization.recordings.bag_writer import write_bag  # needs rosbags, unlike the other tests

    changes = OPEN_FIELD | {"world": "null", "estimator": estimator, "initial_pose.yaw": math.pi / 2}
    (tmp_path / "more.yaml").write_text(f"/**: {{ros__parameters: {changes}}}")
    drive = field_drive(6 if estimator == "pseudo_ml" else 2.5)  # the published method needs the longer way
    write_bag(tmp_path / "bag", drive)
    arguments = ["replay", tmp_path / "bag", "--config", locate(WAREHOUSE), "--config", tmp_path / "more.yaml"]
    assert main([*map(str, arguments), "--output", str(tmp_path / "poses.csv")]) == 0
    replayed = np.loadtxt(tmp_path / "poses.csv", delimiter=",", skiprows=1, ndmin=2)

    node = rig(changes)
    upper = np.triu_indices(3)
    live = [(pose.stamp_ns / SECOND, pose.x, pose.y, pose.yaw, *pose.covariance[upper]) for pose in node.play(drive)]

    assert len(live) > 20
    np.testing.assert_allclose(live, replayed, rtol=1e-5, atol=1e-6)
    assert {message.header.frame_id for message in node.pose_messages} == {"map"}


def test_a_lifecycle_manager_can_take_it_through_every_state(rig, probe):
    node = rig({"autostart": False, "search_area": [9.0, 0.0, 0.0, 9.0]})
    assert state(probe) == "unconfigured"
    assert node.diagnosis().message.startswith("not active")
    assert not change_state(probe, Transition.TRANSITION_ACTIVATE)
    assert not change_state(probe, Transition.TRANSITION_CONFIGURE)
    assert "search_area" in node.diagnosis().message

    assert set_parameter(probe, "search_area", [0, 36, 0, 24]).successful
    assert change_state(probe, Transition.TRANSITION_CONFIGURE)
    assert "clean up first" in set_parameter(probe, "estimator", "wls").reason
    assert node.node.count_subscribers("snapshots") == 0

    for _ in range(2):
        assert change_state(probe, Transition.TRANSITION_ACTIVATE)
        assert_ends_on_the_truth(node.play(DRIVE), DRIVE)
        assert change_state(probe, Transition.TRANSITION_DEACTIVATE)
        probe.until(lambda: node.node.count_subscribers("snapshots") == 0)
        assert change_state(probe, Transition.TRANSITION_CLEANUP)
        assert change_state(probe, Transition.TRANSITION_CONFIGURE)
    assert change_state(probe, Transition.TRANSITION_INACTIVE_SHUTDOWN)
    assert state(probe) == "finalized"


def test_parameters_carry_descriptions_and_ranges(rig, probe):
    rig({"autostart": False, "stations.gate.position": [0, 5, 2]})
    names = probe.call(ListParameters, "localizer/list_parameters").result.names
    names = [name for name in names if name != "use_sim_time"]
    described = probe.call(DescribeParameters, "localizer/describe_parameters", names=names).descriptors
    described = dict(zip(names, described, strict=True))

    assert {"stations.gate.position", "max_paths", "publish_tf"} <= described.keys()
    assert all(descriptor.description for descriptor in described.values())
    assert described["odometry.translation_noise"].floating_point_range[0].to_value == 10
    assert not set_parameter(probe, "odometry.translation_noise", -1.0).successful


def test_diagnostics_say_what_is_missing(rig, monkeypatch):
    node = rig()
    assert node.diagnosis().message.startswith("no snapshots")
    node.play(message for message in replace(DRIVE, duration=0.1) if isinstance(message, Snapshot))
    waiting = node.diagnosis()
    assert waiting.level == DiagnosticStatus.ERROR
    assert waiting.message.startswith("no odometry:")

    node.play(
        message for message in DRIVE if DRIVE.seconds(message.stamp_ns) > 0.1 or isinstance(message, OdometryPose)
    )
    assert node.diagnosis().message.startswith("localized")

    monkeypatch.setattr(interface, "_SILENCE", 0.01)
    silent = node.diagnosis()
    assert silent.level == DiagnosticStatus.ERROR
    assert "/snapshots has 1 publisher" in silent.message


def test_initialpose_settles_what_one_station_cannot_and_the_service_forgets_it(rig, probe):
    drive = field_drive(4).parked(at=0, seconds=10)
    messages = [message for message in drive if getattr(message, "station", "west") == "west"]
    guess = PoseEstimate(drive.start_ns, *drive.truth(drive.start_ns), np.diag([0.05, 0.05, 0.01]))
    node = rig()
    third = len(messages) // 3
    initialpose = node.publisher(PoseWithCovarianceStamped)

    node.play([pose_message(guess, "odom"), pose_message(replace(guess, x=math.nan), "map")])
    assert not node.play(messages[:third])
    assert node.dropped() == {"initialpose refused": 2}

    initialpose.publish(pose_message(guess, "map"))
    node.diagnosis()
    poses = node.play(messages[third : 2 * third])
    assert poses
    assert errors_of(poses, drive.truth)[0].max() < 0.5

    probe.call(Empty, "reinitialize_global_localization")
    assert not node.play(messages[2 * third :])


@pytest.mark.parametrize("kind", [TwistStamped, TwistWithCovarianceStamped])
def test_a_stamped_velocity_serves_as_odometry(rig, kind):
    def stamped(stamp, twist):
        message = kind(header=header(stamp, "base_link"))
        holder = message if kind is TwistStamped else message.twist
        holder.twist = twist
        return message

    node = rig({"odometry.velocity_topic": "velocity"})
    assert "nothing publishes a velocity on /velocity" in node.diagnosis().message
    assert_ends_on_the_truth(node.play(with_velocities(DRIVE, stamped)), DRIVE)


def test_a_bare_twist_is_timed_by_the_simulated_clock(rig, probe):
    node = rig({"odometry.velocity_topic": "velocity", "use_sim_time": True})
    node.publisher(Twist)
    assert node.diagnosis().message.startswith("no clock")
    clock = probe.publisher(Clock, "/clock")

    def at_its_time(stamp, twist):
        clock.publish(Clock(clock=header(stamp, "").stamp))
        probe.until(lambda: node.node.get_clock().now().nanoseconds == stamp)
        return twist

    assert_ends_on_the_truth(node.play(with_velocities(DRIVE, at_its_time)), DRIVE)


def test_markers_are_built_only_for_a_subscriber(rig, probe, monkeypatch):
    built = []
    build = interface.scene_markers
    monkeypatch.setattr(interface, "scene_markers", lambda *scene: built.append(scene) or build(*scene))
    monkeypatch.setattr(interface, "_UPDATE_PERIOD", 0.01)
    node = rig()
    node.play(DRIVE)
    assert not built

    arrays = probe.collect(MarkerArray, "pml_markers")
    markers = {marker.ns: marker for marker in probe.until(lambda: arrays)[0].markers}
    stations = [station.position for station in DRIVE.config.stations.values()]
    assert [(point.x, point.y, point.z) for point in markers["stations"].points] == stations
    truth = DRIVE.truth(DRIVE.start_ns + round(DRIVE.duration * SECOND))
    best = markers["hypotheses"].points[0]
    assert math.dist((best.x, best.y), truth[:2]) < 1
    ends = markers["associated bearings"].points[1::2]
    assert ends
    assert all(min(math.dist((end.x, end.y, end.z), place) for place in stations) < 3 for end in ends)
    assert "rejected bearings" in markers


def test_a_reflection_is_drawn_from_the_station_by_the_wall_to_the_array():
    bearings = Bearings(
        origin=np.array([1.0, 2.0, 0.8]), azimuths=np.zeros(0), direct=None, reflections=np.array([[4.0, 0.0, 2.0]])
    )
    markers = scene_markers(Scene(bearings={"west": bearings}), DRIVE.config.stations, "map").markers
    [drawn] = [marker for marker in markers if marker.ns == "reflections"]
    station = DRIVE.config.stations["west"].position
    assert [(point.x, point.y, point.z) for point in drawn.points] == [station, (4, 0, 2), (4, 0, 2), (1, 2, 0.8)]


def test_twists_within_one_step_of_the_simulated_clock_are_all_used(rig, probe):
    node = rig({"odometry.velocity_topic": "velocity", "use_sim_time": True})
    probe.publisher(Clock, "/clock").publish(Clock(clock=header(SECOND, "").stamp))
    probe.until(lambda: node.node.get_clock().now().nanoseconds)
    node.play([Twist()] * 3)
    assert node.node.status().counts["odometry"] == 3
    assert not node.dropped()


def test_a_dump_of_the_parameters_can_be_loaded_whether_the_node_is_active_or_not(rig, probe):
    node = rig({"calibration.phase": [1e-05] * 12, "odometry.rotation_noise": 1e-05})
    as_ros2_param_sends_them = {
        "world": "None",
        "max_paths": "None",
        "calibration.phase": str([1e-05] * 12),
        "odometry.rotation_noise": "1e-05",
        "search_area": [0.0, 36.0, 0.0, 24.0],
    }
    for name, value in as_ros2_param_sends_them.items():
        assert set_parameter(probe, name, value).successful
    assert not set_parameter(probe, "odometry.rotation_noise", "2e-05").successful
    for transition in ("DEACTIVATE", "CLEANUP", "CONFIGURE", "ACTIVATE"):
        assert change_state(probe, getattr(Transition, f"TRANSITION_{transition}"))
    assert node.diagnosis().message.startswith("no snapshots")

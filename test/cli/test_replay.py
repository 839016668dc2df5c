import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import yaml

from bag_support import header, link, make, ros_messages, time, transforms, with_pose
from drive_support import localize
from pml_localization.cli.main import main
from pml_localization.core.messages import Snapshot
from pml_localization.inputs import conversion
from pml_localization.localizer import Localizer
from pml_localization.recordings.bag_writer import BagMessage, odometry_message, snapshot_message, write_bag
from pml_localization.recordings.pose_file import CSV_HEADER, read_poses
from pml_localization.simulation.scenarios import Site
from processes import ROOT

SITE = {
    "array.shape": "circular",
    "array.count": 8,
    "array.spacing": 0.025,
    "array.mount": [0.5, 0.25, 1.0, np.pi / 2],
    "stations.a.position": [10, 5, 1],
    "stations.b.position": [-4, 8, 1],
    "stations.c.position": [3, -9, 1],
    "search_area": [-3, 3, -3, 3],
    "estimator": "pseudo_ml",
    "initial_pose.yaw": 0.0,
    "initial_pose.yaw_stddev": 0.0,
    "simulation.route": [0, 0, 9, 0],
    "simulation.burst_rate": 5.0,
}
DRIVE = Site.from_parameters(SITE).drive(3)
RUN_MAIN = "import sys; from pml_localization.cli.main import main; status = main(); "


@cache
def records(snapshots="/snapshots", odometry="/odom"):
    """Topic, time of recording and message."""
    return [
        (snapshots, each.stamp_ns, snapshot_message(each, "array"))
        if isinstance(each, Snapshot)
        else (odometry, each.stamp_ns, odometry_message(each))
        for each in DRIVE
    ]


def only(topic):
    return [record for record in records() if record[0] == topic]


@cache
def direct_poses():
    poses = np.array([(pose.x, pose.y, pose.yaw) for pose in localize(DRIVE)])
    assert len(poses) > 20
    return poses


class Replay:
    def __init__(self, folder, capsys):
        self.folder = folder
        self.output = folder / "poses.csv"
        self._capsys = capsys

    def prepare(self, recorded, changes=None, node="/**"):
        records = [BagMessage(*record) for record in recorded]
        write_bag(self.folder / "bag", sorted(records, key=lambda record: record.stamp_ns))
        parameters = {key: value for key, value in (SITE | (changes or {})).items() if value is not None}
        (self.folder / "site.yaml").write_text(yaml.safe_dump({node: {"ros__parameters": parameters}}))
        return self

    def words(self, *more):
        files = [self.folder / "bag", "--config", self.folder / "site.yaml", "--output", self.output]
        return [str(word) for word in ["replay", *files, *more]]

    def run(self, *more, status=0):
        """What it said."""
        assert main(self.words(*more)) == status
        return self._capsys.readouterr().err

    def refusal(self, *more):
        self.output.write_text("earlier")
        said = self.run(*more, status=1)
        assert said.startswith("error: ") and said.count("\n") == 1
        assert self.output.read_text() == "earlier"
        assert not list(self.folder.glob(".*"))
        return said

    @property
    def poses(self):
        return read_poses(self.output)[1]


@pytest.fixture
def replay(tmp_path, capsys):
    return Replay(tmp_path, capsys)


@pytest.mark.parametrize("name", ["poses.csv", "poses.tum"])
def test_it_writes_the_poses_of_the_localizer(replay, name):
    replay.output = replay.folder / name
    said = replay.prepare(records()).run()
    np.testing.assert_allclose(replay.poses, direct_poses(), atol=1e-9)
    assert said.startswith(
        f"{len(direct_poses())} poses from {len(only('/snapshots'))} snapshots on /snapshots and /odom"
    )


def test_a_plot_goes_beside_the_output_or_where_it_is_told(replay):
    replay.prepare(records()).run("--plot")
    assert (replay.folder / "poses.png").read_bytes().startswith(b"\x89PNG")
    replay.run("--plot", replay.folder / "route.svg")
    assert "95 % ellipse" in (replay.folder / "route.svg").read_text()
    assert "ends in .png" in replay.refusal("--plot", replay.folder / "route.txt")


def test_a_drive_that_never_localizes_gives_the_header_and_the_reason(replay, undrawn):
    wall_time = [(topic, at, replace(m, header=header(at + 10**18, "array"))) for topic, at, m in only("/snapshots")]
    said = replay.prepare(only("/odom") + wall_time).run("--plot")
    assert replay.output.read_text() == CSV_HEADER + "\n"
    assert "warning: never localized: clocks differ" in said


def test_spoilt_messages_are_counted_by_cause_and_change_nothing(replay):
    _, stamp_ns, good = only("/snapshots")[3]
    limit = np.abs(good.samples).max() / 3
    snapshots = [
        replace(good, num_samples=7),
        replace(good, num_elements=4, samples=good.samples[: len(good.samples) // 2]),
        replace(good, station_id="z"),
        replace(good, samples=good.samples * np.nan),
        replace(good, samples=good.samples * 0),
        replace(good, samples=good.samples.clip(-limit, limit)),
    ]
    _, odometry_ns, odometry = only("/odom")[9]
    spoilt = [("/snapshots", stamp_ns, message) for message in snapshots]
    spoilt += [("/odom", odometry_ns, with_pose(odometry, (x, 0, 0))) for x in (np.nan, 1e256, -np.inf)]
    said = replay.prepare(records() + spoilt).run()
    np.testing.assert_allclose(replay.poses, direct_poses(), atol=1e-9)
    causes = [
        "snapshot of the wrong size (2)",
        "snapshot from an unknown station (1)",
        "unknown station: 'z'",
        "snapshot with an impossible value (1)",
        "snapshot of zeros (1)",
        "snapshot with clipped samples (1)",
        "odometry with an impossible value (3)",
    ]
    assert [cause for cause in causes if cause not in said] == []


def test_utm_coordinates_cost_no_accuracy(replay):
    east = 691_000.0
    north = 5_334_000.0
    site = {key: np.add(SITE[key], (east, north, 0)).tolist() for key in SITE if key.startswith("stations")}
    replay.prepare(records(), site | {"search_area": [east - 3, east + 3, north - 3, north + 3]}).run()
    np.testing.assert_allclose(replay.poses - (east, north, 0), direct_poses(), atol=1e-3)


def test_topics_of_other_names_are_found(replay):
    replay.prepare(records("/iq", "/wheels/odometry")).run()
    np.testing.assert_allclose(replay.poses, direct_poses(), atol=1e-9)


def test_two_robots_are_listed_and_one_can_be_chosen(replay):
    replay.prepare(records("/r1/snapshots", "/r1/odom") + records("/r2/snapshots", "/r2/odom")[:9])
    assert "/r1/snapshots, /r2/snapshots: choose one with --snapshot-topic" in replay.refusal()
    assert "on /r1/snapshots and /r1/odom" in replay.run("--snapshot-topic", "/r1/snapshots")
    assert "on /r2/snapshots and /r2/odom" in replay.run("--node", "/r2/localizer")


def test_the_mount_comes_from_static_transforms(replay):
    links = [
        link("robot/footprint", "robot/chassis", (-0.25, 0, 0), (0, 0, 0, 1)),
        link("robot/footprint", "mast", (0, 0, 1), (0, 0, 0.5**0.5, 0.5**0.5)),
        link("/mast", "array", (0.25, -0.25, 0), (0, 0, 0, 1)),
    ]
    odometry = [(topic, at, replace(m, child_frame_id="robot/chassis")) for topic, at, m in only("/odom")]
    static = [("/tf_static", DRIVE.start_ns, transforms(each)) for each in links]
    said = replay.prepare(odometry + only("/snapshots") + static, {"array.mount": None}).run()
    np.testing.assert_allclose(replay.poses, direct_poses(), atol=1e-6)
    assert "warning" not in said


@pytest.mark.parametrize("topic", ["/tf_static", "/tf"])
def test_an_array_that_tf_holds_but_does_not_connect_to_the_base_is_not_guessed(replay, topic):
    tree = [(topic, DRIVE.start_ns, transforms(link("base_link", "array", (0.5, 0.25, 1), (0, 0, 0, 1))))]
    odometry = [(name, at, replace(m, child_frame_id="robot/chassis")) for name, at, m in only("/odom")]
    said = replay.prepare(odometry + only("/snapshots") + tree, {"array.mount": None}).refusal()
    assert "does not connect 'robot/chassis' to 'array', which is in the tree of 'base_link'" in said


def test_without_a_mount_it_says_what_it_assumes(replay):
    said = replay.prepare(records(), {"array.mount": None}).run()
    assert "does not connect 'base_link' to 'array': taking the array to be at the base frame's origin" in said


@pytest.mark.parametrize("kind", ["Twist", "TwistStamped", "TwistWithCovarianceStamped", "Twist in simulated time"])
def test_a_velocity_topic_stands_in_for_odometry(replay, kind):
    simulated = kind.endswith("time")
    recorded = only("/snapshots")
    for odometry in ros_messages(each for each in DRIVE if not isinstance(each, Snapshot)):
        at = conversion.stamp_ns(odometry.header.stamp)
        twist = odometry.twist.twist
        if "Covariance" in kind:
            twist = make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36))
        if "Stamped" in kind:
            twist = make(f"geometry_msgs/{kind}", header(at, "base_link"), twist)
        recorded.append(("/clock", at - 1, make("rosgraph_msgs/Clock", time(at))))
        recorded.append(("/speed", at, twist))
    recorded = [(topic, at + simulated * 10**18, message) for topic, at, message in recorded]
    replay.prepare(recorded, {"odometry.velocity_topic": "speed", "use_sim_time": simulated}).run()
    stamps, found = read_poses(replay.output)
    assert np.abs(found[-1] - DRIVE.truth(stamps[-1])).max() < 0.5


def test_a_bag_with_velocities_alone_says_how_to_use_them(replay):
    twist = odometry_message(next(iter(DRIVE))).twist.twist
    replay.prepare([*only("/snapshots"), ("/speed", DRIVE.start_ns, twist)])
    assert "to use /speed, set odometry.velocity_topic" in replay.refusal()


@pytest.mark.parametrize("frame", ["map", "odom"])
def test_an_initialpose_in_the_map_frame_is_honoured(replay, frame):
    stamp_ns = DRIVE.start_ns + 10**8
    pose = replace(only("/odom")[0][2].pose, covariance=np.diag([0.25, 0.25, 0, 0, 0, 1e-6]).ravel())
    given = ("/initialpose", stamp_ns, make("geometry_msgs/PoseWithCovarianceStamped", header(stamp_ns, frame), pose))
    said = replay.prepare([*records(), given], {"search_area": [50, 52, 50, 52]}).run()
    if frame == "map":
        np.testing.assert_allclose(replay.poses[-1], direct_poses()[-1], atol=0.6)
    else:
        assert "initialpose refused: it is in the frame 'odom'" in said


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"serch_area": [0, 1, 0, 1]}, "did you mean search_area"),
        ({"search_area": [0, 10_000, 0, 10]}, "the limit is"),
        ({"calibration.phase": [0.0, 0.1]}, "calibration.phase has 2 entries for an array of 8"),
    ],
)
def test_a_bad_configuration_is_refused_in_one_line(replay, changes, cause):
    assert cause in replay.prepare(records()[:9], changes).refusal()


def test_an_input_is_never_overwritten(replay):
    replay.prepare(records()[:9])
    for name in ("site.yaml", "bag/bag.mcap"):
        replay.output = replay.folder / name
        assert "one of this command's inputs" in replay.run(status=1)


def test_a_plot_never_overwrites_the_floor_plan(replay):
    for name in ("warehouse_map.yaml", "warehouse_map.png"):
        shutil.copy(ROOT / "worlds" / name, replay.folder)
    replay.prepare(records()[:9], {"floor_plan": "warehouse_map.yaml"})
    assert "one of this command's inputs" in replay.refusal("--plot", replay.folder / "warehouse_map.png")


def test_a_namespaced_file_with_a_calibration_for_another_carrier_is_read_with_a_warning(replay):
    replay.prepare(records(), node="/robot1/localizer")
    (replay.folder / "more.yaml").write_text("/**: {ros__parameters: {calibration: {carrier_frequency: 868e6}}}")
    assert "warning: calibration is for another carrier" in replay.run("--config", replay.folder / "more.yaml")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_quietly_and_leaves_the_earlier_output(replay, monkeypatch, number):
    replay.prepare(records()).output.write_text("earlier")
    monkeypatch.setattr(Localizer, "add_snapshot_message", lambda *_: signal.raise_signal(number))
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    try:
        assert replay.run(status=128 + number) == ""
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert replay.output.read_text() == "earlier"
    assert not list(replay.folder.glob(".*"))


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_it_loads_no_heavy_library_and_starts_no_threads_for_linear_algebra(replay):
    report = "import os, threading; print(len(os.listdir('/proc/self/task')) - threading.active_count(), *sys.modules)"
    environment = {key: value for key, value in os.environ.items() if not key.endswith("_THREADS")}
    command = [sys.executable, "-c", RUN_MAIN + report, *replay.prepare(records(), {"estimator": None}).words()]
    threads, *modules = subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stdout.split()
    assert threads == "0"
    assert "numpy" in modules
    assert not {"scipy", "matplotlib", "rclpy", "zmq", "sigmf"} & set(modules)

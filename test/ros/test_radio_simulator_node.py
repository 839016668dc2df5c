import numpy as np
import pytest

import ros_support  # noqa: F401  (skips without ROS)

# isort: split
from nav_msgs.msg import Odometry
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from visualization_msgs.msg import Marker

from pml_localization import OdometryPose, Snapshot
from pml_localization.core.messages import SECOND
from pml_localization.inputs.conversion import odometry_from, snapshot_from
from pml_localization.msg import ArraySnapshot
from pml_localization.ros.outgoing import header, odometry_message
from pml_localization.ros.radio_simulator_node import RadioSimulator
from pml_localization.ros.subscriptions import LATCHED
from pml_localization.simulation.radio import mount_of, on_floor
from pml_localization.simulation.scenarios import WAREHOUSE, Site, read_site_file, warehouse_drive
from processes import ROOT, node_command

SITE = ROOT / "config/warehouse.yaml"


def add_simulator(probe, changes):
    parameters = read_site_file(WAREHOUSE) | changes
    overrides = [Parameter(name, value=value) for name, value in parameters.items()]
    node = RadioSimulator(context=probe.context, parameter_overrides=overrides)
    probe.executor.add_node(node)
    return node


def test_it_publishes_the_drive_by_the_clock_and_starts_again_when_that_jumps_back(probe, capfd):
    node = add_simulator(probe, {"use_sim_time": True})
    snapshots = probe.collect(ArraySnapshot, "snapshots")
    odometry = probe.collect(Odometry, "odom")
    truth = probe.collect(Odometry, "ground_truth")
    walls = probe.collect(Marker, "walls", LATCHED)
    clock = probe.publisher(Clock, "/clock")

    def run_clock(start, end):
        for now in range(start * SECOND, end * SECOND, SECOND // 4):
            clock.publish(Clock(clock=header(now, "").stamp))
            probe.until(lambda now=now: node.get_clock().now().nanoseconds == now)

    probe.until(lambda: walls)
    assert len(walls[0].points) == 10 * 24  # both ends of each box's twelve edges
    assert "Read 10 walls and 4 stations" in capfd.readouterr().err

    run_clock(100, 101)
    probe.until(lambda: snapshots and odometry and truth)
    run_clock(10, 12)

    def last_run(messages):
        return [each for each in messages if 10 <= each.header.stamp.sec < 100]

    probe.until(lambda: last_run(snapshots) and len(last_run(truth)) > 25)
    heard = last_run(snapshots)
    wheels = last_run(odometry)
    true = last_run(truth)
    drive = warehouse_drive(1)
    first = next(each for each in drive if isinstance(each, Snapshot))
    assert np.array_equal(snapshot_from(heard[0]).samples, first.samples)
    assert (odometry_from(true[25]).x, odometry_from(true[25]).y) == pytest.approx((18, 10))
    distance_by_twist = sum(each.twist.twist.linear.x for each in wheels[:26]) / 25
    assert distance_by_twist == pytest.approx(odometry_from(wheels[25]).x, abs=1e-3)


def test_it_follows_a_ground_truth_and_passes_over_a_bad_one(probe, capfd):
    add_simulator(probe, {"simulation.follow": True})
    snapshots = probe.collect(ArraySnapshot, "snapshots")
    truth = probe.publisher(Odometry, "ground_truth")
    stamps = iter(range(SECOND, 10**15, SECOND // 10))

    def send(x):
        truth.publish(odometry_message(OdometryPose(stamp_ns=next(stamps), x=x, y=3.0, yaw=2.0), "map", "base_link"))

    probe.until(lambda: send(np.nan) or "ground_truth holds no valid pose" in capfd.readouterr().err)
    probe.until(lambda: send(25.0) or len(snapshots) >= 4)
    site = Site.from_parameters(read_site_file(WAREHOUSE))
    heard = snapshot_from(snapshots[0])
    expected = site.radio().hear(0, heard.station, on_floor([25, 3, 2]) @ mount_of(site.config))
    one, other = (each.samples @ each.pilots.conj() for each in (heard, expected))
    assert abs(np.vdot(one, other)) > 0.99 * np.linalg.norm(one) * np.linalg.norm(other)
    assert probe.node.count_publishers("/odom") == 0


def test_a_missing_world_ends_it_with_one_line(refusal):
    said = refusal(node_command("radio_simulator", SITE, world="absent.sdf"))
    assert said == "radio_simulator: there is no world file absent.sdf\n"


def test_a_route_that_leads_nowhere_is_refused_at_the_start(refusal):
    assert "simulation.route needs" in refusal(
        node_command("radio_simulator", SITE, **{"simulation.route": [1.0, 2.0]})
    )

"""What the node offers in AMCL's place. test_nav2_launch.py has it under the real lifecycle manager."""

import numpy as np
import pytest

import ros_support  # noqa: F401  (skips without ROS)

# isort: split
from geometry_msgs.msg import PoseWithCovarianceStamped

from drive_support import errors_of, field_drive
from pml_localization import PoseEstimate
from pml_localization.inputs.conversion import stamp_ns
from pml_localization.ros.outgoing import pose_message
from pml_localization.ros.subscriptions import LATCHED

DRIVE = field_drive(2)


def parked_hearing_one_station(drive):
    """Only a prior gives a pose from these."""
    return [message for message in drive if getattr(message, "station", "west") == "west"]


def test_amcl_pose_reaches_a_subscriber_that_comes_late(rig, probe):
    poses = rig().play(DRIVE)
    latched = probe.collect(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
    assert stamp_ns(probe.until(lambda: latched)[0].header.stamp) == poses[-1].stamp_ns


def test_set_initial_pose_takes_the_simple_commanders_pose_with_no_covariance(rig, probe):
    services = pytest.importorskip("nav2_msgs.srv", reason="nav2_msgs is not installed")
    drive = field_drive(2).parked(at=0, seconds=10)
    guess = pose_message(PoseEstimate(0, *drive.truth(drive.start_ns), np.eye(3)), "map")
    guess.pose.covariance = np.zeros(36)
    node = rig()
    probe.call(services.SetInitialPose, "set_initial_pose", pose=guess)
    poses = node.play(parked_hearing_one_station(drive))
    assert errors_of(poses, drive.truth)[0].max() < 0.5
    assert np.trace(poses[-1].covariance) > 0.05


def test_the_pose_is_remembered_across_a_restart(rig, tmp_path):
    remembering = {"saved_pose_file": str(tmp_path / "pose.json")}
    (tmp_path / "pose.json").write_text("{")
    before = rig(remembering)
    assert "saved pose ignored" in before.diagnosis().message
    assert before.play(DRIVE)
    before.close()

    drive = field_drive(5).parked(at=2, seconds=10)
    after_the_restart = [each for each in parked_hearing_one_station(drive) if drive.seconds(each.stamp_ns) > 3]
    after = rig(remembering)
    poses = after.play(after_the_restart)
    assert errors_of(poses, drive.truth)[0].max() < 0.5
    assert "saved pose" not in after.diagnosis().message


def test_the_node_bonds_each_time_it_is_activated_and_breaks_the_bond_when_deactivated(rig, probe):
    bondpy = pytest.importorskip("bondpy.bondpy", reason="bondpy is not installed")
    node = rig({"autostart": False}).node
    node.trigger_configure()
    for _ in range(2):
        node.trigger_activate()
        formed = []
        bond = bondpy.Bond(probe.node, "bond", "localizer", on_formed=lambda formed=formed: formed.append(True))
        bond.heartbeat_timeout = 1000.0  # so that only the node's own word can break it
        bond.start()
        probe.until(lambda formed=formed: formed)
        assert not bond.is_broken()
        node.trigger_deactivate()
        probe.until(bond.is_broken)
        bond.shutdown()
        probe.node.destroy_subscription(bond.sub)
        probe.node.destroy_publisher(bond.pub)

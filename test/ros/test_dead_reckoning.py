import math

import numpy as np

from drive_support import field_drive, run
from pml_localization import Localizer, OdometryPose
from pml_localization.core.messages import SECOND
from pml_localization.ros.dead_reckoning import DeadReckoning

GAP_START = 4  # s


def after_the_last_burst(drive):
    """The localizer, its dead reckoning, and the odometry that is still to come."""
    messages = list(drive)
    before = [each for each in messages if drive.seconds(each.stamp_ns) < GAP_START]
    localizer = run(drive.config, before).localizer
    reckoning = DeadReckoning(localizer, drive.config.odometry, max_drift=1.0)
    return localizer, reckoning, [each for each in messages[len(before) :] if isinstance(each, OdometryPose)]


def test_there_is_no_pose_before_the_radio_has_given_one():
    config = field_drive(1).config
    assert DeadReckoning(Localizer(config), config.odometry, max_drift=1.0).pose() is None


def test_the_pose_is_carried_on_only_while_the_drift_is_within_the_bound():
    drive = field_drive(20)
    localizer, reckoning, rest = after_the_last_burst(drive)
    poses = []
    for odometry in rest:
        localizer.add_odometry(odometry)
        poses.append(reckoning.pose())
    carried = poses[: poses.index(None)]
    assert not any(poses[len(carried) :])
    assert drive.seconds(carried[-1].stamp_ns) > GAP_START + 3
    assert max(math.dist((pose.x, pose.y), drive.truth(pose.stamp_ns)[:2]) for pose in carried) < 1
    assert np.trace(carried[-1].covariance) > np.trace(carried[0].covariance) + 0.2


def test_a_parked_robot_keeps_its_pose_through_any_gap_until_it_is_lost():
    localizer, reckoning, [odometry, *_] = after_the_last_burst(field_drive(GAP_START + 1))
    for second in range(600):
        localizer.add_odometry(OdometryPose(odometry.stamp_ns + second * SECOND, odometry.x, odometry.y, odometry.yaw))
        assert reckoning.pose()
    localizer.relocalize()
    assert reckoning.pose() is None

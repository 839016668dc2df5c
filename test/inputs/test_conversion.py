from array import array
from types import SimpleNamespace as Message

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pml_localization.core.messages import Velocity
from pml_localization.errors import InputError
from pml_localization.inputs import conversion

HEADER = Message(stamp=Message(sec=2, nanosec=5))


def xyzw(*values):
    return Message(**dict(zip("xyzw", values, strict=False)))


def snapshot(values, pilots=()):
    sizes = {"num_elements": 2, "num_samples": 3, "samples": array("f", values), "pilots": array("f", pilots)}
    return Message(header=HEADER, station_id="gate", carrier_frequency=868e6, **sizes)


def test_samples_lie_element_after_element():
    converted = conversion.snapshot_from(snapshot(range(12)))
    assert converted.samples.tolist() == [[1j, 2 + 3j, 4 + 5j], [6 + 7j, 8 + 9j, 10 + 11j]]
    assert (converted.stamp_ns, converted.pilots) == (2_000_000_005, None)
    assert conversion.iq_pairs(np.asfortranarray(converted.samples)).tolist() == list(range(12))


@pytest.mark.parametrize(("values", "pilots"), [(11, 0), (0, 0), (12, 5), (12, 3)])
def test_sizes_that_disagree_are_refused(values, pilots):
    with pytest.raises(InputError, match=f"holds {values} values and {pilots} of pilots"):
        conversion.snapshot_from(snapshot(range(values), range(pilots)))


def test_a_velocity_takes_its_own_stamp_where_it_has_one():
    twist = Message(linear=xyzw(1, 2, 0), angular=xyzw(0, 0, 3))
    assert conversion.velocity_from(twist, 9) == Velocity(9, 1, 2, 3)
    for stamped in (Message(header=HEADER, twist=twist), Message(header=HEADER, twist=Message(twist=twist))):
        assert conversion.velocity_from(stamped, 9) == Velocity(2_000_000_005, 1, 2, 3)


def test_x_y_and_yaw_sit_at_0_7_and_35_of_a_covariance():
    planar = np.array([[1.0, 2, 3], [2, 4, 5], [3, 5, 6]])
    full = conversion.ros_covariance(planar, 99)
    assert full[[0, 1, 5, 7, 11, 35, 14, 21, 28]].tolist() == [1, 2, 3, 4, 5, 6, 99, 99, 99]
    pose = Message(pose=Message(position=xyzw(1, 2, 0), orientation=xyzw(0, 0, 1, 1)), covariance=full)
    converted = conversion.pose_from(Message(header=HEADER, pose=pose))
    assert (converted.x, converted.y, converted.yaw) == pytest.approx((1, 2, np.pi / 2))
    assert np.array_equal(converted.covariance, planar)


def test_a_mount_comes_from_a_level_transform_only():
    def matrix(quaternion):
        return conversion.transform_matrix(Message(translation=xyzw(1, 2, 3), rotation=xyzw(*quaternion)))

    tilted = Rotation.from_euler("xyz", [0.5, -0.4, 2])
    np.testing.assert_allclose(matrix(3 * tilted.as_quat())[:3, :3], tilted.as_matrix())
    assert conversion.mount_from(matrix([0, 0, 1, 1])) == pytest.approx((1, 2, 3, np.pi / 2))
    with pytest.raises(InputError, match="tilted by 180 degrees"):
        conversion.mount_from(matrix([1, 0, 0, 0]))
    with pytest.raises(InputError, match="not finite"):
        conversion.mount_from(matrix([0, 0, 0, 0]))

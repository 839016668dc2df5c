"""The ROS message types that are read from bags and written to them."""

from functools import cache

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

SNAPSHOT = "pml_localization/msg/ArraySnapshot"
ODOMETRY = "nav_msgs/msg/Odometry"
VELOCITIES = tuple(f"geometry_msgs/msg/{name}" for name in ("Twist", "TwistStamped", "TwistWithCovarianceStamped"))
CLOCK = "rosgraph_msgs/msg/Clock"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
TRANSFORMS = "tf2_msgs/msg/TFMessage"

# The fields of msg/ArraySnapshot.msg, which an installation without ROS does not have.
_SNAPSHOT_FIELDS = """std_msgs/Header header
string station_id
float64 carrier_frequency
uint32 num_elements
uint32 num_samples
float32[] samples
float32[] pilots
"""


@cache
def typestore() -> Typestore:
    """The standard messages that this package reads are the same in every ROS 2 release."""
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg(_SNAPSHOT_FIELDS, SNAPSHOT))
    return store

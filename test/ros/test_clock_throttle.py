import ros_support  # noqa: F401  (skips without ROS)

# isort: split
from rclpy.node import Node
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock

from pml_localization.ros import clock_throttle
from pml_localization.ros.outgoing import header


def test_of_a_fast_clock_few_messages_are_read_but_always_the_last(probe, monkeypatch):
    monkeypatch.setattr(clock_throttle, "PERIOD", 0.5)  # long against the burst below, also on a busy machine
    node = Node("listener", context=probe.context, parameter_overrides=[Parameter("use_sim_time", value=True)])
    probe.executor.add_node(node)
    clock_throttle.ClockThrottle(node).adopt_subscription()
    clock = probe.publisher(Clock, "/clock")

    times_read = set()
    for stamp in range(1, 101):
        clock.publish(Clock(clock=header(stamp, "").stamp))
        probe.executor.spin_once(0.001)
        times_read.add(node.get_clock().now().nanoseconds)
    probe.until(lambda: node.get_clock().now().nanoseconds == 100)
    assert len(times_read) < 20

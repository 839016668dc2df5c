"""A real ROS node for tests. Importing this module skips the test where ROS or the message is missing."""

import pytest

from processes import PATIENCE, wait_until

rclpy = pytest.importorskip("rclpy", reason="ROS 2 is not installed")
pytest.importorskip("pml_localization.msg", reason="the message is not built")


class Probe:
    def __init__(self):
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context)
        self.node = rclpy.create_node("probe", context=self.context, start_parameter_services=False)
        self.executor = rclpy.executors.SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        nodes = self.executor.get_nodes()
        self.executor.shutdown()
        for node in nodes:
            node.destroy_node()
        rclpy.shutdown(context=self.context)

    def until(self, condition, timeout=PATIENCE):
        """Spins, and returns the first true result of `condition`."""
        return wait_until(condition, lambda: self.executor.spin_once(0.02), timeout)

    def collect(self, kind, topic, qos=1000):
        """The list that the topic's messages are appended to while `until` spins."""
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def publisher(self, kind, topic, qos=1000):
        """Returns once somebody listens."""
        publisher = self.node.create_publisher(kind, topic, qos)
        self.until(publisher.get_subscription_count)
        return publisher

    def call(self, kind, service, **fields):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        response = client.call_async(kind.Request(**fields))
        self.until(response.done)
        self.node.destroy_client(client)
        return response.result()

"""The live node's latency, CPU share and memory at 40 snapshots a second, beside an rclpy node that only echoes."""

import argparse
import sys
import time
from bisect import bisect_left
from dataclasses import replace

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from live_support import (
    LOCALIZER,
    MILLISECOND,
    Listener,
    Sender,
    cpu_seconds,
    megabytes,
    parameter_options,
    percentiles,
    running,
    sleep_until,
)
from pml_localization.core.messages import SECOND, Snapshot
from pml_localization.msg import ArraySnapshot
from pml_localization.ros.running import run_node
from pml_localization.simulation.scenarios import warehouse_drive

WARM_UP = 5  # s in which the localizer finds the robot


def echo_node():
    """Takes the same messages as the localizer, and answers each snapshot with an empty pose."""
    node = rclpy.create_node("echo")
    poses = node.create_publisher(PoseWithCovarianceStamped, "pml_pose", 100)
    node.create_subscription(Odometry, "odom", lambda _: None, 100)
    node.create_subscription(
        ArraySnapshot,
        "snapshots",
        lambda snapshot: poses.publish(PoseWithCovarianceStamped(header=snapshot.header)),
        100,
    )
    return node


class Run:
    """Plays a drive to a process in real time, and notes when each message was sent."""

    def __init__(self, process, drive):
        self.scored_from_ns = drive.start_ns + WARM_UP * SECOND
        self.snapshot_sent_ns = {}  # by stamp
        self.odometry_sent_ns = {}  # likewise, in order
        self._process = process
        self._drive = drive

    def play(self, sender):
        """Returns the share of a core that the process took after the warm-up."""
        cpu_at_start = None
        for message in self._drive:
            publisher, prepared = sender.prepare(message)
            sleep_until(message.stamp_ns)
            if cpu_at_start is None and message.stamp_ns >= self.scored_from_ns:
                cpu_at_start = cpu_seconds(self._process)
            sent_ns = self.snapshot_sent_ns if isinstance(message, Snapshot) else self.odometry_sent_ns
            sent_ns[message.stamp_ns] = time.time_ns()
            publisher.publish(prepared)
        return (cpu_seconds(self._process) - cpu_at_start) / (self._drive.duration - WARM_UP)

    def latencies(self, poses, waits_for_odometry):
        """In ms: from each pose's snapshot, and from the last message that the node needed for it."""
        odometry_stamps = list(self.odometry_sent_ns)
        from_snapshot = []
        from_last_input = []
        for arrived_ns, pose in poses:
            if pose.stamp_ns < self.scored_from_ns:
                continue
            sent_ns = self.snapshot_sent_ns[pose.stamp_ns]
            from_snapshot.append((arrived_ns - sent_ns) / MILLISECOND)
            if waits_for_odometry:
                next_stamp = odometry_stamps[bisect_left(odometry_stamps, pose.stamp_ns)]
                sent_ns = max(sent_ns, self.odometry_sent_ns[next_stamp])
            from_last_input.append((arrived_ns - sent_ns) / MILLISECOND)
        return from_snapshot, from_last_input


def measure(name, command, seconds, changes):
    with running(*command, *parameter_options(changes)) as process:
        listener = Listener()
        if name != "echo":
            listener.wait_for_floor_plan()
        sender = Sender()
        drive = warehouse_drive(WARM_UP + seconds, changes=changes)
        run = Run(process, replace(drive, start_ns=time.time_ns() + SECOND))
        share = run.play(sender)
        memory = megabytes(process)
        listener.listen(3)
    from_snapshot, from_last_input = run.latencies(listener.poses, waits_for_odometry=name != "echo")
    latencies = f"{percentiles(from_snapshot)} | {percentiles(from_last_input)}"
    print(f"| {name} | {len(from_snapshot)} | {latencies} | {share:.1%} | {memory:.0f} MB |", flush=True)
    listener.node.destroy_node()
    sender.node.destroy_node()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60, help="of measuring, for each row")
    seconds = parser.parse_args().seconds
    rclpy.init()
    print("| Node | Poses | From the snapshot, ms (median / 99 % / most) | From its odometry, ms | CPU | Memory |")
    measure("echo", [__file__, "echo"], seconds, {})
    measure("localizer, ring of 12", LOCALIZER, seconds, {})
    measure("localizer, line of 64", LOCALIZER, seconds, {"array.shape": "linear", "array.count": 64})


if __name__ == "__main__":
    sys.exit(run_node(echo_node) if sys.argv[1:2] == ["echo"] else main())

"""The live node's latency, CPU share and memory at 40 snapshots a second, beside an rclpy node that only echoes."""

import argparse
import sys
import time
from bisect import bisect_left
from dataclasses import replace

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from live_support import LOCALIZER, Listener, Sender, cpu_seconds, megabytes, percentiles, running, sleep_until
from pml_localization.core.messages import SECOND, Snapshot
from pml_localization.msg import ArraySnapshot
from pml_localization.ros.running import run_node
from pml_localization.simulation.scenarios import warehouse_drive

WARM_UP = 15  # s in which the localizer finds the robot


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


def measure(name, command, seconds, changes):
    with running(*command) as process:
        listener, sender = Listener(), Sender()
        drive = replace(warehouse_drive(WARM_UP + seconds, changes=changes), start_ns=time.time_ns() + SECOND)
        scored_from, snapshots, odometry, cpu = drive.start_ns + WARM_UP * SECOND, {}, [], None
        for message in drive:
            publisher, prepared = sender.prepare(message)
            sleep_until(message.stamp_ns)
            if cpu is None and message.stamp_ns >= scored_from:
                cpu = cpu_seconds(process)
            if isinstance(message, Snapshot):
                snapshots[message.stamp_ns] = time.time_ns()
            else:
                odometry.append((message.stamp_ns, time.time_ns()))
            publisher.publish(prepared)
        share, memory = (cpu_seconds(process) - cpu) / seconds, megabytes(process)
        listener.listen(3)
    whole, own = [], []
    for arrived, pose in listener.poses:
        if pose.stamp_ns >= scored_from:
            sent = snapshots[pose.stamp_ns]
            covered = sent if name == "echo" else odometry[bisect_left(odometry, (pose.stamp_ns, 0))][1]
            whole.append((arrived - sent) / 1e6)
            own.append((arrived - max(sent, covered)) / 1e6)
    print(f"| {name} | {len(whole)} | {percentiles(whole)} | {percentiles(own)} | {share:.1%} | {memory:.0f} MB |")
    listener.node.destroy_node()
    sender.node.destroy_node()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60, help="of measuring, for each row")
    seconds = parser.parse_args().seconds
    rclpy.init()
    print("| Node | Poses | From the snapshot, ms (median / 99 % / most) | From its odometry, ms | CPU | Memory |")
    measure("echo", [__file__, "echo"], seconds, {})
    measure("localizer, 12 elements", LOCALIZER, seconds, {})
    line = {"array.shape": "linear", "array.count": 64}
    measure(
        "localizer, 64 elements", [*LOCALIZER, *(f for k in line for f in ("-p", f"{k}:={line[k]}"))], seconds, line
    )


if __name__ == "__main__":
    sys.exit(run_node(echo_node) if sys.argv[1:2] == ["echo"] else main())

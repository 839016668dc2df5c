"""The live node's latency and memory when snapshots come far faster than it can use them."""

import time
from dataclasses import replace

import numpy as np
import rclpy

from live_support import LOCALIZER, MILLISECOND, Listener, Sender, megabytes, parameter_options, percentiles, running
from pml_localization.core.messages import SECOND, OdometryPose, Snapshot
from pml_localization.ros.outgoing import header, snapshot_message
from pml_localization.simulation.scenarios import warehouse_drive

DURATION_NS = 20 * SECOND  # of each flood
ODOMETRY_PERIOD_NS = SECOND // 100
DISTINCT_BURSTS = 8  # two of each station


def flood(sender, bursts, process):
    """Sends the bursts over and over, with new stamps. Returns how many, and the process's most memory in MB."""
    end_ns = time.time_ns() + DURATION_NS
    odometry_due_ns = 0
    sent = 0
    memory = 0.0
    while (now_ns := time.time_ns()) < end_ns:
        if now_ns >= odometry_due_ns:
            publisher, odometry = sender.prepare(OdometryPose(stamp_ns=now_ns, x=0, y=0, yaw=0))
            publisher.publish(odometry)
            odometry_due_ns = now_ns + ODOMETRY_PERIOD_NS
            memory = max(memory, megabytes(process))
        burst = bursts[sent % len(bursts)]
        burst.header = header(now_ns, "array")
        sender.snapshots.publish(burst)
        sent += 1
    return sent, memory


def measure(elements, samples):
    """The robot is parked at a known place."""
    drive = warehouse_drive(1, changes={"array.count": elements}).parked(at=0, seconds=1)
    snapshots = [message for message in drive if isinstance(message, Snapshot)][:DISTINCT_BURSTS]
    bursts = [snapshot_message(lengthened(snapshot, samples), "array") for snapshot in snapshots]
    x, y, yaw = drive.truth(drive.start_ns).tolist()
    parameters = {"array.count": elements, "initial_pose.position": [x, y], "initial_pose.yaw": yaw}
    with running(*LOCALIZER, *parameter_options(parameters)) as process:
        listener = Listener()
        listener.wait_for_floor_plan()
        sender = Sender()
        sent, memory = flood(sender, bursts, process)
        listener.listen(3)
    latency = percentiles([(arrived_ns - pose.stamp_ns) / MILLISECOND for arrived_ns, pose in listener.poses])
    dropped = sum(count for name, count in listener.counts.items() if name.startswith("dropped: snapshot"))
    used = listener.counts["snapshots used"]
    print(f"| {elements} x {samples} | {sent} | {used} | {dropped} | {latency} | {memory:.0f} MB |", flush=True)
    listener.node.destroy_node()
    sender.node.destroy_node()


def lengthened(snapshot, samples):
    picks = np.arange(samples) % snapshot.samples.shape[1]
    return replace(snapshot, samples=snapshot.samples[:, picks], pilots=snapshot.pilots[picks])


if __name__ == "__main__":
    rclpy.init()
    print(
        "| Elements x samples | Sent | Used | Counted as dropped | Latency, ms (median / 99 % / most) | Most memory |"
    )
    measure(elements=12, samples=16)
    measure(elements=5, samples=65_536)

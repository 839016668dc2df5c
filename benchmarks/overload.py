"""The live node's latency and memory when snapshots come far faster than it can use them."""

import time
from dataclasses import replace

import numpy as np
import rclpy

from live_support import LOCALIZER, Listener, Sender, megabytes, percentiles, running
from pml_localization.core.messages import SECOND, OdometryPose, Snapshot
from pml_localization.ros.outgoing import header
from pml_localization.simulation.scenarios import warehouse_drive

SECONDS = 20
ODOMETRY_PERIOD = SECOND // 100


def flood(elements, samples):
    """The robot is parked at a known place, and the same few bursts are sent over and over with new stamps."""
    drive = warehouse_drive(1, changes={"array.count": elements}).parked(at=0, seconds=1)
    x, y, yaw = drive.truth(drive.start_ns)
    known = [f"array.count:={elements}", f"initial_pose.position:=[{x}, {y}]", f"initial_pose.yaw:={yaw}"]
    with running(*LOCALIZER, *(word for rule in known for word in ("-p", rule))) as node:
        listener, sender = Listener(), Sender()
        bursts = [sender.prepare(lengthened(each, samples))[1] for each in drive if isinstance(each, Snapshot)][:8]
        end, odometry_due, sent, memory = time.time_ns() + SECONDS * SECOND, 0, 0, 0.0
        while (now := time.time_ns()) < end:
            if now >= odometry_due:
                sender.odometry.publish(sender.prepare(OdometryPose(now, 0, 0, 0))[1])
                odometry_due, memory = now + ODOMETRY_PERIOD, max(memory, megabytes(node))
            burst = bursts[sent % len(bursts)]
            burst.header = header(now, "array")
            sender.snapshots.publish(burst)
            sent += 1
        listener.listen(3)
    latency = percentiles([(arrived - pose.stamp_ns) / 1e6 for arrived, pose in listener.poses])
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
    flood(12, 16)
    flood(5, 65_536)

"""The live node at ten times the usual snapshot rate, with spoilt messages and a publisher that keeps being killed."""

import argparse
import heapq
import math
import sys
import time
from dataclasses import replace

import numpy as np
import rclpy
from rclpy.serialization import serialize_message

from live_support import LOCALIZER, Listener, Sender, cpu_seconds, megabytes, percentiles, running, sleep_until
from pml_localization.core.messages import SECOND, Snapshot
from pml_localization.simulation.scenarios import warehouse_drive

FAST = {"simulation.burst_rate": 100.0}  # of each of the four stations
DROPPED = 0.05  # share of the messages
DELAYED = 0.05  # likewise
DAMAGED = 0.02  # likewise
LONGEST_DELAY = 0.5  # s
OVERRUN = SECOND // 2  # a publisher this far behind drops messages, as a radio does, so its lag is not scored
PUBLISHER_LIFE = 120  # s
ELLIPSE_95 = 5.99  # chi-squared with 2 degrees of freedom
ELLIPSE_999 = 13.8  # likewise, for 99.9 %


def damaged(message, rng):
    if isinstance(message, Snapshot):
        samples = message.samples
        changes = [
            {"samples": samples * np.nan},
            {"samples": samples * 0},
            {"samples": samples[1:]},
            {"samples": rng.permutation(samples)},
            {"station": "nobody"},
            {"carrier_frequency": 0.0},
        ]
    else:
        changes = [{"x": math.nan}, {"y": 1e256}, {"x": message.x + 50}]
    changes += [{"stamp_ns": 0}, {"stamp_ns": message.stamp_ns + 3600 * SECOND}]
    return replace(message, **changes[rng.integers(len(changes))])


def publish(origin_ns):
    """Takes up the drive where the robot is by now. Its odometry starts at zero, as a restarted driver's does."""
    sender = Sender()
    now = time.time_ns()
    elapsed = (now - origin_ns) / SECOND
    drive = warehouse_drive(2 * PUBLISHER_LIFE, changes=FAST)
    drive = replace(drive.kidnapped(at=-1, skip=elapsed), start_ns=now)
    rng = np.random.default_rng(int(elapsed))
    queue = []
    for number, message in enumerate(drive):
        dropped, delayed, spoilt, cut = rng.random(4) < (DROPPED, DELAYED, DAMAGED, DAMAGED / 10)
        if not dropped and time.time_ns() - message.stamp_ns < OVERRUN:
            publisher, prepared = sender.prepare(damaged(message, rng) if spoilt else message)
            due = message.stamp_ns + delayed * round(rng.uniform(0, LONGEST_DELAY) * SECOND)
            heapq.heappush(queue, (due, number, publisher, serialize_message(prepared)[:24] if cut else prepared))
        sleep_until(message.stamp_ns)
        while queue and queue[0][0] <= message.stamp_ns:
            *_, publisher, prepared = heapq.heappop(queue)
            publisher.publish(prepared)


def describe(poses, drive, seconds):
    """Poses, the share of half-seconds with one, latency, error, share inside the 95 % ellipse, and false fixes."""
    if not poses:
        return "0 | | | | |"
    errors = np.array([(pose.x, pose.y) - drive.truth(pose.stamp_ns)[:2] for _, pose in poses])
    information = np.linalg.inv([pose.covariance[:2, :2] for _, pose in poses])
    squared = np.einsum("ni,nij,nj->n", errors, information, errors)
    distance = np.hypot(*errors.T)
    available = len({pose.stamp_ns // (SECOND // 2) for _, pose in poses}) / (2 * seconds)
    latency = percentiles([(arrived - pose.stamp_ns) / 1e6 for arrived, pose in poses])
    return (
        f"{len(poses)} | {available:.0%} | {latency} | {np.sqrt(np.mean(distance**2)):.3f} / {distance.max():.2f} | "
        f"{np.mean(squared <= ELLIPSE_95):.0%} | {np.count_nonzero((distance > 1) & (squared > ELLIPSE_999))}"
    )


def soak(minutes):
    drive = replace(warehouse_drive(changes=FAST), start_ns=time.time_ns())
    listener = Listener()
    lives = math.ceil(minutes * 60 / PUBLISHER_LIFE)
    print("| Minute | Memory | CPU | Poses | Available | Latency, ms | Error, m (RMS / most) | In ellipse | False |")
    with running(*LOCALIZER) as node:
        for life in range(1, lives + 1):
            first = len(listener.poses)
            cpu = cpu_seconds(node)
            with running(__file__, "publish", str(drive.start_ns)) as publisher:
                listener.listen(PUBLISHER_LIFE)
                publisher.kill()
                publisher.wait()
            figures = describe(listener.poses[first:], drive, PUBLISHER_LIFE)
            share = (cpu_seconds(node) - cpu) / PUBLISHER_LIFE
            print(f"| {life * PUBLISHER_LIFE // 60} | {megabytes(node):.1f} MB | {share:.0%} | {figures} |", flush=True)
    print(f"| all | | | {describe(listener.poses, drive, lives * PUBLISHER_LIFE)} |")
    increasing = bool(np.all(np.diff([pose.stamp_ns for _, pose in listener.poses]) > 0))
    print(f"stamps increase: {increasing}", f"exit status: {node.returncode}", sep="\n")
    for name, count in listener.counts.items():
        print(f"{name}: {count}")


if __name__ == "__main__":
    rclpy.init()
    if sys.argv[1:2] == ["publish"]:
        publish(int(sys.argv[2]))
    else:
        parser = argparse.ArgumentParser(description=__doc__)
        parser.add_argument("--minutes", type=int, default=20)
        soak(parser.parse_args().minutes)

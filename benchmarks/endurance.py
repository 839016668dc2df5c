"""An hour of driving through the demo's warehouse, in simulated time: error and memory for each ten minutes."""

import argparse
from itertools import groupby

from pml_localization.core.threads import use_one_thread

use_one_thread()

import numpy as np  # noqa: E402
import psutil  # noqa: E402

from pml_localization import Localizer, Snapshot  # noqa: E402
from pml_localization.simulation.scenarios import warehouse_drive  # noqa: E402

SPAN = 600  # s for each row of the table
ELLIPSE_95 = 5.99  # chi-squared with 2 degrees of freedom


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    drive = warehouse_drive(60 * arguments.minutes - 0.01, arguments.seed)
    localizer = Localizer(drive.config)
    print("minutes  RMSE (m)  worst (m)  in ellipse  seconds with a pose  memory (MB)")
    for span, messages in groupby(drive, lambda message: int(drive.seconds(message.stamp_ns) // SPAN)):
        rows = []
        for message in messages:
            add = localizer.add_snapshot if isinstance(message, Snapshot) else localizer.add_odometry
            for pose in add(message):
                error = (pose.x, pose.y) - drive.truth(pose.stamp_ns)[:2]
                squared = error @ np.linalg.solve(pose.covariance[:2, :2], error)
                rows.append((float(np.hypot(*error)), float(squared), int(drive.seconds(message.stamp_ns))))
        distance, squared, seconds = np.transpose(rows)
        print(
            f"{10 * span:3}-{10 * span + 10:<4} {np.sqrt(np.mean(distance**2)):8.3f} {distance.max():10.2f} "
            f"{np.mean(squared <= ELLIPSE_95):11.1%} {len(set(seconds)) / SPAN:20.1%} "
            f"{psutil.Process().memory_info().rss / 1e6:12.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main()

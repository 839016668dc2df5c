"""Prepares a floor plan of 100 m by 100 m at 5 cm, with rows of racks and 20 stations: processor time and memory."""

import resource
import time

from pml_localization.core.threads import use_one_thread

use_one_thread()

import numpy as np  # noqa: E402

from pml_localization.estimators.tracking.propagation import trace_plan  # noqa: E402
from pml_localization.world.floor_plan import FloorPlan  # noqa: E402

SIDE = 100.0  # m
RESOLUTION = 0.05  # m
STATIONS = 20


def warehouse():
    along = np.arange(0, SIDE, RESOLUTION)
    in_row = (along % 5 < 1.2) & (along > 4)
    between_cross_aisles = along % 25 > 4
    occupied = in_row[:, None] & between_cross_aisles
    occupied[[0, -1]] = True
    occupied[:, [0, -1]] = True
    return FloorPlan(occupied=occupied, free=~occupied, resolution=RESOLUTION, origin=(0.0, 0.0, 0.0))


def main():
    rng = np.random.default_rng(0)
    aisles = 3 + 5 * rng.integers(20, size=STATIONS)
    stations = np.column_stack([rng.uniform(2, SIDE - 2, STATIONS), aisles, np.full(STATIONS, 5.0)])
    plan = warehouse()
    start = time.process_time()
    trace_plan(plan, stations, array_height=0.8)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{time.process_time() - start:.1f} s, and {megabytes:.0f} MB for the whole process at its peak")


if __name__ == "__main__":
    main()

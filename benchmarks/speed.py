"""Times whole updates, from samples to pose, beside doa_py's smoothed MUSIC spectrum: one process, one thread.

python benchmarks/speed.py [--replay BAG SITE.yaml]
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from dataclasses import replace
from functools import partial
from pathlib import Path

from pml_localization.core.threads import use_one_thread

use_one_thread()

import numpy as np  # noqa: E402
from doa_py.algorithm import smoothed_music  # noqa: E402
from doa_py.arrays import UniformLinearArray  # noqa: E402

from pml_localization import Localizer, Snapshot  # noqa: E402
from pml_localization.config.site import Station  # noqa: E402
from pml_localization.recordings.bag import Bag  # noqa: E402
from pml_localization.simulation.scenarios import paper_drive, warehouse_drive  # noqa: E402

REPEATS = 3  # each figure is the best of these, since other programs can only slow it
SNAPSHOT_DELAY = 50_000_000  # ns; longer than from one odometry message to the next
OPEN_FIELD = {
    "world": None,
    "floor_plan": None,
    "search_area": [-125.0, 125.0, -125.0, 125.0],
    "simulation.route": [-40.0, 0.0, 40.0, 0.0, 40.0, 40.0],
    "simulation.speed": 5.0,
    **{
        f"stations.s{index}.position": [x, y, 6.0]
        for index, (x, y) in enumerate([(-90, 60), (80, 90), (70, -80), (-20, -60)])
    },
}


def spectrum_time():
    """64 elements at 5.9 GHz, subarrays of 40, 16 sources and 1801 angles."""
    array = UniformLinearArray(m=64, dd=0.0254)
    samples = np.random.default_rng(0).normal(size=(64, 16, 2)) @ [1, 1j]
    angles = np.linspace(-90, 90, 1801)
    times = []
    for _ in range(10):
        start = time.process_time()
        smoothed_music(samples, 16, array, 5.9e9, angles, subarray_size=40)
        times.append(time.process_time() - start)
    return float(np.median(times))


def update_times(config, messages):
    """Processor time for each snapshot, with the odometry messages since the last one; and whether a pose was known."""
    localizer = Localizer(config)
    times = []
    localized = []
    spent = 0.0
    known = False
    for message in messages:
        add = localizer.add_snapshot if isinstance(message, Snapshot) else localizer.add_odometry
        start = time.process_time()
        known |= bool(add(message))
        spent += time.process_time() - start
        if isinstance(message, Snapshot):
            times.append(spent)
            localized.append(known)
            spent = 0.0
    return np.array(times), np.array(localized)


def slowest_update(config, messages):
    """Odometry can release several snapshots at once, so each is handed in after the odometry that covers it."""
    ordered = sorted(messages, key=lambda message: message.stamp_ns + SNAPSHOT_DELAY * isinstance(message, Snapshot))
    return update_times(config, ordered)[0].max()


def mean_update(config, messages):
    return update_times(config, messages)[0].mean()


def tracking_update(config, messages):
    times, localized = update_times(config, messages)
    return times[localized].mean()


def replay_time(bag, site):
    """Of the whole process, for each snapshot."""
    with Bag(bag) as opened:
        snapshots = opened.count([topic for topic, kind in opened.topics.items() if kind.endswith("ArraySnapshot")])
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        command = [Path(sys.executable).with_name("pml-localization"), "replay", bag, "--config", site]
        subprocess.run([*command, "--output", Path(folder, "poses.csv")], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return (after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime) / snapshots


def report(name, measure):
    pairs = [(spectrum_time(), measure()) for _ in range(REPEATS)]
    spectrum, ours = np.min(pairs, axis=0)
    print(
        f"{name:58} {ours * 1e3:7.2f} ms  spectrum {spectrum * 1e3:5.2f} ms  ratio {spectrum / ours:5.2f}", flush=True
    )


def cost(config, messages):
    """Processor time for the whole drive, and the most memory that it took."""
    seconds = min(update_times(config, messages)[0].sum() for _ in range(REPEATS))
    tracemalloc.start()
    update_times(config, messages)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def report_growth(name, small, large):
    seconds, memory = cost(*large) / cost(*small)
    print(f"{'Ten times the ' + name:58} {seconds:7.2f} times the time, {memory:.2f} times the memory", flush=True)


def paper_grid(points):
    """The paper's drive, with a square of so many trial points around its start."""
    drive = paper_drive(0)
    x, y, _ = drive.truth(drive.start_ns)
    half = drive.config.grid.spacing * (points**0.5 - 1) / 2
    area = (x - half, x + half, y - half, y + half)
    return replace(drive.config, estimator="pseudo_ml", search_area=area), list(drive)


def simulated(seconds, **changes):
    drive = warehouse_drive(seconds, changes=changes)
    return drive.config, list(drive)


def with_samples(factor):
    config, messages = simulated(20)

    def longer(snapshot):
        return replace(snapshot, samples=np.tile(snapshot.samples, factor), pilots=np.tile(snapshot.pilots, factor))

    return config, [longer(message) if isinstance(message, Snapshot) else message for message in messages]


def with_stations(count):
    drive = warehouse_drive(20, changes=OPEN_FIELD)
    places = 70 * np.exp(2j * np.pi * (np.arange(count) + 0.3) / count)
    stations = {f"s{index}": Station(position=(place.real, place.imag, 6.0)) for index, place in enumerate(places)}
    drive = replace(drive, config=replace(drive.config, stations=stations))
    return drive.config, list(drive)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replay", nargs=2, type=Path, metavar=("BAG", "SITE"), help="also time `replay` on this bag")
    arguments = parser.parse_args()
    line = {"array.shape": "linear", "array.count": 64}
    report("pseudo_ml, 64 elements, 40,000 points", partial(mean_update, *paper_grid(40_000)))
    report("Tracking, line of 64", partial(tracking_update, *simulated(216, **line)))
    report("Tracking, ring of 8", partial(tracking_update, *simulated(216, **{"array.count": 8})))
    report(
        "Slowest update, searching 250 m x 250 m with no heading", partial(slowest_update, *simulated(15, **OPEN_FIELD))
    )
    if arguments.replay:
        report("The whole replay process, for each snapshot", partial(replay_time, *arguments.replay))
    report_growth("points", paper_grid(40_000), paper_grid(400_000))
    report_growth("samples", with_samples(16), with_samples(160))
    report_growth("stations", with_stations(4), with_stations(40))


if __name__ == "__main__":
    main()

"""Fits the constants of estimators/tracking/model.py by simultaneous perturbation stochastic approximation (SPSA).

Each step takes one drive, moves every constant a little up or down at random, localizes with these constants and with
their opposites, and steps towards the better ones. Drives whose cost changes most, such as those near a false pose, are
taken more often and with shorter steps. It starts from the constants as they are, and prints the new ones.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache

from pml_localization.core.threads import use_one_thread

use_one_thread()

import numpy as np  # noqa: E402
from scipy.special import expit, logit  # noqa: E402

from pml_localization.estimators.tracking import model  # noqa: E402

# These guard against what the drives do not hold, such as real antennas, so a fit would only wear them down.
HELD = {
    "ELEVATION_CHANCE",
    "OBSTACLE_COST",
    "POOR_ODOMETRY_CHANCE",
    "CARRIED_COST",
    "CUSUM_MEMORY",
    "MOST_MISFIT",
    "WALL_ERROR",
}
START = {name: value for name, value in vars(model).items() if name.isupper() and name not in HELD}
SHARE_ENDINGS = ("_CHANCE", "_SHARE", "_PERSISTENCE", "_MEMORY", "_TEMPER")
SHARES = {name for name in START if name.endswith(SHARE_ENDINGS)}
SIGNED = {"LOS_ODDS"}
PERTURBATION = 0.12  # of a constant's logarithm, of a share's log odds, or in nats
MOST_DIFFERENCE = 25.0  # between the two costs of a step; less would discount false poses
LEAST_SQUARE = 0.3  # of that difference, so that every drive is taken now and then
MEMORY = 0.8  # share of a drive's mean squared difference that a step keeps


def constants(offsets):
    """The constants, moved by these offsets on their own scales."""
    moved = {}
    for (name, value), offset in zip(START.items(), offsets, strict=True):
        if name in SHARES:
            moved[name] = float(expit(logit(value) + offset))
        elif name in SIGNED:
            moved[name] = float(value + offset)
        else:
            moved[name] = float(value * np.exp(offset))
    return moved


@cache
def trials(acceptance, sites):
    sys.path.insert(0, acceptance)
    import fit_drives

    return fit_drives.trials(range(1, sites + 1))


def cost(acceptance, sites, index, offsets):
    vars(model).update(constants(offsets))
    return trials(acceptance, sites)[index].cost()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("acceptance", help="the folder with fleet.py, check.py and mishaps.py")
    parser.add_argument("--steps", type=int, default=40_000, help="each takes a second or two")
    parser.add_argument("--sites", type=int, default=12, help="of each kind")
    parser.add_argument("--rate", type=float, default=0.001, help="a constant's first steps, for a unit of cost")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    weights = np.array([trial.weight for trial in trials(arguments.acceptance, arguments.sites)])

    weights /= weights.sum()
    squares = np.ones(len(weights))

    offsets = np.zeros(len(START))
    costs = []
    with ProcessPoolExecutor(2) as pool:
        for step in range(arguments.steps):
            chances = weights * np.sqrt(squares + LEAST_SQUARE)
            chances /= chances.sum()
            index = rng.choice(len(weights), p=chances)
            importance = weights[index] / chances[index]
            signs = rng.choice([-1.0, 1.0], len(START))
            tries = [offsets + PERTURBATION * signs, offsets - PERTURBATION * signs]
            jobs = [pool.submit(cost, arguments.acceptance, arguments.sites, index, each) for each in tries]
            up, down = (job.result() for job in jobs)
            rate = arguments.rate * (1.15 - step / arguments.steps)
            offsets -= rate * np.clip(importance * (up - down), -MOST_DIFFERENCE, MOST_DIFFERENCE) * signs
            squares[index] = MEMORY * squares[index] + (1 - MEMORY) * (up - down) ** 2
            costs.append(importance * (up + down) / 2)
            if len(costs) % max(arguments.steps // 20, 1) == 0:
                print(f"step {step + 1}: mean cost {np.mean(costs[-1000:]):.2f}", file=sys.stderr, flush=True)

    for name, value in constants(offsets).items():
        print(f"{name} = {value:.2g}  # from {START[name]}")


if __name__ == "__main__":
    main()

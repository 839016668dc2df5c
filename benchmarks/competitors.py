"""Why max_power and single_path score as they do in the paper's scenario: changes the channel, and nothing else."""

import argparse
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from tqdm import trange

from pml_localization.simulation.channels import Channel, Rays
from pml_localization.study.experiments import PAPER
from pml_localization.study.runner import SETTLED, rmse
from pml_localization.study.trial import run_trial

ESTIMATORS = ("max_power", "single_path")
LOW_SNR = 10.0  # in each sample of each element, for each path
CHANGES = {"as published": (False, False), "equal levels": (True, False), "10 dB": (False, True), "both": (True, True)}


@dataclass
class Changed:
    channel: Channel
    equal_levels: bool  # as behind an automatic gain control
    low_snr: bool
    path_loss: float = 1.0

    def rays(self, *arguments: Any) -> Rays:
        rays = self.channel.rays(*arguments)
        self.path_loss = abs(rays.gains[1]) ** 2  # the first echo is never blocked
        return replace(rays, gains=rays.gains / abs(rays.gains[1])) if self.equal_levels else rays

    def noise_power(self, signal_power: float) -> float:
        noise = self.path_loss / LOW_SNR if self.low_snr else self.channel.noise_power(signal_power)
        return noise / self.path_loss if self.equal_levels else noise


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50)
    trials = parser.parse_args().trials
    print("RMSE / median in metres, over the last three seconds, of", " and ".join(ESTIMATORS))
    for experiment in ("1station", "2stations"):
        for name, change in CHANGES.items():
            drives = (PAPER[experiment](seed) for seed in trange(trials, disable=None, leave=False))
            runs = (run_trial(replace(drive, channel=Changed(drive.channel, *change)), ESTIMATORS) for drive in drives)
            errors = np.array([run.errors[:, int(SETTLED * len(run.bound)) :] for run in runs])
            figures = map("{:8.2f} / {:5.2f}".format, rmse(errors, (0, 2)), np.median(errors, (0, 2)))
            print(f"{experiment:10} {name:13}", *figures, flush=True)


if __name__ == "__main__":
    main()

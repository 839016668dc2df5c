"""Why max-power does worse than in the paper: changes one suspected cause at a time. docs/study.md has the results."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from tqdm import tqdm

from pml_localization.core.geometry import Floats
from pml_localization.simulation.channels import Channel, Rays
from pml_localization.simulation.drive import Drive
from pml_localization.study.experiments import PAPER
from pml_localization.study.runner import SETTLED, rmse
from pml_localization.study.trial import run_trial

COMPETITORS = ("max_power", "single_path")
LOW_SNR = 10.0  # in each sample of each element, for each path
CHANGES = {
    "as published": {},
    "equal levels": {"equal_levels": True},
    "10 dB": {"low_snr": True},
    "both": {"equal_levels": True, "low_snr": True},
}


@dataclass
class Changed:
    channel: Channel
    equal_levels: bool = False  # as behind an automatic gain control
    low_snr: bool = False
    path_loss: float = 1.0

    def rays(self, *arguments: Any) -> Rays:
        rays = self.channel.rays(*arguments)
        self.path_loss = abs(rays.gains[1]) ** 2  # the first echo, unlike the direct path, is there in every burst
        return replace(rays, gains=rays.gains / abs(rays.gains[1])) if self.equal_levels else rays

    def noise_power(self, signal_power: float) -> float:
        noise = self.path_loss / LOW_SNR if self.low_snr else self.channel.noise_power(signal_power)
        return noise / self.path_loss if self.equal_levels else noise


def errors_of(drives: list[Drive], estimators: Sequence[str]) -> Floats:
    """(trials, estimators, times)."""
    return np.array([run_trial(drive, estimators).errors for drive in tqdm(drives, disable=None, leave=False)])


def figures(errors: Floats) -> list[str]:
    settled = errors[..., int(SETTLED * errors.shape[-1]) :]
    return [f"{rmse(each, axis=None):8.2f} / {np.median(each):5.2f}" for each in settled.swapaxes(0, 1)]


def change_the_channel(trials: int) -> None:
    print("RMSE / median in metres over the last three seconds, of", " and ".join(COMPETITORS))
    for experiment in ("1station", "2stations"):
        for name, change in CHANGES.items():
            drives = map(PAPER[experiment], range(trials))
            changed = [replace(drive, channel=Changed(drive.channel, **change)) for drive in drives]
            print(f"{experiment:10} {name:13}", *figures(errors_of(changed, COMPETITORS)), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50)
    change_the_channel(parser.parse_args().trials)


if __name__ == "__main__":
    main()

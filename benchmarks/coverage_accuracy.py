"""Holds `coverage` against the localizer, on the ray-traced sites of the acceptance suite's fleet.py.

    python benchmarks/coverage_accuracy.py ACCEPTANCE fit --seeds 1 2 3      # the constants of coverage/accuracy.py
    python benchmarks/coverage_accuracy.py ACCEPTANCE rank --seeds 4 5       # predicted against measured error
    python benchmarks/coverage_accuracy.py ACCEPTANCE place --seeds 4 5      # proposed against random stations

With --uneven, only the three westernmost stations of each site are kept, so that its places differ more.
ACCEPTANCE is the folder that holds fleet.py. Drives are kept in --work, so empty that when the code has changed.
"""

import argparse
import sys
from dataclasses import asdict, dataclass
from importlib import import_module
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial import cKDTree
from scipy.stats import spearmanr

from pml_localization.coverage.accuracy import ErrorConstants, ErrorModel
from pml_localization.coverage.line_of_sight import transmission
from pml_localization.coverage.placement import propose
from pml_localization.coverage.predictor import Predictor

STRETCHES = 10  # that a route is cut into; each is one place
ADDED = 2  # stations
KEPT_WHEN_UNEVEN = 3  # stations


def western_stations_only(site):
    kept = np.sort(np.argsort(site["stations"][:, 0])[:KEPT_WHEN_UNEVEN])
    poses_and_stations = site["los"].shape
    paths = {key: values[:, kept] for key, values in site.items() if values.shape[:2] == poses_and_stations}
    return site | paths | {"stations": site["stations"][kept]}


@dataclass
class Case:
    """One site with one radio."""

    kind: str
    seed: int
    radio: str
    work: Path
    uneven: bool = False

    def __post_init__(self):
        self.name = f"{self.kind}{fleet.RADIOS[self.radio][1]}_{self.seed}"
        self.site = dict(np.load(sites.file(self.name)))
        if self.uneven:
            self.site = western_stations_only(self.site)
        self.folder = self.work / f"{self.name}_{self.radio}{'_uneven' if self.uneven else ''}"
        self.folder.mkdir(parents=True, exist_ok=True)
        self.plan = plans.write(self.site["tops"] > 0, float(self.site["cell"]), self.folder)
        self.size, self.boxes = sites.KINDS[self.kind][0](np.random.default_rng([self.seed, *self.kind.encode()]))

    def predictor(self, heights):
        """From the floor plan alone, or with a world that gives heights and materials too."""
        elements = drives.array_layout(fleet.RADIOS[self.radio][0], float(self.site["carrier_hz"]))
        parameters = {
            "array.positions": elements.ravel().tolist(),
            "array.mount": [0.0, 0.0, float(self.site["rx_height"]), 0.0],
            "floor_plan": str(self.plan),
        }
        for number, place in enumerate(self.site["stations"]):
            parameters[f"stations.s{number}.position"] = place.tolist()
        if heights:
            parameters["world"] = str(self.write_world())
            used = {material for material, *_ in self.boxes}
            parameters["simulation.materials.drywall"] = sorted(used & {"plaster", "wood"}) or None
        return Predictor(parameters)

    def write_world(self):
        models = []
        for number, (material, x0, x1, y0, y1, top) in enumerate(self.boxes):
            pose = f"<pose>{(x0 + x1) / 2} {(y0 + y1) / 2} {top / 2} 0 0 0</pose>"
            box = f"<geometry><box><size>{x1 - x0} {y1 - y0} {top}</size></box></geometry>"
            link = f"<link name='{material}'><collision name='box'>{box}</collision></link>"
            models.append(f"<model name='m{number}'><static>1</static>{pose}{link}</model>")
        (self.folder / "world.sdf").write_text(f"<sdf><world name='site'>{''.join(models)}</world></sdf>")
        return self.folder / "world.sdf"

    def site_file(self, label):
        """With the present stations, or with "random" or "proposed" ones too."""
        file = self.folder / f"{label}.npz"
        if not file.exists():
            site = self.site if label == "present" else self.with_stations(self.added_stations(label))
            np.savez(file, **site)
        return file

    def added_stations(self, label):
        """Proposals come from the floor plan alone. Random stations stand along the same edges, at the same height."""
        predictor = self.predictor(heights=False)
        height = float(np.median(self.site["stations"][:, 2]))
        if label == "proposed":
            return propose(predictor, predictor.coverage(predictor.stations.values()), ADDED, height)
        rng = np.random.default_rng([self.seed, *self.kind.encode(), *self.radio.encode()])
        drawn = rng.choice(predictor.floor.places[predictor.floor.at_the_edge()], ADDED, replace=False)
        drawn[:, 2] = height
        return drawn

    def errors(self, label="present"):
        """The localizer's error at each pose of the route, with the floor plan; NaN where it gave no pose."""
        kept = self.folder / f"{label}.npy"
        if not kept.exists():
            with patch.object(sites, "file", return_value=self.site_file(label)):
                result = fleet.localize(fleet.drive(self.name, self.radio), floor_plan=str(self.plan))
            errors = np.full(len(self.site["t"]), np.nan)
            errors[np.rint(result["t"] / sites.STEP).astype(int)] = result["error"]
            np.save(kept, errors)
        return np.load(kept)

    def with_stations(self, added):
        receivers = np.column_stack([self.site["pose"][:, :2], np.full(len(self.site["t"]), self.site["rx_height"])])
        paths = tracing.trace(*sites.solids(self.size, self.boxes), added, receivers, float(self.site["carrier_hz"]))
        joined = {key: np.concatenate([self.site[key], values], axis=1) for key, values in paths.items()}
        return self.site | joined | {"stations": np.vstack([self.site["stations"], added])}

    def by_stretch(self, values):
        """The median over each stretch of the route; NaN where half of the values are."""
        steps = np.linalg.norm(np.diff(self.site["pose"][:, :2], axis=0), axis=1)
        way = np.append(0, np.cumsum(steps))
        stretches = np.minimum(STRETCHES * way // way[-1], STRETCHES - 1)
        groups = [values[(stretches == number) & (way > 0)] for number in range(STRETCHES)]
        return np.array([np.nanmedian(group) if np.isfinite(group).mean() > 0.5 else np.nan for group in groups])

    def stretch_errors(self, heights):
        """A function from the model's constants to the predicted error of each stretch."""
        predictor = self.predictor(heights)
        places = predictor.floor.places
        nearest = cKDTree(places[:, :2]).query(self.site["pose"][:, :2])[1]
        walls = predictor.site.walls
        links = [(each, transmission(walls, predictor.site.materials, each, places)) for each in self.site["stations"]]

        def predict(constants=None):
            model = ErrorModel(predictor.floor, walls, predictor.array, predictor.wavelength, constants)
            return self.by_stretch(model.errors(sum(model.information(*link)[nearest] for link in links)))

        return predict


def fit(cases):
    measured = np.array([case.by_stretch(case.errors()) for case in cases])
    predictions = [case.stretch_errors(heights=True) for case in cases]
    start = asdict(ErrorConstants())
    first_guess = np.log(list(start.values()))

    def residuals(logarithms):
        constants = ErrorConstants(**dict(zip(start, np.exp(logarithms), strict=True)))
        misfits = np.log([predict(constants) for predict in predictions] / measured)[np.isfinite(measured)]
        return np.append(misfits, 2 * (logarithms - first_guess))  # holds a constant that the drives say little about

    found = least_squares(residuals, first_guess, loss="soft_l1", diff_step=0.01, ftol=3e-3)
    for name, value in zip(start, np.exp(found.x), strict=True):
        print(f"{name} = {value:.2g}")


def rank_correlation(one, other):
    both = np.isfinite(one) & np.isfinite(other)
    return spearmanr(one[both], other[both])[0] if both.sum() > 3 else np.nan


def mean_rank_correlation(ones, others):
    """Over the drives, as text with its standard error."""
    each = np.array([rank_correlation(one, other) for one, other in zip(ones, others, strict=True)])
    each = each[np.isfinite(each)]
    return f"{each.mean():.2f} ± {each.std(ddof=1) / np.sqrt(len(each)):.2f}"


def log_deviations(errors, known):
    """The logarithm of each known stretch's error, less the mean of its drive."""
    logarithms = np.ma.masked_array(np.log(errors), ~known)
    return (logarithms - logarithms.mean(axis=1, keepdims=True)).compressed()


def rank(cases):
    measured = np.array([case.by_stretch(case.errors()) for case in cases])
    known = np.isfinite(measured)
    print(f"{len(cases)} drives, {known.sum()} of {known.size} stretches with poses")
    print(
        f"Two radios' measured errors on one route correlate by {mean_rank_correlation(measured[::2], measured[1::2])}"
    )
    measured_deviations = log_deviations(measured, known)
    print(f"Within a drive, the measured error varies by a factor of {np.exp(measured_deviations.std()):.2f}")
    of_each_radio = [np.array([case.radio == radio for case in cases]) for radio in fleet.RADIOS]
    for heights in (False, True):
        predicted = np.array([case.stretch_errors(heights)() for case in cases])
        within_drive = mean_rank_correlation(predicted, measured)
        within_radio = np.mean([rank_correlation(predicted[each], measured[each]) for each in of_each_radio])
        fifths = np.array_split(measured[known][np.argsort(predicted[known])], 5)
        ratios = predicted[known] / measured[known]
        # One drive's luck lowers a correlation, but not this slope, which is 1 for a prediction that is right.
        deviations = log_deviations(predicted, known)
        slope = deviations @ measured_deviations / (deviations @ deviations)
        within_factor_2 = np.mean(np.abs(np.log2(ratios)) < 1)
        print("With a world:" if heights else "With the floor plan alone:")
        print(f"  rank correlation {rank_correlation(predicted, measured):.2f}")
        print(f"  for one radio {within_radio:.2f}, and within one drive {within_drive}")
        print(f"  within a drive it varies by a factor of {np.exp(deviations.std()):.2f}, with the slope {slope:.2f}")
        print(f"  measured median by fifths of the prediction {np.round([np.median(each) for each in fifths], 2)} m")
        print(f"  predicted over measured {np.median(ratios):.2f}; within a factor of 2 in {within_factor_2:.0%}")


def place(cases):
    errors = {label: [case.errors(label) for case in cases] for label in ("present", "random", "proposed")}
    means = {label: np.array([np.nanmean(drive) for drive in each]) for label, each in errors.items()}
    for label, drives_errors in errors.items():
        pooled = np.concatenate(drives_errors)
        change = np.exp(np.nanmean(np.log(means[label] / means["present"]))) - 1
        median, high = np.nanpercentile(pooled, [50, 95])
        print(f"{label}: median {median:.3f} m, 95 % {high:.3f} m, a drive's mean error {change:+.0%}")
        print(f"  poses on {np.isfinite(pooled).mean():.0%} of the way")
    print(f"proposed beats random in {np.sum(means['proposed'] < means['random'])} of {len(cases)} drives")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("acceptance", type=Path)
    parser.add_argument("task", choices=["fit", "rank", "place"])
    parser.add_argument("--seeds", type=int, nargs="+", required=True)
    parser.add_argument(
        "--radios", type=int, choices=[2, 4], default=2, help="of the four, on each site; they take turns"
    )
    parser.add_argument("--uneven", action="store_true", help="keep only the three westernmost stations")
    parser.add_argument("--work", type=Path, default="build/coverage")
    arguments = parser.parse_args()
    sys.path.append(str(arguments.acceptance))
    drives, fleet, plans, sites, tracing = map(import_module, ["drives", "fleet", "plans", "sites", "tracing"])
    radios = list(fleet.RADIOS)
    cases = []
    for seed, (number, kind), turn in product(arguments.seeds, enumerate(sites.KINDS), range(arguments.radios)):
        radio = radios[(seed + number + turn) % len(radios)]
        cases.append(Case(kind=kind, seed=seed, radio=radio, work=arguments.work, uneven=arguments.uneven))
    tasks = {"fit": fit, "rank": rank, "place": place}
    tasks[arguments.task](cases)

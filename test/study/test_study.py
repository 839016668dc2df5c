import csv
from collections import defaultdict
from dataclasses import replace
from unittest.mock import create_autospec

import numpy as np
import pytest

from pml_localization import Localizer
from pml_localization.cli.main import main
from pml_localization.config.site import ESTIMATORS, ArraySettings, InitialPose
from pml_localization.core.geometry import compose
from pml_localization.radio.array import AntennaArray
from pml_localization.simulation.radio import SYMBOLS
from pml_localization.simulation.scenarios import paper_drive, warehouse_drive
from pml_localization.study import fading
from pml_localization.study.bound import Bound
from pml_localization.study.experiments import PAPER
from pml_localization.study.runner import run_study
from pml_localization.study.trial import run_trial, traced_floor_plan

SITE = """\
/**:
  ros__parameters:
    array: {shape: circular, count: 8, spacing: 0.025, mount: [0.0, 0.0, 1.0, 0.0]}
    stations: {a: {position: [10, 5, 2]}, b: {position: [-4, 8, 2]}, c: {position: [3, -9, 2]}}
    search_area: [-3, 3, -3, 3]
    initial_pose: {yaw: 0.0, yaw_stddev: 0.0}
    simulation: {route: [0, 0, 4, 0], speed: 2.0, turn_rate: 6.0, burst_rate: 5.0}
"""


def study(folder, *arguments):
    assert main(["study", "--output", str(folder), *arguments]) == 0
    with (folder / "rmse.csv").open() as file:
        return list(csv.DictReader(file))


def settled_rmse(rows):
    """Of each estimator and the bound, over the second half of the drive."""
    halfway = float(rows[-1]["t"]) / 2
    errors = defaultdict(list)
    for row in rows:
        if float(row["t"]) > halfway:
            errors[row["estimator"]].append(float(row["rmse"] or "nan"))
    return {estimator: np.sqrt(np.mean(np.square(values))) for estimator, values in errors.items()}


def test_an_experiment_of_the_paper_ranks_the_methods_as_the_paper_does(tmp_path, capsys):
    rows = study(tmp_path, "--experiment", "2stations-23elements", "--trials", "1")
    assert len(rows) == 80 * (len(ESTIMATORS) + 1)
    rmse = settled_rmse(rows)
    assert rmse["bound"] < rmse["pseudo_ml_tracking"] < rmse["pseudo_ml"] < min(1.5, rmse["wls"])
    assert (tmp_path / "2stations-23elements.png").read_bytes().startswith(b"\x89PNG")
    printed = capsys.readouterr()
    assert "2stations-23elements: 1 trial," in printed.out
    assert "warning" not in printed.err


def test_an_own_site_gives_the_same_figures_on_any_number_of_cores(tmp_path, capsys, undrawn):
    (tmp_path / "site.yaml").write_text(SITE)
    arguments = ["--config", str(tmp_path / "site.yaml"), "--estimator", "wls", "--trials", "2", "--bandwidth", "2e6"]
    rows = study(tmp_path / "one", *arguments, "--jobs", "1")
    assert rows == study(tmp_path / "two", *arguments, "--jobs", "2")
    rmse = settled_rmse(rows)
    assert rmse["bound"] < rmse["wls"] < 1
    printed, told = capsys.readouterr()
    assert "site: 2 trials" in printed
    assert "warning: Fading is not flat" in told
    assert "There are no walls" in told


def test_a_floor_plan_is_traced_once_for_all_trials_and_only_if_it_is_used(monkeypatch):
    changes = {"world": None, "stations.mast.position": [18.0, 15.0, 3.0]}
    drive = warehouse_drive(0.1, changes=changes)
    trace = create_autospec(Localizer.prepare_floor_plan)
    use = create_autospec(Localizer.set_floor_plan)
    monkeypatch.setattr(Localizer, "prepare_floor_plan", trace)
    monkeypatch.setattr(Localizer, "set_floor_plan", use)
    assert traced_floor_plan(drive.config, ["wls"]) is None
    list(run_study({"site": lambda seed: drive}, ["pseudo_ml_tracking"], trials=3, jobs=1))
    assert trace.call_count == 1
    assert [call.args[1] for call in use.call_args_list] == [trace.return_value] * 3


def test_a_site_without_a_route_is_refused_in_one_line(tmp_path, capsys):
    (tmp_path / "site.yaml").write_text(SITE.replace("route: [0, 0, 4, 0], ", ""))
    assert main(["study", "--config", str(tmp_path / "site.yaml"), "--output", str(tmp_path / "out")]) == 1
    assert capsys.readouterr().err == "error: simulation.route must give x, y for each waypoint\n"


def test_a_trial_scores_the_best_hypothesis_until_there_is_a_pose():
    trial = run_trial(PAPER["1station"](0), ["pseudo_ml"])
    assert np.isfinite(trial.errors).all()
    assert (trial.published[0, 0], trial.published[0, -1]) == (0, 1)


def test_the_bound_of_one_burst_is_the_inverse_of_the_fisher_information():
    """Here the information comes from differences of the mean signal, with the gain as two more unknowns."""
    wavelength = 0.05
    snr = 0.5
    station = np.array([5.0, 3, 4])
    pose = np.array([1.0, -2, 0.3])
    mount = (0.4, -0.2, 1.0, 0.7)
    settings = ArraySettings(shape="circular", count=6, spacing=0.02, mount=mount)
    drive = paper_drive()
    config = replace(drive.config, array=settings, initial_pose=InitialPose(position=(1, -2), yaw=0.3, yaw_stddev=0.2))

    def mean(unknowns):
        x, y, yaw = compose(unknowns[:3], [mount[0], mount[1], mount[3]])
        dx, dy, dz = station - [x, y, mount[2]]
        toward = np.arctan2(dy, dx) - yaw, np.arctan2(dz, np.hypot(dx, dy))
        return complex(*unknowns[3:]) * AntennaArray.from_settings(settings).steering(wavelength, *toward)

    truth = np.array([*pose, 1, 0])
    slopes = np.array([(mean(truth + step) - mean(truth - step)) / 2e-6 for step in 1e-6 * np.eye(5)])
    information = 2 * SYMBOLS * snr * (slopes.conj() @ slopes.T).real + np.diag([0.5**-2, 0.5**-2, 0.2**-2, 0, 0])
    bound = Bound(config, drive.settings.odometry, pose)
    bound.update(tuple(station), wavelength, snr)
    assert bound.variance == pytest.approx(np.trace(np.linalg.inv(information)[:2, :2]), rel=1e-6)


def test_the_bound_without_bursts_grows_as_dead_reckoning_errs():
    errors = replace(paper_drive().settings.odometry, translation_noise=0.05, rotation_noise=0.02)
    known = InitialPose(position=(13, 7), position_stddev=0, yaw=0, yaw_stddev=0)
    drive = replace(paper_drive(), config=replace(paper_drive().config, initial_pose=known))
    bound = Bound(drive.config, errors, drive.route.pose(0))
    rng = np.random.default_rng(0)
    poses = np.zeros((4000, 3))
    for time in np.arange(1, 21) / 10:
        bound.predict(drive.route.pose(time))
        length = drive.route.step(time - 0.1, time)[0]
        speed, along, around = rng.standard_normal((3, len(poses)))
        ahead = length * (1 + errors.speed_noise * speed) + errors.translation_noise * length**0.5 * along
        poses = compose(poses, np.column_stack([ahead, 0 * ahead, errors.rotation_noise * length**0.5 * around]))
    assert bound.variance == pytest.approx(poses[:, :2].var(axis=0).sum(), rel=0.06)


@pytest.mark.parametrize(
    ("burst_length", "bandwidth", "delay_spread", "broken"),
    [
        (325e-6, 25e3, 677e-9, []),
        (2e-3, 25e3, 677e-9, ["Fading is not slow: at 13.9 m/s the channel holds for 0.61 ms"]),
        (325e-6, 1e3, 677e-9, ["Fading is not slow: the Doppler spread at 13.9 m/s is 273 Hz"]),
        (325e-6, 500e3, 677e-9, ["Fading is not flat: a delay spread of 677 ns allows a bandwidth of 49 kHz"]),
        (325e-6, 500e3, 50e-9, []),
    ],
)
def test_each_broken_fading_condition_is_named(burst_length, bandwidth, delay_spread, broken):
    warnings = fading.fading_warnings(paper_drive(), burst_length, bandwidth, delay_spread)
    assert [warning.split(",")[0] for warning in warnings] == broken


@pytest.mark.parametrize(("carriers", "broken"), [((868e6, 869e6), 0), ((868e6, 5.9e9), 1)])
def test_hopping_stations_are_judged_by_their_highest_carrier(carriers, broken):
    drive = paper_drive()
    hopping = replace(drive, settings=replace(drive.settings, hop_frequencies=carriers))
    assert len(fading.fading_warnings(hopping, burst_length=2e-3, bandwidth=25e3, delay_spread=677e-9)) == broken

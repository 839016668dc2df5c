from dataclasses import replace

import numpy as np
import pytest

from drive_support import assert_ends_on_the_truth, changed, errors_of, feed, field_drive, localize
from pml_localization import Localizer, Snapshot
from pml_localization.config.site import ArraySettings, Config, GridSettings, Station
from pml_localization.core.geometry import LIGHT_SPEED
from pml_localization.estimators.base import Observation, Start
from pml_localization.estimators.pseudo_ml import PseudoMl
from pml_localization.inputs.odometry import OdometryState
from pml_localization.radio.array import AntennaArray
from pml_localization.radio.burst import reduce_burst
from pml_localization.simulation.scenarios import paper_drive

M = 16  # elements, in the paper's symbols
P = 10  # elements of a subarray
N = 12  # samples
DELTA = 0.035  # rad, the tolerance
PATHS = 4
STATION = np.array([14.0, 9.0, 0.0])


def a(theta, size):
    return np.exp(1j * np.pi * np.arange(size) * np.sin(theta))


def literal_paths(Y, c):
    """Smooth-MUSIC and the Capon amplitudes, as the paper writes them."""
    S = M - P + 1
    J = np.fliplr(np.eye(P))
    forward = sum(Y[j : j + P] @ Y[j : j + P].conj().T / N for j in range(S)) / S
    R = (forward + J @ forward.conj() @ J) / 2
    noise_space = np.linalg.eigh(R)[1][:, : P - PATHS]
    grid = np.linspace(-np.pi / 2, np.pi / 2, 30001)
    spectrum = 1 / np.linalg.norm(a(grid[:, None], P) @ noise_space.conj(), axis=1) ** 2
    peaks = 1 + np.flatnonzero((spectrum[:-2] < spectrum[1:-1]) & (spectrum[1:-1] >= spectrum[2:]))
    thetas = grid[sorted(peaks, key=lambda i: -spectrum[i])[:PATHS]]
    y_bar = Y @ c.conj()
    inverse = np.linalg.inv(R)
    weights = [inverse @ a(theta, P) / (a(theta, P).conj() @ inverse @ a(theta, P)) for theta in thetas]
    return thetas, [w.conj() @ y_bar[:P] for w in weights], y_bar


def literal_term(theta_los, thetas, alphas, y_bar, c):
    """One trial point's distance to the nearest path, and its projection score."""
    star = np.argmin(np.abs(theta_los - thetas))
    x = alphas[star] * a(theta_los, M) + sum(alphas[s] * a(thetas[s], M) for s in range(len(thetas)) if s != star)
    projector = np.outer(x, x.conj()) / np.linalg.norm(x) ** 2
    return abs(theta_los - thetas[star]), np.linalg.norm(projector @ y_bar) ** 2 / np.sum(np.abs(c) ** 2)


def test_the_table_gives_what_the_equations_give():
    rng = np.random.default_rng(3)
    wavelength = 0.05
    settings = ArraySettings(shape="linear", count=M, spacing=wavelength / 2)
    config = Config(
        array=settings,
        stations={"s": Station(position=tuple(STATION))},
        max_paths=PATHS,
        grid=GridSettings(spacing=1.0),
    )
    estimator = PseudoMl(config, AntennaArray.from_settings(settings), Start((-5, 5, -5, 5), yaw=0.0))
    points = estimator.grid.starts(np.arange(estimator.grid.size))[:, :2]
    misses = np.zeros(len(points))
    scores = np.zeros(len(points))
    clear_cut = np.ones(len(points), bool)
    for k in range(1, 9):
        moved = np.array([1.5 * k, 0.0])
        c = np.exp(0.5j * np.pi * rng.integers(4, size=N))
        dx, dy = (STATION[:2] - moved - np.vstack([points, [1, -2]])).T
        *predicted, true = np.arcsin(dy / np.hypot(dx, dy))
        channel = a(true, M) + sum(np.exp(2j * np.pi * rng.random()) * a(theta, M) for theta in (-0.9, -0.4, 0.05))
        Y = np.outer(channel, c) + rng.normal(0, 0.1, (M, N, 2)) @ [1, 1j]
        paths = literal_paths(Y, c)
        distance, score = np.transpose([literal_term(theta, *paths, c) for theta in predicted])
        misses += distance > DELTA
        scores += score * (distance <= DELTA)
        clear_cut &= np.abs(distance - DELTA) > 0.003  # the table's step could tip these either way
        burst = reduce_burst(Y, LIGHT_SPEED / wavelength, c)
        odometry = OdometryState(time=k, x=moved[0], distance=moved[0])
        belief = estimator.update(Observation("s", STATION, burst, odometry, mount=(0, 0, 0, 0)))

    assert clear_cut.mean() > 0.7
    assert len(np.unique(misses[clear_cut])) > 4
    np.testing.assert_array_equal(estimator.misses[clear_cut], misses[clear_cut])
    np.testing.assert_allclose(estimator.scores[clear_cut], scores[clear_cut], rtol=0.01)
    best = np.where(misses == misses.min(), scores, -1).argmax()
    np.testing.assert_allclose(belief.pose[:2], points[best] + moved)


def published(drive, **changes):
    return replace(drive, config=replace(drive.config, estimator="pseudo_ml", **changes))


@pytest.mark.parametrize("changes", [{}, {"max_paths": None}])
def test_it_reaches_the_papers_metre_with_an_ellipse_that_grows_with_the_drift(changes):
    drive = published(paper_drive(0), **changes)
    poses = localize(drive)
    assert_ends_on_the_truth(poses, drive, within=1.5)
    assert np.median(errors_of(poses[-60:], drive.truth)[0]) < 1
    assert poses[-1].covariance[0, 0] > 1.2 * min(pose.covariance[0, 0] for pose in poses)


def test_many_paths_narrow_the_tolerance_so_that_few_points_are_associated_by_chance():
    drive = paper_drive(0, echoes=(35, 35), assumed_echoes=25)
    snapshot = next(message for message in drive if isinstance(message, Snapshot))
    burst = reduce_burst(snapshot.samples, snapshot.carrier_frequency, snapshot.pilots)
    around_the_station = Start(area=(-20, 20, -20, 20), yaw=0.0)
    estimator = PseudoMl(drive.config, AntennaArray.from_settings(drive.config.array), around_the_station)
    estimator.update(Observation("s", np.zeros(3), burst, OdometryState(), mount=(0, 0, 0, 0)))
    assert 0.2 < np.mean(estimator.misses == 0) < 0.33


@pytest.mark.parametrize(
    "array",
    [
        {},
        {"array.shape": "rectangular", "array.count": 16},
        {"array.shape": "linear", "array.count": 16, "array.spacing": 0.04},
    ],
)
def test_it_takes_no_heading_other_arrays_a_mount_and_bursts_without_pilots(array):
    drive = field_drive(5, {"search_area": [14.0, 22.0, 5.0, 13.0], "array.mount": [0.5, -0.3, 1.2, 0.7]} | array)
    messages = changed(drive, Snapshot, lambda snapshot: replace(snapshot, pilots=None))
    assert_ends_on_the_truth(feed(Localizer(published(drive).config), messages), drive, within=0.8)


def test_a_huge_area_gets_a_coarser_grid_and_a_warning():
    localizer = Localizer(published(field_drive(1), search_area=(-900, 900, -900, 900)).config)
    assert any(text.startswith("coarse grid") for text in localizer.status().warnings)

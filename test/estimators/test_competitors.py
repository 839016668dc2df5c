"""Algorithms 2 and 3 and the weighted least squares, each against its equations written out in loops."""

from dataclasses import replace

import numpy as np
import pytest

from drive_support import ELLIPSE_95, feed
from pml_localization.config.site import ArraySettings, Config, GridSettings, InitialPose, Station
from pml_localization.core.geometry import LIGHT_SPEED
from pml_localization.estimators import make_estimator
from pml_localization.estimators.base import Observation, Start
from pml_localization.inputs.odometry import OdometryState
from pml_localization.localizer import Localizer
from pml_localization.radio.array import AntennaArray
from pml_localization.radio.burst import reduce_burst
from pml_localization.simulation.scenarios import paper_drive, warehouse_drive

COMPETITORS = ["max_power", "single_path", "wls"]
M = 16  # elements, in the paper's symbols
P = 10  # elements of a subarray
N = 16  # samples
PATHS = 3
CARRIER = 5.9e9  # Hz
STATIONS = {"a": (30.0, 12.0, 0.0), "b": (14.0, -9.0, 0.0)}
START = np.array([1.0, 2.0])
CONFIG = Config(
    array=ArraySettings(shape="linear", count=M, spacing=LIGHT_SPEED / CARRIER / 2, mount=(0, 0, 0, 0)),
    stations={name: Station(position=place) for name, place in STATIONS.items()},
    search_area=(-4, 4, -4, 4),
    max_paths=PATHS,
    initial_pose=InitialPose(yaw=0, yaw_stddev=0),
    grid=GridSettings(spacing=1),
)


def a(theta, count=M):
    return np.exp(1j * np.pi * np.arange(count) * np.sin(theta))


def bearing(station, position):
    return np.arctan2(STATIONS[station][1] - position[1], STATIONS[station][0] - position[0])


def draw_bursts():
    """Station, way driven, samples Y and symbols c."""
    rng = np.random.default_rng(1)
    for k in range(12):
        station = "ab"[k % 2]
        moved = np.array([0.7 * k, 0])
        x = a(bearing(station, START + moved))
        x += sum(0.4 * np.exp(2j * np.pi * rng.random()) * a(rng.uniform(0, 2 * np.pi)) for _ in range(PATHS - 1))
        c = 1j ** rng.integers(4, size=N)
        yield station, moved, np.outer(x, c) + 0.4 * rng.standard_normal((M, 2 * N)).view(complex), c


BURSTS = list(draw_bursts())


def forward_backward(y):
    forward = sum(y[j : j + P] @ y[j : j + P].conj().T / N for j in range(M - P + 1)) / (M - P + 1)
    exchange = np.eye(P)[::-1]
    return (forward + exchange @ forward.conj() @ exchange) / 2


def capon_energies(y, thetas):
    inverse = np.linalg.inv(forward_backward(y))
    weights = [inverse @ a(theta, P) / (a(theta, P).conj() @ inverse @ a(theta, P)) for theta in thetas]
    return np.array([np.linalg.norm(w.conj() @ y[:P]) ** 2 for w in weights])


def residual(y, c, theta):
    gamma = a(theta).conj() @ y @ c.conj() / (M * np.sum(np.abs(c) ** 2))
    return np.linalg.norm(y - gamma * np.outer(a(theta), c)) ** 2


def strongest_bearing(y):
    noise_subspace = np.linalg.eigh(forward_backward(y))[1][:, : P - PATHS]
    thetas = np.radians(np.arange(-90, 90, 0.05))
    spectrum = 1 / np.linalg.norm(a(thetas[:, None], P) @ noise_subspace.conj(), axis=1)
    peaks = [i for i in range(1, len(thetas) - 1) if spectrum[i - 1] < spectrum[i] > spectrum[i + 1]]
    peaks = sorted(peaks, key=lambda i: -spectrum[i])[:PATHS]
    return thetas[peaks][capon_energies(y, thetas[peaks]).argmax()]


def run(name, config=CONFIG):
    """The estimator after every burst, the starts of its trial points, and its last belief."""
    config = replace(config, estimator=name)
    estimator = make_estimator(config, AntennaArray.from_settings(config.array), Start.from_config(config))
    for station, moved, y, c in BURSTS:
        odometry = OdometryState(x=moved[0], distance=moved[0])
        burst = reduce_burst(y, CARRIER, c)
        belief = estimator.update(Observation(station, np.array(STATIONS[station]), burst, odometry, (0, 0, 0, 0)))
    return estimator, estimator.grid.starts(np.arange(estimator.grid.size))[:, :2], belief.pose[:2] - moved


def test_max_power_is_algorithm_2():
    estimator, points, found = run("max_power")
    literal = sum(capon_energies(y, [bearing(s, p + moved) for p in points]) for s, moved, y, _ in BURSTS)
    np.testing.assert_allclose(estimator.scores, literal, rtol=0.03)  # the table's step, on the flank of a beam
    np.testing.assert_allclose(found, points[np.argmax(literal)], atol=1e-9)


def test_single_path_is_algorithm_3():
    estimator, points, found = run("single_path")
    literal = [sum(residual(y, c, bearing(s, p + moved)) for s, moved, y, c in BURSTS) for p in points]
    energy = sum(np.linalg.norm(y) ** 2 for _, _, y, _ in BURSTS)
    np.testing.assert_allclose(energy - estimator.scores, literal, rtol=0.005)
    np.testing.assert_allclose(found, points[np.argmin(literal)], atol=1e-9)


def test_wls_finds_what_the_normal_equations_do():
    _, _, found = run("wls", replace(CONFIG, grid=GridSettings(spacing=0.02)))
    thetas = np.array([strongest_bearing(y) for _, _, y, _ in BURSTS])
    normals = np.column_stack([-np.sin(thetas), np.cos(thetas)])
    anchors = np.array([STATIONS[station][:2] - moved for station, moved, _, _ in BURSTS])
    start = np.zeros(2)
    for _ in range(5):
        weights = np.diag(1 / np.sum((anchors - start) ** 2, axis=1))
        start = np.linalg.solve(normals.T @ weights @ normals, normals.T @ weights @ np.sum(normals * anchors, axis=1))
    np.testing.assert_allclose(found, start, atol=0.05)


def open_field(name, stations, **changes):
    site = {
        "world": None,
        "estimator": name,
        "search_area": [-4, 4, -4, 4],
        "simulation.route": [1, 2, 9, 2],
        "simulation.odometry.scale": 0,
        **{f"stations.{station}.position": STATIONS[station] for station in stations},
    }
    drive = warehouse_drive(6, changes=site | changes)
    return drive, Localizer(drive.config)


@pytest.mark.parametrize("name", COMPETITORS)
def test_a_ring_finds_the_robot_with_the_truth_in_its_ellipse(name):
    drive, localizer = open_field(name, "ab", **{"initial_pose.yaw": 0.0, "initial_pose.yaw_stddev": 0.02})
    pose = feed(localizer, drive)[-1]
    error = [pose.x, pose.y] - drive.truth(pose.stamp_ns)[:2]
    assert np.hypot(*error) < 1
    assert error @ np.linalg.solve(pose.covariance[:2, :2], error) < ELLIPSE_95


@pytest.mark.parametrize("name", COMPETITORS)
def test_a_parked_robot_and_one_station_give_no_pose(name):
    known_heading = {"initial_pose.yaw": 0.0, "initial_pose.yaw_stddev": 0.0, "search_area": [-20, 20, -20, 20]}
    drive, localizer = open_field(name, "b", **known_heading)
    assert not feed(localizer, drive.parked(at=0, seconds=99))
    assert "second station" in localizer.status().summary


def test_wls_gives_no_pose_when_its_bearings_are_mostly_echoes():
    drive = paper_drive(stations=2)
    localizer = Localizer(replace(drive.config, estimator="wls"))
    assert not feed(localizer, drive)[2:]  # the first two lines always meet

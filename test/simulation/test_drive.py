from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from pml_localization import ConfigError, OdometryPose, Snapshot
from pml_localization.core.geometry import LIGHT_SPEED, between, compose, wrap
from pml_localization.core.messages import SECOND
from pml_localization.radio.array import AntennaArray
from pml_localization.simulation.channels import PaperChannel
from pml_localization.simulation.scenarios import paper_drive, warehouse_drive

PERFECT_WHEELS = {
    f"simulation.odometry.{name}": 0.0
    for name in ("scale", "turn_scale", "turn_bias", "translation_noise", "rotation_noise")
}
OPEN_FIELD = {"world": None, "stations.mast.position": [30.0, 30.0, 0.8], "array.mount": [0.3, -0.1, 0.8, 0.5]}


def odometry_of(drive):
    return np.array([[each.x, each.y, each.yaw] for each in drive if isinstance(each, OdometryPose)])


def bearing_errors(drive):
    """Seconds, and by how much the strongest direction of each snapshot lies left of its station."""
    array = AntennaArray.from_settings(drive.config.array)
    azimuths = np.radians(np.arange(0, 360, 0.25))
    steering = array.steering(LIGHT_SPEED / drive.settings.carrier_frequency, azimuths)
    for snapshot in (each for each in drive if isinstance(each, Snapshot)):
        mount = np.delete(drive.config.array.mount, 2)
        x, y, _ = drive.config.stations[snapshot.station].position
        ahead, left, _ = between(compose(drive.truth(snapshot.stamp_ns), mount), [x, y, 0])
        found = azimuths[np.abs(steering.conj().T @ snapshot.samples @ snapshot.pilots.conj()).argmax()]
        yield drive.seconds(snapshot.stamp_ns), wrap(found - np.arctan2(left, ahead))


def test_a_drive_is_ordered_endless_and_the_same_for_one_seed():
    first, again, other = (list(islice(warehouse_drive(seed=seed), 14)) for seed in (1, 1, 2))
    stamps = [each.stamp_ns for each in first]
    assert stamps == sorted(stamps)
    assert stamps[-1] - stamps[0] == SECOND // 5
    assert np.array_equal(first[-1].samples, again[-1].samples)
    assert not np.array_equal(first[-1].samples, other[-1].samples)


def test_a_turned_array_hears_a_station_where_it_stands():
    assert max(abs(error) for _, error in bearing_errors(warehouse_drive(15, changes=OPEN_FIELD))) < 0.02


def test_a_reflection_turns_the_bearing_for_its_time_only():
    drive = warehouse_drive(3, changes=OPEN_FIELD).reflected("mast", at=1, seconds=1, angle=0.7)
    seconds, errors = np.transpose(list(bearing_errors(drive)))
    is_reflected = (seconds >= 1) & (seconds < 2)
    assert is_reflected.sum() == 10
    assert errors == pytest.approx(0.7 * is_reflected, abs=0.02)


def test_a_station_out_of_earshot_gives_no_snapshots():
    drive = warehouse_drive(1, changes=OPEN_FIELD | {"stations.far.position": [1e5, 0.0, 1.0]})
    assert {each.station for each in drive if isinstance(each, Snapshot)} == {"mast"}


def test_the_route_stops_turns_on_the_spot_and_loops():
    changes = {"simulation.route": [0.0, 0.0, 4.0, 0.0], "simulation.stop": 1.0, "simulation.turn_rate": np.pi}
    route = warehouse_drive(changes=changes).route
    for time, (x, heading) in {2: (2, 0), 4.9: (4, 0), 5.5: (4, np.pi / 2), 7: (3, np.pi), 1202: (2, 0)}.items():
        assert np.abs(route.pose(time)) == pytest.approx([x, 0, heading], abs=1e-9)


@pytest.mark.parametrize("route", [None, [1.0, 2.0, 3.0], [1.0, 2.0, 1.0, 2.0]])
def test_a_route_that_leads_nowhere_is_refused(route):
    with pytest.raises(ConfigError, match=r"simulation\.route"):
        warehouse_drive(changes={"simulation.route": route})


def test_perfect_wheels_follow_the_truth_in_their_own_frame_and_real_ones_drift():
    quiet = OPEN_FIELD | {"simulation.burst_rate": 0.01, "simulation.speed": 3.0, "simulation.turn_rate": 2.4}
    perfect = warehouse_drive(40, changes=quiet | PERFECT_WHEELS)
    real = warehouse_drive(40, changes=quiet)
    start = perfect.route.pose(0)
    end = perfect.route.pose(40)
    assert compose(start, odometry_of(perfect)[-1])[:2] == pytest.approx(end[:2], abs=1e-6)
    assert 1 < np.linalg.norm(compose(start, odometry_of(real)[-1])[:2] - end[:2]) < 10


def test_the_wheels_feel_neither_a_kidnap_nor_a_stop():
    drive = warehouse_drive(6, changes=OPEN_FIELD | PERFECT_WHEELS).parked(at=1, seconds=2).kidnapped(at=4, skip=20)
    assert odometry_of(drive)[[25, 75, 150], 0] == pytest.approx([1, 1, 4])
    assert np.linalg.norm(drive.route.pose(4.01)[:2] - drive.route.pose(3.99)[:2]) > 10


def test_the_papers_car_keeps_the_papers_figures():
    drive = paper_drive(stations=1)
    times = np.linspace(0, 8, 161)
    places = np.array([drive.route.pose(time)[:2] for time in times])
    speeds = np.linalg.norm(np.diff(places, axis=0), axis=1) / times[1]
    distances = np.linalg.norm(places - drive.config.stations["ahead"].position[:2], axis=1)
    assert (3.6 * speeds[[0, 80, -1]]) == pytest.approx([25, 50, 25], abs=0.3)
    assert distances[0] == pytest.approx(60, abs=0.1)
    assert times[distances.argmin()] == pytest.approx(5.35, abs=0.5)
    steps = np.linalg.norm(np.diff(odometry_of(drive)[:, :2], axis=0), axis=1)
    assert np.std(steps / (0.1 * speeds[::2])) == pytest.approx(0.1, abs=0.025)


def test_the_papers_channel_draws_echoes_and_blockage():
    rng = np.random.default_rng(0)
    channel = PaperChannel(echoes=(3, 5), nlos_share=0.25)
    bursts = [channel.rays((10, 0, 0), np.zeros(3), 0.05, rng).gains for _ in range(1000)]
    assert {len(gains) for gains in bursts} == {4, 5, 6}
    assert np.mean([gains[0] == 0 for gains in bursts]) == pytest.approx(0.25, abs=0.04)
    assert 20 * np.log10(np.abs(bursts[0][1:])) == pytest.approx(18 - 40)


def test_element_errors_multiply_each_channel():
    clean = warehouse_drive(0.1, changes=OPEN_FIELD | {"simulation.phase_error": 0.0})
    faulty = replace(clean, settings=replace(clean.settings, phase_error=1.0))
    ratio = list(faulty)[-1].samples / list(clean)[-1].samples
    assert np.abs(np.angle(ratio / ratio[:, :1])).max() < 0.3
    assert 0.5 < np.angle(ratio[:, 0]).std() < 1.5

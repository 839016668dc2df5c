import numpy as np
import pytest

from pml_localization.simulation.materials import DRYWALL, METAL
from pml_localization.simulation.tracing import Tracer
from pml_localization.world import frames
from pml_localization.world.reader import read_world
from pml_localization.world.walls import Walls

WAVELENGTH = 0.05
STATION = np.array([0.0, 0, 2])
RECEIVER = np.array([10.0, 0, 2])


def boxes(*centres_and_sizes):
    return Walls.joined(Walls.box(centre, size) for centre, size in centres_and_sizes)


def gain_from(source, walls, materials=None):
    """The gain of the first path that seems to come from `source`, over that of free space; None when there is none."""
    directions, gains = Tracer(walls, STATION, materials).trace(RECEIVER, WAVELENGTH)
    length = np.linalg.norm(source - RECEIVER)
    found = gains[np.linalg.norm(directions - (source - RECEIVER) / length, axis=1) < 1e-9]
    free = WAVELENGTH / (4 * np.pi * length) * np.exp(-2j * np.pi * length / WAVELENGTH)
    return found[0] / free if len(found) else None


def test_an_open_field_has_the_direct_path_and_a_ground_bounce():
    assert len(Tracer(Walls(), STATION).trace(RECEIVER, WAVELENGTH)[1]) == 2
    assert gain_from(STATION, Walls()) == pytest.approx(1)
    assert gain_from([0, 0, -2], Walls()) == pytest.approx(0.0241, abs=1e-4)  # Fresnel, close to Brewster's angle


def test_the_ground_bounce_vanishes_at_brewsters_angle():
    _, gains = Tracer(Walls(), STATION).trace(np.array([4 * 7**0.5, 0, 2]), WAVELENGTH)
    assert abs(gains[1]) < 1e-9 * abs(gains[0])


def test_a_wall_reflects_from_the_stations_image():
    gain = gain_from([0, 10, 2], boxes([(5, 5.1, 2), (20, 0.2, 4)]))
    assert gain == pytest.approx(-0.5657, abs=1e-3)  # Fresnel at 45 degrees


def test_a_wall_that_ends_before_the_point_of_reflection_gives_none():
    assert gain_from([0, 10, 2], boxes([(2, 5.1, 2), (5, 0.2, 4)])) is None
    assert gain_from([0, 10, 2], boxes([(5, 5.1, 0.5), (20, 0.2, 1)])) is None


def test_a_corridor_reflects_twice_in_both_orders():
    corridor = boxes([(5, 2.1, 2), (20, 0.2, 4)], [(5, -3.1, 2), (20, 0.2, 4)])
    for image in ([0, 10, 2], [0, -10, 2]):
        assert gain_from(image, corridor) == pytest.approx(0.5657**2, abs=1e-3)


def test_each_box_in_the_way_takes_22_decibels():
    screens = [(3, 0, 2), (0.2, 1, 4)], [(7, 0, 2), (0.2, 1, 4)]
    assert gain_from(STATION, boxes(screens[0])) == pytest.approx(0.08)
    assert gain_from(STATION, boxes(*screens)) == pytest.approx(0.08**2)
    assert gain_from(STATION, boxes([(3, 0, 0.9), (0.2, 1, 1.8)])) == pytest.approx(1)


@pytest.mark.parametrize("screen", [(2.5, 2.5, 2), (7.5, 2.5, 2)])
def test_either_leg_of_a_reflection_can_be_blocked(screen):
    gain = gain_from([0, 10, 2], boxes([(5, 5.1, 2), (20, 0.2, 4)], [screen, (0.5, 0.5, 4)]))
    assert abs(gain) == pytest.approx(0.5657 * 0.08, abs=1e-3)


def test_metal_is_a_mirror_and_drywall_lets_most_through():
    walls = boxes([(5, 5.1, 2), (20, 0.2, 4)], [(5, 0, 2), (0.2, 1, 4)])
    assert gain_from([0, 10, 2], walls, [METAL, DRYWALL]) == pytest.approx(-1, abs=1e-3)
    assert gain_from(STATION, walls, [METAL, DRYWALL]) == pytest.approx(0.6)
    assert abs(gain_from([0, 10, 2], walls, [DRYWALL, METAL])) < 0.4
    assert gain_from(STATION, walls, [DRYWALL, METAL]) == pytest.approx(0.01)


def test_edges_scatter_weakly():
    gain = gain_from([6, 3, 2], boxes([(6.5, 3.5, 2), (1, 1, 4)]))
    assert 0.01 < abs(gain) < 0.1


def test_turning_and_moving_the_site_turns_the_paths_with_it():
    walls = read_world("package://pml_localization/worlds/warehouse.sdf").walls
    pose = frames.from_angles((4e5, 5e6, 0), yaw=0.7)
    turn = pose[:3, :3]
    shift = pose[:3, 3]
    moved = walls.moved(pose)
    station = np.array([0.7, 10.1, 4])
    receiver = np.array([18.2, 13, 0.8])
    directions, gains = Tracer(walls, station).trace(receiver, WAVELENGTH)
    turned, moved_gains = Tracer(moved, turn @ station + shift).trace(turn @ receiver + shift, WAVELENGTH)
    assert moved_gains @ turned == pytest.approx(gains @ directions @ turn.T, rel=1e-4)


def test_a_floor_that_is_a_box_does_not_reflect_twice():
    assert len(Tracer(boxes([(5, 0, -0.5), (40, 40, 1)]), STATION).trace(RECEIVER, WAVELENGTH)[1]) == 2

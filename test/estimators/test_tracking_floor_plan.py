"""The default estimator with the floor plan of the demo's warehouse."""

from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from drive_support import assert_ends_on_the_truth, errors_of, feed, run, site_drive
from pml_localization import Localizer
from pml_localization.estimators.tracking.propagation import trace_plan
from pml_localization.world.floor_plan import FloorPlan, read_floor_plan

LATE = 700  # messages, which are the first 15 s


@cache
def among_racks():
    drive = site_drive(20, seed=3, changes={"simulation.burst_rate": 5.0})
    return drive, list(drive), read_floor_plan(drive.config.floor_plan)


@cache
def unaided():
    """With no plan: the `Run` after `LATE` messages, and the poses of the whole drive."""
    drive, messages, _ = among_racks()
    first_part = run(replace(drive.config, floor_plan=None), messages[:LATE])
    return first_part, deepcopy(first_part).feed(messages[LATE:]).poses


def localizer_with(plan, drive=None):
    localizer = Localizer(replace((drive or among_racks()[0]).config, floor_plan=None))
    localizer.set_floor_plan(localizer.prepare_floor_plan(plan))
    return localizer


def test_the_configured_plan_finds_the_robot_at_once_and_shows_its_reflections():
    drive, messages, plan = among_racks()
    localizer = Localizer(drive.config)
    poses = []
    walls = []
    for part in np.array_split(np.array(messages, object), 20):
        poses += feed(localizer, part)
        walls += [wall for bearings in localizer.scene().bearings.values() for wall in bearings.reflections]
    assert_ends_on_the_truth(poses, drive)
    assert drive.seconds(poses[0].stamp_ns) < 4
    assert not any("floor plan" in warning for warning in localizer.status().warnings)

    obstacles = (np.argwhere(plan.occupied)[:, ::-1] + 0.5) * plan.resolution + plan.origin[:2]
    to_obstacle = [np.hypot(*(obstacles - wall[:2]).T).min() for wall in walls]
    assert len(walls) > 5
    assert np.median(to_obstacle) < 0.5


def test_a_plan_that_comes_late_keeps_the_pose():
    drive, messages, plan = among_racks()
    before = deepcopy(unaided()[0])
    before.localizer.set_floor_plan(before.localizer.prepare_floor_plan(plan))
    after = feed(before.localizer, messages[LATE:])
    assert after[0].stamp_ns - before.poses[-1].stamp_ns < 2e8
    assert_ends_on_the_truth(after, drive)


def test_a_rack_that_has_since_been_moved_off_the_route_does_no_harm():
    drive, messages, plan = among_racks()
    x, y, _ = drive.truth(drive.start_ns + 8 * 10**9)
    column, row = ((np.array([x, y]) - plan.origin[:2]) / plan.resolution).astype(int)
    reach = round(1 / plan.resolution)
    rack = np.zeros_like(plan.free)
    rack[row - reach : row + reach, column - reach : column + reach] = True
    poses = feed(localizer_with(replace(plan, occupied=plan.occupied | rack, free=plan.free & ~rack)), messages)
    assert_ends_on_the_truth(poses, drive)
    assert errors_of(poses, drive.truth)[0][len(poses) // 4 :].max() < 1


def test_a_plan_in_another_frame_is_named_and_set_aside():
    drive, messages, plan = among_racks()
    localizer = localizer_with(replace(plan, origin=(-30.0, -15.0, 0.0)))
    _, without_plan = unaided()
    poses = feed(localizer, messages)
    assert len(poses) > 300
    assert errors_of(poses, drive.truth)[0] == pytest.approx(errors_of(without_plan, drive.truth)[0], abs=0.3)
    assert any(warning.startswith("floor plan does not match") for warning in localizer.status().warnings)


@pytest.mark.parametrize("yaw", [0.0, 0.7])
def test_a_pillar_casts_a_shadow_in_which_the_walls_mirror_the_station(yaw):
    occupied = np.pad(np.zeros((100, 200), bool), 2, constant_values=True)
    occupied[42:62, 92:112] = True
    plan = FloorPlan(occupied=occupied, free=~occupied, resolution=0.1, origin=(0.0, 0.0, yaw))
    turn = np.exp(1j * yaw)
    station = (4 + 5.2j) * turn
    site = trace_plan(plan, np.array([[station.real, station.imag, 1.0]]), array_height=0.5)

    expected = site.expect(0, np.array([7 + 5.2j, 16 + 5.2j]) * turn)
    assert expected.shadows[0] < 0.1
    assert expected.shadows[1] > 0.9
    two_strongest = expected.images[1, np.argsort(-expected.shares[1])[:2]] / turn
    assert np.allclose(sorted(two_strongest, key=np.imag), [-10j, 10j], atol=1)


def test_a_parked_robot_gets_an_honest_pose_from_stations_far_down_metal_aisles():
    far = {"stations.east.position": [35.4, 10.5, 4.0], "stations.north.position": [19.5, 20.0, 4.0]}
    drive = site_drive(1, changes=far).parked(at=0, seconds=9)
    assert_ends_on_the_truth(feed(localizer_with(among_racks()[2], drive), drive), drive, within=2.5)

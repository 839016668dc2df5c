"""A site file that is valid, but in feet, mirrored or on another datum, through the whole localizer."""

from dataclasses import replace

import numpy as np
import pytest

from drive_support import (
    LINE,
    STATIONS,
    assert_ends_on_the_truth,
    between_seconds,
    field_drive,
    run,
    site_drive,
    started_at_the_truth,
)

FEET_PER_METRE = 3.2808
MASTS = {f"stations.{name}.position": [x, y, 9.0] for name, (x, y, _) in STATIONS.items()}


def with_positions(config, change):
    stations = {
        name: replace(station, position=tuple(change(np.array(station.position)).tolist()))
        for name, station in config.stations.items()
    }
    return replace(config, stations=stations, search_area=None)


@pytest.mark.parametrize("array", [None, LINE], ids=["ring", "line"])
def test_a_site_in_feet_is_named_and_gives_no_pose(array):
    drive = field_drive(8, array)
    finished = run(with_positions(drive.config, lambda position: position * FEET_PER_METRE), drive)
    assert "in metres, not feet" in finished.localizer.status().summary
    assert finished.poses == []


@pytest.mark.parametrize(("array", "last_pose"), [(None, 0), (LINE, 3)], ids=["ring", "line"])
def test_a_site_whose_x_and_y_are_swapped_is_named(array, last_pose):
    """A line hears a mirrored site as it does the true one, until it has moved."""
    drive = field_drive(5, array)
    finished = run(with_positions(drive.config, lambda position: position[[1, 0, 2]]), drive)
    assert "x and y are not swapped" in finished.said
    assert between_seconds(finished.poses, drive, last_pose) == []


def test_high_masts_in_metres_give_a_pose_after_a_few_metres_or_from_an_initial_pose():
    drive = field_drive(5, MASTS)
    finished = run(drive.config, drive)
    assert "the site may be in feet" in finished.said
    assert "poor fit" not in finished.said
    assert_ends_on_the_truth(finished.poses, drive)
    assert run(started_at_the_truth(drive), field_drive(1, MASTS)).poses


def test_altitudes_in_place_of_heights_are_named():
    drive = field_drive(12, LINE)
    finished = run(with_positions(drive.config, lambda position: np.add(position, [0, 0, 12])), drive)
    assert "far lower than configured" in finished.said
    assert finished.poses == []


def test_stations_that_the_floor_plan_hides_are_not_blamed_for_their_echoes():
    drive = site_drive(30, changes={"simulation.burst_rate": 5.0})
    finished = run(drive.config, drive)
    assert_ends_on_the_truth(finished.poses, drive)
    assert "discounted" not in finished.said

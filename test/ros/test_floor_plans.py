"""How floor plans reach the node's `Localizer`."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import ros_support  # noqa: F401  (skips without ROS)

# isort: split
from nav_msgs.msg import OccupancyGrid

from drive_support import field_drive
from pml_localization import ConfigError, Localizer
from pml_localization.ros.outgoing import floor_plan_message
from pml_localization.ros.subscriptions import LATCHED
from pml_localization.world.floor_plan import FloorPlan

MAP_FILE = "package://pml_localization/worlds/warehouse_map.yaml"
PLAN = FloorPlan.from_occupancy([[0, 100, -1], [0, 0, 100]], resolution=0.5, origin=(1.0, -2.0, 0.5))


class Preparation:
    """Takes the place of the slow work, so that a test decides when it ends."""

    def __init__(self):
        self.may_end = threading.Event()
        self.started = []
        self.used = []

    def prepare(self, plan):
        self.started.append(plan)
        self.may_end.wait()
        if plan.resolution > 1:
            raise ConfigError("it is too large")
        return plan


@pytest.fixture
def preparation(monkeypatch):
    preparation = Preparation()
    monkeypatch.setattr(Localizer, "prepare_floor_plan", lambda _, plan: preparation.prepare(plan))
    monkeypatch.setattr(Localizer, "set_floor_plan", lambda _, plan: preparation.used.append(plan))
    yield preparation
    preparation.may_end.set()


def test_the_plan_of_a_file_is_shown_to_rviz_once_it_is_in_use(rig, probe, tmp_path):
    pixels = np.full((20, 30), 255, np.uint8)
    pixels[5, 3:25] = 0  # a wall; a plan this small is prepared quickly
    Image.fromarray(pixels).save(tmp_path / "map.pgm")
    file = tmp_path / "map.yaml"
    file.write_text(
        "{image: map.pgm, resolution: 0.1, origin: [17, 9, 0], negate: 0, occupied_thresh: 0.65, free_thresh: 0.25}"
    )
    rig({"floor_plan": str(file)})
    shown = probe.collect(OccupancyGrid, "pml_floor_plan", LATCHED)
    [grid] = probe.until(lambda: shown)
    values = np.reshape(grid.data, (grid.info.height, grid.info.width))
    assert np.array_equal(values == 100, np.flipud(pixels == 0))  # an image's first row is the map's last


def test_a_missing_file_is_refused_on_configuring(rig):
    node = rig({"floor_plan": "/no/such/map.yaml", "autostart": False})
    node.node.trigger_configure()
    assert "/no/such/map.yaml" in node.diagnosis().message


def test_no_plan_is_prepared_or_awaited_for_an_estimator_that_ignores_it(rig, preparation):
    node = rig({"floor_plan": MAP_FILE, "floor_plan_topic": "map", "estimator": "wls"})
    assert "floor plan" not in node.diagnosis().message
    assert not preparation.started
    assert not node.node.count_subscribers("map")


def test_poses_come_while_a_plan_is_prepared(rig, probe, preparation):
    probe.node.create_publisher(OccupancyGrid, "map", LATCHED).publish(floor_plan_message(PLAN, "map"))
    node = rig({"floor_plan_topic": "map"})
    probe.until(lambda: preparation.started)
    assert node.play(field_drive(2))
    assert not preparation.used

    preparation.may_end.set()
    [used] = probe.until(lambda: preparation.used)
    assert used.origin == pytest.approx(PLAN.origin)
    assert np.array_equal([used.occupied, used.free], [PLAN.occupied, PLAN.free])


def test_a_late_plan_is_awaited_and_of_its_changes_only_the_last_is_prepared(rig, probe, preparation):
    node = rig({"floor_plan_topic": "map"})
    assert "no floor plan: nothing has come on /map" in node.diagnosis().message
    maps = probe.publisher(OccupancyGrid, "map", LATCHED)
    for resolution in (0.5, 0.25, 0.125):
        maps.publish(floor_plan_message(replace(PLAN, resolution=resolution), "map"))
        probe.until(lambda: preparation.started)
        node.diagnosis()
    preparation.may_end.set()
    probe.until(lambda: len(preparation.used) == 2)

    maps.publish(floor_plan_message(replace(PLAN, resolution=0.125), "map"))
    node.diagnosis()
    assert "floor plan" not in node.diagnosis().message
    assert [plan.resolution for plan in preparation.started] == [0.5, 0.125]


def test_an_unusable_plan_is_named_and_leaves_the_earlier_one_in_use(rig, probe, preparation):
    preparation.may_end.set()
    node = rig({"floor_plan_topic": "map"})
    maps = probe.publisher(OccupancyGrid, "map", LATCHED)
    maps.publish(floor_plan_message(PLAN, "map"))
    probe.until(lambda: preparation.used)

    cut_short = floor_plan_message(PLAN, "map")
    cut_short.info.width = 4
    unusable = {
        "it is in the frame 'odom'": floor_plan_message(PLAN, "odom"),
        "it has 6 values for 4 by 2 cells": cut_short,
        "resolution must be": floor_plan_message(replace(PLAN, resolution=0.0), "map"),
        "it is too large": floor_plan_message(replace(PLAN, resolution=2.0), "map"),
    }
    for cause, grid in unusable.items():
        maps.publish(grid)
        probe.until(lambda cause=cause: f"floor plan refused: {cause}" in " ".join(node.node.status().warnings))
    assert len(preparation.used) == 1

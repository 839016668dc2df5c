from dataclasses import replace

import numpy as np
from PIL import Image

from pml_localization.cli import route_plot
from pml_localization.simulation.scenarios import warehouse_drive

WALL_GREY = 153


def wall_pixels(file):
    return np.count_nonzero((np.asarray(Image.open(file).convert("RGB")) == WALL_GREY).all(axis=-1))


def test_the_floor_plan_is_drawn_and_a_missing_one_loses_only_the_walls(tmp_path, caplog):
    config = warehouse_drive().config
    route_plot.draw(tmp_path / "with.png", [], config)
    route_plot.draw(tmp_path / "without.png", [], replace(config, floor_plan="absent.yaml"))
    assert wall_pixels(tmp_path / "with.png") > 10 * wall_pixels(tmp_path / "without.png")
    assert caplog.messages == ["The plot has no walls: there is no floor plan file absent.yaml"]

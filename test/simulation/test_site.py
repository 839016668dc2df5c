"""What a site file says about the channel: walls, materials, the ceiling and the carriers."""

import logging

import numpy as np
import pytest

from pml_localization import ConfigError, Snapshot
from pml_localization.core.geometry import LIGHT_SPEED
from pml_localization.radio.array import AntennaArray
from pml_localization.simulation.materials import CONCRETE, DRYWALL, METAL
from pml_localization.simulation.scenarios import WAREHOUSE, Site, read_site_file

ONE_MAST = {"world": None, "stations.mast.position": [30.0, 9.0, 0.8]}


def site_with(changes):
    return Site.from_parameters(read_site_file(WAREHOUSE) | changes)


def test_materials_go_by_the_name_of_a_model_or_a_link(caplog):
    site = site_with({"simulation.materials.metal": ["RACK_*", "rack"], "simulation.materials.drywall": ["west_wall"]})
    assert site.materials == [METAL] * 6 + [CONCRETE, CONCRETE, DRYWALL, CONCRETE]
    assert caplog.messages == ["simulation.materials.metal: no wall's name matches rack"]


@pytest.mark.parametrize(("metal", "reflected"), [(None, 0.138), (["ceiling"], 1.0)])
def test_a_ceiling_reflects_by_its_material(metal, reflected):
    """0.138 is Fresnel's coefficient of concrete at this angle."""
    site = site_with(ONE_MAST | {"simulation.ceiling_height": 4.0, "simulation.materials.metal": metal})
    rays = site.channel.rays((30.0, 9.0, 0.8), np.array([18.0, 9.0, 0.8]), 0.05, None)
    to_image = np.array([12, 0, 6.4])
    [path] = np.flatnonzero(np.isclose(rays.directions @ to_image, np.linalg.norm(to_image), rtol=1e-9))
    assert abs(rays.gains[path] / rays.gains[0]) * np.linalg.norm(to_image) / 12 == pytest.approx(reflected, abs=0.002)


def test_a_floor_plan_stands_in_for_the_walls_of_a_world():
    world = site_with({}).walls
    plan = site_with({"simulation.wall_height": 3.0}).walls
    starts, ends = np.random.default_rng(0).uniform([0.5, 0.5, 0.5], [35.5, 23.5, 2.5], (2, 2000, 3))
    outside = ~world.contain(starts) & ~world.contain(ends)
    agree = (world.crossings(starts, ends) > 0) == (plan.crossings(starts, ends) > 0)
    assert agree[outside].mean() > 0.99
    assert len(plan) == 4 + 6 * 4


def test_a_wall_height_needs_a_floor_plan():
    with pytest.raises(ConfigError, match="wall_height needs floor_plan"):
        site_with({"simulation.wall_height": 3.0, "floor_plan": None})


@pytest.mark.parametrize(
    ("changes", "lines"),
    [
        ({}, ["Read 10 walls and 4 stations"]),
        (ONE_MAST, ["Read 0 walls and 1 station", "There are no walls"]),
        ({"stations.west.position": [11.0, 6.0, 1.0]}, ["Read 10 walls and 4 stations", "The station west is inside"]),
    ],
)
def test_start_up_says_what_was_read(caplog, changes, lines):
    caplog.set_level(logging.INFO, logger="start")
    site_with(changes).report(logging.getLogger("start"))
    assert all(message.startswith(line) for message, line in zip(caplog.messages, lines, strict=True))


def test_what_is_left_out_is_told_in_one_line_for_each_reason(tmp_path, caplog):
    actors = "".join(f"<actor name='a{number}'/>" for number in range(50))
    (tmp_path / "crowd.sdf").write_text(f"<sdf><world name='w'>{actors}</world></sdf>")
    site_with(ONE_MAST | {"world": str(tmp_path / "crowd.sdf")})
    assert caplog.messages == ["The signal passes through a0, a1, a2 and 47 more: not static"]


def test_a_ceiling_below_a_station_is_refused():
    with pytest.raises(ConfigError, match="below the station west"):
        site_with({"simulation.ceiling_height": 3.0})


def test_a_hopping_burst_is_heard_on_the_carrier_that_it_names():
    carriers = [2.4e9, 5.9e9]
    site = site_with(ONE_MAST | {"simulation.hop_frequencies": carriers, "simulation.route": [0.0, 9.0, 9.0, 9.0]})
    snapshots = [each for each in site.drive(2) if isinstance(each, Snapshot)]
    assert {each.carrier_frequency for each in snapshots} == set(carriers)
    array = AntennaArray.from_settings(site.config.array)
    for snapshot in snapshots:
        response = snapshot.samples @ snapshot.pilots.conj()
        ahead = array.steering(LIGHT_SPEED / snapshot.carrier_frequency, 0.0)
        assert abs(np.vdot(ahead, response)) > 0.98 * np.linalg.norm(ahead) * np.linalg.norm(response)

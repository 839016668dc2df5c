import sys
from types import ModuleType

import numpy as np
import pytest

from pml_localization import ConfigError
from pml_localization.simulation.plugin import PluginSettings, gazebo_bindings, write_world
from pml_localization.simulation.scenarios import WAREHOUSE, Site, read_site_file
from pml_localization.world import frames
from pml_localization.world.locate import locate
from pml_localization.world.sdf import Scope
from pml_localization.world.xml_file import parse

ELEMENTS = {"module_name": "any", "site": WAREHOUSE, "link": "array"}
AISLE = frames.from_angles((18, 9, 0.8))


@pytest.fixture
def site():
    return Site.from_parameters(read_site_file(WAREHOUSE))


def heard(radio, milliseconds, pose=AISLE):
    return [
        (each.stamp_ns // 10**6, each.station)
        for now in milliseconds
        for each in radio.listen(now * 10**6, lambda: pose)
    ]


def test_stations_take_turns_in_simulated_time(site):
    assert heard(site.radio(), range(0, 101, 5)) == [(25, "west"), (50, "east"), (75, "south"), (100, "north")]


def test_a_pause_is_silent(site):
    assert heard(site.radio(), [0, 25, 25, 25, 50]) == [(25, "west"), (50, "east")]


def test_a_reset_starts_again(site):
    assert heard(site.radio(), [60_000, 60_025, 0, 25]) == [(60_025, "west"), (25, "west")]


def test_a_long_step_hears_each_station_once(site):
    assert heard(site.radio(), [0, 60_000]) == [(60_000, name) for name in site.config.stations]


def test_a_late_robot_hears_nothing_of_the_time_before(site):
    radio = site.radio()
    assert heard(radio, range(0, 1001, 5), pose=None) == []
    assert heard(radio, [1005, 1025]) == [(1025, "west")]


def test_an_array_upside_down_has_its_elements_mirrored():
    clean = {"simulation.phase_error": 0.0, "simulation.gain_error": 0.0}
    site = Site.from_parameters(read_site_file(WAREHOUSE) | clean)
    upright, flipped = (
        site.radio().hear(1, "west", AISLE @ frames.from_angles((0, 0, 0), roll)) for roll in (0, np.pi)
    )
    mirrored = upright.samples[-np.arange(len(upright.samples))]
    assert np.linalg.norm(flipped.samples - mirrored) < 0.1 * np.linalg.norm(mirrored)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"lnk": "array"}, "<lnk> .* did you mean <link>"),
        ({"zzz": "1"}, "<zzz> .* <frame_id>"),
        ({"namespace": "robot-1"}, "<namespace> robot-1 is no ROS name"),
        ({"site": " "}, "<site> is missing"),
    ],
)
def test_a_bad_setting_is_named(changes, cause):
    with pytest.raises(ConfigError, match=cause):
        PluginSettings.from_elements(ELEMENTS | changes)


@pytest.mark.parametrize("name", ["gz.sim8", "gz.sim9", "gz.sim"])
def test_the_bindings_are_those_that_the_server_has_loaded(monkeypatch, name):
    monkeypatch.setitem(sys.modules, name, ModuleType(name))
    assert gazebo_bindings().__name__ == name


def test_the_robot_takes_its_start_and_its_mount_from_the_site(tmp_path):
    site = tmp_path / "site.yaml"
    site.write_text(locate(WAREHOUSE).read_text().replace("[0.1, 0.0, 0.8, 0.0]", "[0.3, 0.0, 1.5, 0.5]"))
    source = write_world(str(site), "one", True, tmp_path / "world.sdf")
    world = parse(tmp_path / "world.sdf").find("world")
    array = Scope(world, source.parent).frame("pml_robot::array")
    assert array == pytest.approx(frames.from_angles((18, 9.3, 1.5), yaw=np.pi / 2 + 0.5))
    plugin = PluginSettings.from_elements({each.tag: each.text for each in world.find("model/plugin")})
    assert (plugin.site, plugin.namespace) == (str(site), "one")

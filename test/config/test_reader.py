from array import array

import pytest

from pml_localization.config.declaration import declared
from pml_localization.config.reader import SETTINGS_CLASSES, config_from
from pml_localization.config.site import Config
from pml_localization.config.values import checked
from pml_localization.core import limits
from pml_localization.errors import ConfigError

SITE = {"array.shape": "linear", "array.count": 8, "array.spacing": 0.025, "stations.gate.position": [0, 5, 2]}


def test_values_become_the_declared_types(caplog):
    changes = {"max_paths": 4.0, "array.mount": array("q", [0, 0, 1, 0]), "calibration.carrier_frequency": "868e6"}
    config = config_from(SITE | changes | {"initial_pose.yaw": None, "stations.10.0.0.1.position": [1, 2, 3]})
    assert repr((config.max_paths, config.array.mount)) == "(4, (0.0, 0.0, 1.0, 0.0))"
    assert config.calibration.carrier_frequency == 868e6
    assert config.initial_pose.yaw is None
    assert {name: each.position for name, each in config.stations.items()} == {"gate": (0, 5, 2), "10.0.0.1": (1, 2, 3)}
    assert not caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"serch_area": [0, 1, 0, 1]}, "serch_area is not a parameter: did you mean search_area"),
        ({"Estimator": "wls"}, "did you mean estimator"),
        ({"array.spaceing": 0.1}, "did you mean array.spacing"),
        ({"array.diameter": 0.1}, "array.diameter is not a parameter: there are array.positions"),
        ({"station.dock.position": [0, 0, 0]}, "did you mean stations.dock.position"),
        ({"stations.gate.postion": [0, 0, 0], "stations.gate.position": None}, "did you mean stations.gate.position"),
        ({"stations.dock": [0, 0, 0]}, "stations.dock takes keys, not a value: give stations.dock.position"),
        ({"translation_noise": 0.1}, "did you mean odometry.translation_noise"),
        ({"array.max_paths": 3}, "did you mean max_paths"),
        ({"simulation.sped": 1.0}, "did you mean simulation.speed"),
        ({"stations.gate.position": None}, "stations is missing"),
        ({f"stations.{n}.position": [n, 0, 0] for n in range(limits.STATIONS)}, f"the limit is {limits.STATIONS}"),
        ({"array.shape": None}, "give either array.positions, or array.shape"),
        ({"array.spacing": 173}, "array.spacing is 173, outside .* millimetres, write 0.173"),
        ({"initial_pose.yaw": 90}, "degrees, write 1.5708"),
        ({"calibration.carrier_frequency": 868}, r"megahertz, write 8.68e\+08"),
        ({"array.spacing": "0,025"}, "array.spacing is '0,025', but must be a number such as"),
        ({"array.spacing": float("nan")}, "finite"),
        ({"array.spacing": True}, "must be a number"),
        ({"array.count": 7.5}, "whole number"),
        ({"array.count": [8]}, "a single value"),
        ({"array.clockwise": "false"}, "true or false, with no quotes"),
        ({"estimator": "psuedo_ml"}, r"did you mean pseudo_ml\?"),
        ({"stations.gate.position": [0, 5]}, "has 2 entries, but needs 3: x, y, z"),
        ({"stations.gate.position": "0 5 2"}, "square brackets"),
    ],
)
def test_a_refusal_names_the_key_and_the_likely_fix(changes, message):
    with pytest.raises(ConfigError, match=message):
        config_from(SITE | changes)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"array.spacing": 25.4}, "array.spacing"),
        ({"array.shape": None, "array.positions": [0, 0, 0, 0, 25.4, 0]}, "array.positions"),
    ],
)
def test_spacing_in_millimetres_is_warned_of(changes, key, caplog):
    config_from(SITE | changes)
    assert f"{key} puts the elements 25.4 m apart: if it is in millimetres" in caplog.text


def test_null_leaves_a_setting_out():
    dumped = {"max_paths": "null", "world": "None", "stations.dock.position": "null"}
    assert config_from(SITE | dumped) == config_from(SITE)


def test_keys_of_ros_and_of_the_other_programs_pass_and_a_stranger_is_named(caplog):
    others = {"use_sim_time": True, "qos_overrides./odom.subscription.depth": 5, "simulation.speed": 2.0}
    assert config_from(SITE | others) == config_from(SITE)
    assert not caplog.text
    assert config_from(SITE | {"two_d_mode": True}) == config_from(SITE)
    assert "two_d_mode is not a parameter of this package" in caplog.text


def test_a_world_supplies_stations_and_the_file_overrides_them(tmp_path):
    models = "".join(f'<model name="station_{name}"><pose>1 2 3 0 0 0</pose></model>' for name in ("gate", "dock"))
    (tmp_path / "hall.sdf").write_text(f'<sdf version="1.9"><world name="hall">{models}</world></sdf>')
    stations = config_from(SITE | {"world": str(tmp_path / "hall.sdf")}).stations
    assert {name: each.position for name, each in stations.items()} == {"gate": (0, 5, 2), "dock": (1, 2, 3)}


def test_named_groups_are_declared_for_each_name():
    def stations(keys):
        return [(each.name, each.required) for each in declared(Config, keys) if each.name.startswith("stations")]

    assert stations(None) == [("stations.<name>.position", True), ("stations.<name>.frequency", False)]
    required = [name for name, is_required in stations(["stations.a.other", "stations.b.position"]) if is_required]
    assert required == ["stations.a.position", "stations.b.position"]


def test_every_default_keeps_its_own_limits():
    defaults = [each for cls in SETTINGS_CLASSES for each in declared(cls) if each.default is not None]
    assert [checked(each, each.default) for each in defaults] == [each.default for each in defaults] != []

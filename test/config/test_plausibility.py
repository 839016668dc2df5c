import numpy as np
import pytest

from pml_localization.config.reader import config_from
from pml_localization.errors import ConfigError

STATIONS = np.array([[1.0, 2.0, 3.0], [29.0, 3.0, 3.5], [27.0, 19.0, 3.0]])
UTM = [690_000.0, 5_330_000.0, 0.0]


def site(stations, **more):
    array = {"array.shape": "circular", "array.count": 5, "array.radius": 0.13}
    places = {f"stations.s{index}.position": list(place) for index, place in enumerate(stations)}
    return array | places | {key.replace("__", "."): value for key, value in more.items()}


@pytest.mark.parametrize(
    "parameters",
    [
        site(STATIONS, search_area=[0, 30, 0, 20], array__mount=[0.3, 0, 1.2, -3.1]),
        site(STATIONS + UTM, initial_pose__position=UTM[:2]),
        site(STATIONS * [20, 20, 10]),
        site([[0, 0, 25]]),
        site([[5, 5, 2], [5, 5, 4]]),
    ],
    ids=["hall", "UTM", "masts", "one tower", "one above the other"],
)
def test_a_real_site_passes_without_a_word(parameters, caplog):
    assert config_from(parameters).stations
    assert not caplog.text


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        (site(STATIONS / [74_300, 111_200, 1] + [11.5, 48.1, 0]), "degrees of latitude"),
        (site(STATIONS / 1000), "kilometres"),
        (site(STATIONS * 100), "centimetres"),
        (site(STATIONS * 1000), "millimetres"),
        (site(np.add(STATIONS, [0, 0, 520])), "altitude"),
        (site(np.add(STATIONS, [4_177_000, 855_000, 4_727_000])), "Earth-centred"),
        (site(STATIONS + UTM, search_area=[0, 30, 0, 20]), "search_area is .* km from the nearest station"),
        (site(STATIONS + UTM, initial_pose__position=[11.5, 48.1]), "initial_pose.position is .* datum"),
        (site(STATIONS, array__mount=[30, -10, 50, 0]), "array.mount .* centimetres"),
        (site(STATIONS, array__mount=[0, 0, 1, 90]), "degrees, write 1.5708"),
    ],
)
def test_what_no_site_looks_like_is_refused(parameters, cause):
    with pytest.raises(ConfigError, match=cause):
        config_from(parameters)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        (site(np.add(STATIONS, [0, 0, 35])), "altitude"),
        (site(STATIONS * [1, 1, -1]), "below the floor"),
        (site(STATIONS * [100, 100, 0]), "centimetres"),
        (site([*STATIONS, UTM], search_area=[0, 30, 0, 20]), "share one origin"),
        (site(STATIONS, array__mount=[0, 0, 1, 7]), "if it is in degrees"),
        (site(STATIONS, array__radius=13), "array.radius"),
    ],
)
def test_what_is_only_unusual_is_warned_of(parameters, cause, caplog):
    config_from(parameters)
    assert cause in caplog.text

"""`pml-localization coverage`, and the prediction behind it."""

import numpy as np
import pytest
import yaml
from PIL import Image

from pml_localization import load_config
from pml_localization.cli.main import main
from pml_localization.coverage import placement
from pml_localization.coverage.line_of_sight import transmission
from pml_localization.coverage.predictor import Predictor
from pml_localization.simulation.materials import CONCRETE
from pml_localization.simulation.scenarios import WAREHOUSE, Site, read_site_file

ARRAY = {"array.shape": "circular", "array.count": 8, "array.spacing": 0.06, "array.mount": [0.0, 0.0, 0.5, 0.0]}
WEST_ROOM = {"stations.a.position": [0.5, 0.5, 2.5], "stations.b.position": [0.5, 5.5, 2.5]}
WEST_ROOM |= {"stations.c.position": [5.5, 3.0, 2.5]}


@pytest.fixture(autouse=True)
def few_candidates(monkeypatch):
    monkeypatch.setattr(placement, "CANDIDATES", 20)


@pytest.fixture
def two_rooms(tmp_path):
    """Each is 6 m by 6 m, with no door between. The east one holds a closed cupboard around (9, 3)."""
    pixels = np.zeros((60, 120), np.uint8)
    pixels[1:-1, 1:-1] = 254
    pixels[:, 60] = 0
    pixels[24:36, 84:96] = 0
    pixels[25:35, 85:95] = 254
    Image.fromarray(pixels).save(tmp_path / "map.png")
    keys = {"image": "map.png", "resolution": 0.1, "origin": [0, 0, 0], "negate": 0}
    (tmp_path / "map.yaml").write_text(yaml.safe_dump(keys | {"occupied_thresh": 0.65, "free_thresh": 0.2}))
    return ARRAY | {"floor_plan": str(tmp_path / "map.yaml")}


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(parameters, *words):
        (tmp_path / "site.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}, indent=2))
        status = main(["coverage", "--config", "site.yaml", *words])
        return status, *capsys.readouterr()

    return run


def predicted_at(parameters, x, y):
    """Stations in line of sight, and the error."""
    predictor = Predictor(parameters)
    coverage = predictor.coverage(predictor.stations.values())
    nearest = np.linalg.norm(predictor.floor.places[:, :2] - [x, y], axis=1).argmin()
    return coverage.line_of_sight[nearest], predictor.errors(coverage)[nearest]


def test_testing_walls_by_sector_misses_none():
    walls = Site.from_parameters(read_site_file(WAREHOUSE)).walls
    station = np.array([17.0, 9.0, 2.0])
    places = np.random.default_rng(0).uniform([-5, -5, 0], [40, 30, 2], (1000, 3))
    expected = CONCRETE.transmission ** walls.crossings(np.tile(station, (1000, 1)), places)
    assert transmission(walls, [CONCRETE] * len(walls), station, places) == pytest.approx(expected)


def test_the_floor_is_both_rooms_without_the_cupboard(two_rooms):
    floor = Predictor(two_rooms).floor
    assert len(floor.places) * floor.spacing**2 == pytest.approx(2 * 5.4**2 - 1.6**2, rel=0.1)
    assert np.abs(floor.places[:, :2] - [9, 3]).max(axis=1).min() > 0.6


@pytest.mark.parametrize("changes", [{"simulation.wall_height": 0.6}, {"simulation.materials.drywall": ["floor_plan"]}])
def test_a_wall_hides_the_stations_unless_it_is_low_or_drywall(two_rooms, changes):
    hidden, hidden_error = predicted_at(two_rooms | WEST_ROOM, 7.5, 1)
    seen, seen_error = predicted_at(two_rooms | WEST_ROOM | changes, 7.5, 1)
    assert (hidden, seen) == (0, 3)
    assert seen_error < 0.5
    assert hidden_error > 5


def test_the_error_grows_with_range_poor_geometry_and_a_wide_beam():
    def error(first, second, changes=None):
        stations = {"stations.a.position": [*first, 2.0], "stations.b.position": [*second, 2.0]}
        return predicted_at(ARRAY | stations | {"search_area": [-2.0, 2.0, -2.0, 2.0]} | (changes or {}), 0, 0)[1]

    square = error((20, 0), (0, 20))
    assert error((40, 0), (0, 40)) > 1.5 * square
    assert error((20, 0), (20, 2)) > 3 * square
    assert error((20, 0), (0, 20), {"simulation.carrier_frequency": 869e6}) > 1.3 * square


def test_proposals_go_to_the_dark_room_and_paste_into_the_site_file(command, two_rooms, tmp_path):
    status, out, _ = command(two_rooms | WEST_ROOM, "--add", "2")
    assert status == 0
    before, after, _, *lines = out.splitlines()
    shares = [int(line.partition(": ")[2].split()[0]) for line in (before, after)]
    assert shares[0] + 20 < shares[1]
    assert Image.open(tmp_path / "coverage.png").width > 1000
    (tmp_path / "more.yaml").write_text("\n".join(["/**:", "  ros__parameters:", "    stations:", *lines]))
    stations = load_config("site.yaml", "more.yaml").stations
    for name in ("new_1", "new_2"):
        assert stations[name].position[0] > 6
        assert stations[name].position[2] == 2.5


def test_one_station_alone_is_not_promised_much(command, two_rooms, undrawn):
    status, _, err = command(two_rooms | {"stations.a.position": [0.5, 0.5, 2.5]})
    assert status == 0
    assert "Expect more error" in err


def test_a_site_with_no_station_yet_gets_its_first_ones(command, two_rooms, undrawn):
    status, out, _ = command(two_rooms, "--add", "4", "--height", "3")
    stations = yaml.safe_load(out.partition("ros__parameters:\n")[2])["stations"]
    assert status == 0
    assert sorted(each["position"][0] > 6 for each in stations.values()) == [False, False, True, True]


@pytest.mark.parametrize(
    ("changes", "words", "cause"),
    [
        ({}, [], "no station"),
        (WEST_ROOM, ["--output", "plot.txt"], "ends in .png"),
        (WEST_ROOM, ["--output", "map.png"], "one of this command's inputs"),
        (WEST_ROOM, ["--add", "51"], "the limit is 50"),
        (WEST_ROOM, ["--add", "21"], "only 20 places"),
        ({"floor_plan": "null", "stations.a.position": [0.0, 0.0, 2.0]}, [], "nothing says where the floor is"),
    ],
)
def test_bad_input_is_named_and_leaves_no_picture(command, two_rooms, tmp_path, changes, words, cause):
    status, _, err = command(two_rooms | changes, *words)
    assert status == 1
    assert cause in err.splitlines()[-1]
    assert not (tmp_path / "coverage.png").exists()

"""Floor plans are read as nav2_map_server reads them."""

import numpy as np
import pytest
import yaml
from PIL import Image

from pml_localization.errors import ConfigError
from pml_localization.simulation.scenarios import WAREHOUSE, read_site_file
from pml_localization.world.floor_plan import FloorPlan, read_floor_plan
from pml_localization.world.reader import read_world

DESCRIPTION = {
    "image": "map.png",
    "resolution": 0.05,
    "origin": [-1.0, 2.0, 0.5],
    "negate": 0,
    "occupied_thresh": 0.65,
    "free_thresh": 0.196,
}
GREYS = np.array([[0, 205, 254], [254, 254, 0]], np.uint8)


def write_map(folder, pixels=GREYS, **changes):
    description = {key: value for key, value in (DESCRIPTION | changes).items() if value is not None}
    if pixels is not None:
        image = pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)
        image.save(folder / description.get("image", "map.png"))
    (folder / "map.yaml").write_text(yaml.safe_dump(description))
    return folder / "map.yaml"


def drawn(plan):
    return ["".join(row) for row in np.where(plan.occupied, "#", np.where(plan.free, ".", "?"))]


@pytest.mark.parametrize(
    ("pixels", "changes"),
    [
        pytest.param(GREYS, {"image": "map.pgm"}, id="PGM"),
        pytest.param(GREYS, {"resolution": "5e-2", "mode": "Trinary"}, id="PNG"),
        pytest.param(255 - GREYS, {"negate": True}, id="negated"),
        pytest.param(np.dstack([GREYS] * 3), {}, id="colour"),
        pytest.param(Image.fromarray(GREYS).convert("P"), {}, id="palette"),
        pytest.param(GREYS.astype(np.uint16) * 257, {}, id="16 bits"),
    ],
)
def test_the_bottom_row_of_the_image_lies_at_the_origin(tmp_path, pixels, changes):
    plan = read_floor_plan(write_map(tmp_path, pixels, **changes))
    assert drawn(plan) == ["..#", "#?."]
    assert plan.resolution == 0.05
    assert plan.origin == (-1.0, 2.0, 0.5)


def test_a_pgm_of_16_bits_with_a_comment(tmp_path):
    levels = (GREYS.astype(np.uint16) * 257).astype(">u2")
    (tmp_path / "map.pgm").write_bytes(b"P5\n# CREATOR: a mapper\n3 2\n65535\n" + levels.tobytes())
    assert drawn(read_floor_plan(write_map(tmp_path, None, image="map.pgm"))) == ["..#", "#?."]


@pytest.mark.parametrize(("mode", "expected"), [("trinary", "##???.?"), ("scale", "###?..?"), ("raw", ".#????.")])
def test_modes_and_transparency(tmp_path, mode, expected):
    grey = [0, 80, 110, 150, 195, 255, 0]
    alpha = [255, 255, 255, 255, 255, 255, 200]
    pixels = np.dstack([grey, alpha]).astype(np.uint8)
    assert drawn(read_floor_plan(write_map(tmp_path, pixels, mode=mode))) == [expected]


def test_an_occupancy_grid_keeps_its_layout():
    plan = FloorPlan.from_occupancy([[0, 25, 26], [64, 65, 100], [-1, 101, 0]], 0.1, [1, 2, 3])
    assert drawn(plan) == ["..?", "?##", "??."]


@pytest.mark.parametrize("values", [[], [0, 0], np.zeros((0, 4))])
def test_an_occupancy_grid_needs_cells(values):
    with pytest.raises(ConfigError, match="rows and columns"):
        FloorPlan.from_occupancy(values, 0.1, [0, 0, 0])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"resolution": None}, "resolution is missing"),
        ({"resolution": 0}, "resolution must be a positive number"),
        ({"resolution": "fine"}, "resolution must be a number"),
        ({"origin": [0, 0]}, "origin must be x, y, yaw"),
        ({"origin": 0}, "origin must be"),
        ({"origin": [0, float("nan"), 0]}, "origin must be a number"),
        ({"mode": "binary"}, "mode must be one of"),
        ({"occupied_thresh": 65}, "between 0 and 1"),
    ],
)
def test_a_bad_description_is_refused_by_name(tmp_path, changes, cause):
    with pytest.raises(ConfigError, match=f"map.yaml: .*{cause}"):
        read_floor_plan(write_map(tmp_path, **changes))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("map.yaml", None, "there is no floor plan file"),
        ("map.yaml", b"image: [map.png\nnegate: 0", "line 2 is not valid YAML"),
        ("map.yaml", b"P5\n1 1\n255\n\xfe", "not a map's YAML file"),
        ("map.png", None, "there is no image"),
        ("map.png", b"no picture", "cannot be read as an image"),
        ("map.png", b"P5\n30 20\n255\n\0\0", "cannot be read as an image"),
        ("map.png", b"P5\n5000 4000\n255\n", "5000 by 4000 cells are too many"),
        ("map.png", b"P5\n10000 10000\n255\n", "10000 by 10000 cells are too many"),
        ("map.png", b"P5\n90000 90000\n255\n", "too large"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_bad_file_is_refused_in_one_line(tmp_path, name, content, cause):
    file = write_map(tmp_path)
    (tmp_path / name).unlink()
    if content:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(ConfigError, match=cause) as refusal:
        read_floor_plan(file)
    assert "\n" not in str(refusal.value)


def test_the_demos_floor_plan_matches_its_world():
    site = read_site_file(WAREHOUSE)
    plan = read_floor_plan(site["floor_plan"])
    walls = read_world(site["world"]).walls
    rows, columns = np.indices(plan.free.shape).reshape(2, -1)
    cells = np.column_stack([columns + 0.5, rows + 0.5]) * plan.resolution + plan.origin[:2]
    starts = np.column_stack([cells, np.full(len(cells), 0.2)])
    solid = walls.crossings(starts, starts + np.array([0, 0, 0.1])).reshape(plan.free.shape) > 0
    assert plan.origin[2] == 0
    assert np.array_equal(plan.free, ~solid)
    assert not plan.occupied[~solid].any()
    assert plan.occupied[:, 1:][solid[:, 1:] & ~solid[:, :-1]].all()


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_a_comment_in_any_encoding_does_no_harm(tmp_path, encoding):
    file = write_map(tmp_path)
    expected = drawn(read_floor_plan(file))
    file.write_bytes(f"# Halle S\xfcd\n{file.read_text()}".encode(encoding))
    assert drawn(read_floor_plan(file)) == expected

"""Every kind of collision blocks where it stands, and nowhere else."""

import sys

import numpy as np
import pytest

from pml_localization import ConfigError
from pml_localization.core import limits
from pml_localization.world import frames
from pml_localization.world.floor_plan import FloorPlan
from pml_localization.world.plan_walls import walls_of_plan
from pml_localization.world.reader import read_world
from pml_localization.world.surfaces import walls_of_surface
from pml_localization.world.walls import Walls

# Of a box's corners, in the order of `Walls.corners`, anticlockwise from outside.
QUADS = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])
TRIANGLES = np.vstack([QUADS[:, [0, 1, 2]], QUADS[:, [0, 2, 3]]])
COLLADA = """<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1">
<asset><unit meter="0.01"/><up_axis>Y_UP</up_axis></asset>
<library_geometries><geometry id="g"><mesh>
  <source id="s"><float_array id="a" count="24">{points}</float_array><technique_common>
    <accessor source="#a" count="8" stride="3"><param name="X"/><param name="Y"/><param name="Z"/></accessor>
  </technique_common></source>
  <vertices id="v"><input semantic="POSITION" source="#s"/></vertices>
  <polylist count="6"><input semantic="VERTEX" source="#v" offset="0"/>
    <vcount>4 4 4 4 4 4</vcount><p>{quads}</p></polylist>
</mesh></geometry></library_geometries>
<library_visual_scenes><visual_scene id="scene">
  <node name="near"><instance_geometry url="#g"/></node>
  <node name="far"><translate>1000 0 0</translate><instance_geometry url="#g"/></node>
</visual_scene></library_visual_scenes>
<scene><instance_visual_scene url="#scene"/></scene></COLLADA>"""
SHELF = Walls.box(centre=(0, 0, 1.5), size=(4, 1, 3)).corners()[0]


@pytest.fixture
def world_of(tmp_path):
    def read(geometry, pose="0 0 0 0 0 0"):
        link = f"<link name='l'><collision name='c'><geometry>{geometry}</geometry></collision></link>"
        model = f"<model name='m'><static>1</static><pose degrees='true'>{pose}</pose>{link}</model>"
        (tmp_path / "site.sdf").write_text(f"<sdf><world name='w'>{model}<model name='station_a'/></world></sdf>")
        return read_world(tmp_path / "site.sdf")

    return read


@pytest.fixture
def meshes(tmp_path):
    """Two shelves, 10 m apart along x, in each format."""
    pytest.importorskip("trimesh")
    pytest.importorskip("collada")
    both = np.array([SHELF, SHELF + np.array([10, 0, 0])])
    (tmp_path / "two.DAE").write_text(COLLADA.format(points=words(100 * SHELF), quads=words(QUADS)))
    lines = []
    for number, name in enumerate(["near", "far"]):
        lines += [f"o {name}", *(f"v {words(corner)}" for corner in both[number])]
        lines += [f"f {words(quad + 8 * number + 1)}" for quad in QUADS]
    (tmp_path / "two.obj").write_text("\n".join(lines))
    loops = ["\n".join(f"vertex {words(corner)}" for corner in each) for each in both[:, TRIANGLES].reshape(-1, 3, 3)]
    facets = "".join(f"facet normal 0 0 0\nouter loop\n{loop}\nendloop\nendfacet\n" for loop in loops)
    (tmp_path / "two.stl").write_text(f"solid two\n{facets}endsolid two\n")


def words(values):
    return " ".join(map(str, np.ravel(values).tolist()))


def blocked(walls, start, end):
    return walls.crossings(np.array([start], float), np.array([end], float))[0] > 0


def bounds(walls):
    corners = walls.corners().reshape(-1, 3)
    return [*corners.min(axis=0), *corners.max(axis=0)]


@pytest.mark.parametrize("file", ["two.DAE", "two.obj", "two.stl"])
def test_a_mesh_takes_its_unit_its_scale_and_its_pose(world_of, meshes, file):
    """The COLLADA file says Y_UP, which Gazebo ignores."""
    walls = world_of(f"<mesh><uri>{file}</uri><scale>1 2 0.5</scale></mesh>", pose="5 0 0 0 0 90").walls
    assert len(walls) == 2
    assert bounds(walls) == pytest.approx([4, -2, 0, 6, 12, 1.5], abs=1e-4)


@pytest.mark.parametrize("file", ["two.DAE", "two.obj"])
def test_a_submesh_that_is_centred_and_rolled(world_of, meshes, file):
    submesh = "<submesh><name>far</name><center>true</center></submesh>"
    walls = world_of(f"<mesh><uri>{file}</uri>{submesh}</mesh>", pose="0 0 2 90 0 0").walls
    assert bounds(walls) == pytest.approx([-2, -1.5, 1.5, 2, 1.5, 2.5], abs=1e-4)


@pytest.mark.parametrize(
    ("file", "reason"),
    [("absent.stl", "was not found"), ("broken.dae", "cannot be read"), ("broken.fbx", ".fbx meshes are not read")],
)
def test_a_mesh_that_cannot_be_had_is_named(world_of, meshes, tmp_path, file, reason):
    (tmp_path / file.replace("absent", "other")).write_text("<COLLADA")
    assert reason in world_of(f"<mesh><uri>{file}</uri></mesh>").left_out["m"]


@pytest.mark.parametrize(("file", "module"), [("a.stl", "trimesh"), ("a.dae", "collada")])
def test_a_missing_library_is_named_and_the_stations_need_none(world_of, tmp_path, monkeypatch, file, module):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / file).touch()
    world = world_of(f"<mesh><uri>{file}</uri></mesh>")
    assert list(world.stations) == ["a"]
    with pytest.raises(ConfigError, match=f"pip install (py)?{module}"):
        len(world.walls)


def test_a_mesh_past_a_limit_is_refused(world_of, meshes, tmp_path, monkeypatch):
    with (tmp_path / "huge.stl").open("wb") as sparse_file:
        sparse_file.truncate(100 * 10**6)
    with pytest.raises(ConfigError, match=r"100 MB, and the limit is 64 MB: simplify huge\.stl"):
        len(world_of("<mesh><uri>huge.stl</uri></mesh>").walls)
    with pytest.raises(ConfigError, match=r"14000 m across.* millimetres"):
        len(world_of("<mesh><uri>two.stl</uri><scale>1000 1000 1000</scale></mesh>").walls)
    monkeypatch.setattr(limits, "MESH_TRIANGLES", 20)
    with pytest.raises(ConfigError, match="too many triangles"):
        len(world_of("<mesh><uri>two.stl</uri></mesh>").walls)


@pytest.mark.parametrize(
    ("geometry", "half_width"),
    [
        ("<cylinder><radius>0.3</radius><length>4</length></cylinder>", 0.3),
        ("<cylinder><radius>3</radius><length>4</length></cylinder>", 3),
        ("<capsule><radius>1</radius><length>2</length></capsule>", 1),
        ("<sphere><radius>1.5</radius></sphere>", 1.5),
        ("<ellipsoid><radii>1 2 2</radii></ellipsoid>", 2),
        ("<plane><normal>2 0 0</normal><size>4 6</size></plane>", 3),
    ],
)
def test_a_shape_blocks_as_far_as_it_is_wide(world_of, geometry, half_width):
    walls = world_of(geometry, pose="0 0 2 0 0 0").walls
    for share in (0, 0.75, -0.75, 1.3, -1.3):
        y = share * half_width
        assert blocked(walls, (-9, y, 2), (9, y, 2)) == (abs(share) < 1)
    assert not blocked(walls, (-9, 0, 4.3), (9, 0, 4.3))


def test_a_cone_narrows_to_its_tip(world_of):
    walls = world_of("<cone><radius>2</radius><length>4</length></cone>", pose="0 0 2 0 0 0").walls
    assert blocked(walls, (-9, 1.2, 0.5), (9, 1.2, 0.5))
    assert blocked(walls, (-9, 0, 3), (9, 0, 3))
    assert not blocked(walls, (-9, 1.2, 3.3), (9, 1.2, 3.3))


def test_the_ground_is_no_wall(world_of):
    assert len(world_of("<plane><size>100 100</size></plane>").walls) == 0


@pytest.mark.parametrize("thickness", [0.1, 0.2, 0.3, 0.45])
def test_a_polyline_gives_straight_walls_however_thick(world_of, thickness):
    outline = [(0, 0), (8, 0), (8, thickness), (thickness, thickness), (thickness, 5), (0, 5)]
    points = "".join(f"<point>{x} {y}</point>" for x, y in outline)
    walls = world_of(f"<polyline>{points}<height>2</height></polyline>").walls
    long = walls[walls.sizes[:, 0] > 1]
    assert 2 <= len(long) <= 4
    assert np.abs(long.axes[:, 0]).max(axis=1) == pytest.approx(1, abs=1e-4)
    assert blocked(walls, (4, -1, 1), (4, 1, 1))
    assert blocked(walls, (-1, -1, 1), (1, 1, 1))
    assert not blocked(walls, (7, 1, 1), (1, 4, 1))


def test_a_building_in_one_fine_and_rough_mesh_keeps_its_door_and_its_roof():
    """A scan has no two triangles in one plane."""
    rng = np.random.default_rng(0)

    def sheet(corner, along, up):
        steps = [np.linspace(0, 1, int(np.linalg.norm(side) / 0.25) + 1) for side in (along, up)]
        grid = corner + steps[0][:, None, None] * along + steps[1][:, None] * up
        grid = grid + rng.normal(0, 0.01, grid.shape)
        halves = [grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:]], [grid[:-1, :-1], grid[1:, 1:], grid[:-1, 1:]]
        return np.concatenate([np.stack(half, axis=2).reshape(-1, 3, 3) for half in halves])

    x, y, z = np.eye(3)
    front = [sheet(0 * x, 5 * x, 4 * z), sheet(6 * x, 6 * x, 4 * z), sheet(5 * x + 2 * z, x, 2 * z)]
    rest = [sheet(8 * y, 12 * x, 4 * z), sheet(0 * x, 8 * y, 4 * z), sheet(12 * x, 8 * y, 4 * z)]
    pose = frames.from_angles((30, -20, 0), yaw=0.5)
    triangles = frames.transform(pose, np.concatenate([*front, *rest, sheet(4 * z, 12 * x, 8 * y)]))
    walls = Walls.joined(walls_of_surface(triangles)).moved(np.linalg.inv(pose))
    assert len(walls) <= 8
    assert not blocked(walls, (5.5, -3, 1), (5.5, 7, 1))
    for outside in [(5.5, -3, 4), (3, -3, 1), (6, 11, 1), (-3, 4, 1), (15, 4, 1), (6, 4, 9)]:
        assert blocked(walls, (5.5, 4, 2), outside)


def test_a_room_between_two_closed_boxes_is_hollow():
    inner, outer = (Walls.box(centre=(0, 0, 2), size=np.add((10, 6, 4), shell)).corners()[0] for shell in (0, 0.4))
    walls = Walls.joined(walls_of_surface(np.vstack([outer[TRIANGLES], inner[TRIANGLES[:, ::-1]]])))
    assert len(walls) == 6
    assert not blocked(walls, (-4, -2, 1), (4, 2, 3))
    assert blocked(walls, (0, 0, 1), (9, 0, 1))


def test_a_pitched_roof_becomes_steps_that_cover_it():
    eave = np.array([[0, 0, 3], [20, 0, 3]])
    ridge = np.array([[0, 6, 6], [20, 6, 6]])
    walls = Walls.joined(walls_of_surface(np.array([[*eave, ridge[1]], [eave[0], *ridge[::-1]]], float)))
    assert len(walls) <= 6
    assert all(blocked(walls, (10, y, 0), (10, y, 9)) for y in np.linspace(0.1, 5.9, 15))
    assert not blocked(walls, (10, 3, 3.7), (10, 6, 5.2))


def test_a_slanted_ragged_floor_plan_gives_its_walls_and_its_pillar_but_no_specks():
    rng = np.random.default_rng(0)
    y, x = (np.indices((300, 300)) - 149.5) * 0.05
    along = x * np.cos(0.4) + y * np.sin(0.4)
    across = y * np.cos(0.4) - x * np.sin(0.4)
    from_wall = np.maximum(np.abs(along) - 5, np.abs(across) - 3) + rng.normal(0, 0.015, x.shape)
    occupied = (np.abs(from_wall) < 0.06) | (np.hypot(x, y) < 0.2) | (rng.random(x.shape) < 1e-3)
    plan = FloorPlan.from_occupancy(100 * occupied, resolution=0.05, origin=(100, 0, np.pi / 2))
    walls = walls_of_plan(plan, height=2.5)
    long = walls[walls.sizes[:, 0] > 1]
    assert len(walls) <= 7
    assert np.sort(long.sizes[:, 0]) == pytest.approx([6.1, 6.1, 10.1, 10.1], abs=0.2)
    assert long.centres.mean(axis=0) == pytest.approx([92.5, 7.5, 1.25], abs=0.05)
    assert blocked(walls, (91, 7.5, 1), (94, 7.5, 1))


def test_a_floor_plan_with_too_many_walls_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "WALLS", 3)
    stripes = 100 * (np.indices((50, 20))[0] % 10 == 0)
    with pytest.raises(ConfigError, match="too many walls"):
        walls_of_plan(FloorPlan.from_occupancy(stripes, resolution=0.1, origin=(0, 0, 0)), height=2)

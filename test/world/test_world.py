"""Stations and walls are read from SDF as sdformat places them."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from pml_localization import ConfigError
from pml_localization.core import limits
from pml_localization.world.locate import locate
from pml_localization.world.reader import read_world
from processes import ROOT

BOX = "<collision name='c'>{}<geometry><box><size>4 2 1</size></box></geometry></collision>"
QUARTER = "0 0 1.5707963267948966"


@pytest.fixture
def world(tmp_path):
    def read(body):
        (tmp_path / "site.sdf").write_text(f"<sdf version='1.9'><world name='w'>{body}</world></sdf>")
        return read_world(tmp_path / "site.sdf")

    return read


def save_model(folder, body, attributes=""):
    folder.mkdir(parents=True)
    listed = "<sdf version='1.9'>old.sdf</sdf><sdf version='1.10'>new.sdf</sdf>"
    (folder / "model.config").write_text(f"<model>{listed}</model>")
    (folder / "new.sdf").write_text(f"<sdf version='1.10'><model name='saved' {attributes}>{body}</model></sdf>")


def test_the_shipped_warehouse():
    warehouse = read_world("package://pml_localization/worlds/warehouse.sdf")
    assert warehouse.stations["west"] == (0.6, 10, 4)
    assert (len(warehouse.stations), len(warehouse.walls), warehouse.left_out) == (4, 10, {})


def test_poses_nest_through_models_links_and_collisions(world):
    link = f"<link name='l'><pose>0 1 0 0 0 0</pose>{BOX.format('<pose>0 0 3 0 0 0</pose>')}</link>"
    inner = f"<model name='inner'><pose>2 0 0 0 0 0</pose>{link}</model>"
    walls = world(f"<model name='outer'><static>1</static><pose>10 0 0 {QUARTER}</pose>{inner}</model>").walls
    assert walls.centres[0] == pytest.approx([9, 2, 3])
    assert walls.axes[0, 0] == pytest.approx([0, 1, 0])
    assert walls.sizes[0] == pytest.approx([4, 2, 1])


@pytest.mark.parametrize(
    "pose",
    [
        "<pose>1 2 3 1.5707963267948966 0 1.5707963267948966</pose>",
        "<pose degrees='true'>1 2 3\n 90 0 90</pose>",
        "<pose rotation_format='quat_xyzw'>1 2 3 0.5 0.5 0.5 0.5</pose>",
    ],
)
def test_every_way_to_write_a_rotation(world, pose):
    found = world(f"<model name='m'>{pose}<model name='station_a'><pose>1 2 3 0 0 0</pose></model></model>")
    assert found.stations["a"] == pytest.approx((4, 3, 5))


def test_poses_relative_to_frames_models_and_nested_links(world):
    found = world(
        f"""<model name='station_a'><pose relative_to='top'>1 0 0 0 0 0</pose></model>
        <model name='station_b'><pose relative_to='mast::arm'/></model>
        <frame name='top' attached_to='mast'><pose>0 0 5 0 0 0</pose></frame>
        <model name='mast'><pose>7 0 0 {QUARTER}</pose><link name='arm'><pose>2 0 1 0 0 0</pose></link></model>"""
    )
    assert found.stations == {"a": pytest.approx((7, 1, 5)), "b": pytest.approx((7, 2, 1))}


def test_an_include_overrides_name_pose_and_static(world, tmp_path, monkeypatch):
    save_model(tmp_path / "models/shelf", f"<pose>9 9 9 0 0 0</pose><link name='l'>{BOX.format('')}</link>")
    monkeypatch.setenv("GZ_SIM_RESOURCE_PATH", str(tmp_path / "models"))
    found = world(
        """<include><uri>model://shelf</uri><static>true</static><pose>1 2 3 0 0 0</pose></include>
        <include><uri>models/shelf/new.sdf</uri><name>station_7</name></include>"""
    )
    assert found.walls.centres.tolist() == [[1, 2, 3]]
    assert found.stations == {"7": (9, 9, 9)}


def test_a_placement_frame_and_a_merged_include(world, tmp_path):
    save_model(tmp_path / "pole", "<link name='foot'><pose>0 0 -4 0 0 0</pose></link>")
    found = world(
        """<include><uri>pole</uri><name>station_a</name>
          <placement_frame>foot</placement_frame><pose>1 1 0 0 0 0</pose></include>
        <model name='m'><include merge='true'><uri>pole</uri><pose>0 0 6 0 0 0</pose></include>
          <model name='station_b'><pose relative_to='foot'/></model></model>"""
    )
    assert found.stations == {"a": (1, 1, 4), "b": (0, 0, 2)}


def test_a_fuel_model_comes_from_the_cache(world, tmp_path, monkeypatch):
    for version in (9, 10):
        save_model(tmp_path / f"fuel.example/some%20one/models/mast/{version}", f"<pose>{version} 0 0 0 0 0</pose>")
    monkeypatch.setenv("GZ_FUEL_CACHE_PATH", str(tmp_path))
    include = "<include><uri>https://fuel.example/1.0/Some%20One/models/Mast{}</uri><name>station_{}</name></include>"
    assert world(include.format("", "a") + include.format("/9", "b")).stations == {"a": (10, 0, 0), "b": (9, 0, 0)}
    file = tmp_path / "fuel.example/some%20one/models/mast/10/Pole.DAE"
    file.touch()
    assert locate("https://fuel.example/1.0/Some One/models/Mast/tip/files/Pole.DAE") == file


def test_what_is_transparent_is_named(world):
    hills = "<collision name='c'><geometry><heightmap/></geometry></collision>"
    found = world(
        f"""<model name='cart' gz:undeclared='prefix'><link name='l'>{BOX.format("")}</link></model>
        <model name='terrain'><static>true</static><link name='l'>{hills}</link></model>
        <model name='station_a'><static>true</static><link name='l'>{BOX.format("")}</link></model>
        <model name='poster'><static>true</static><link name='l'><visual name='v'/></link></model>
        <actor name='walker'/>
        <include><uri>model://absent</uri></include>"""
    )
    assert np.shape(found.walls.centres) == (0, 3)
    assert found.left_out == {
        "cart": "not static",
        "walker": "not static",
        "terrain": "a <heightmap> is not read",
        "poster": "no <collision>",
        "absent": "model://absent was not found",
    }


def test_a_link_that_is_fixed_to_the_world_is_a_wall(world):
    joint = "<joint name='j' type='fixed'><parent>world</parent><child>post</child></joint>"
    links = "".join(f"<link name='{name}'>{BOX.format('')}</link>" for name in ("post", "door"))
    assert world(f"<model name='gate'>{links}{joint}</model>").walls.names == ("gate::post::c",)


def test_xml_that_only_sdformat_takes(tmp_path):
    text = """<!-- gz sim --verbose --->
        <?xml version="1.0"?>
        <sdf><world name='R&D'><plugin><![CDATA[ <!-- ]]></plugin>
        <model name='station_caf\xe9'/><!-- --></world></sdf>"""
    (tmp_path / "site.sdf").write_bytes(text.encode("latin-1"))
    assert list(read_world(tmp_path / "site.sdf").stations) == ["caf\xe9"]


def test_a_saved_state_moves_adds_and_removes_models(world, tmp_path):
    save_model(tmp_path / "pole", "")
    found = world(
        """<model name='station_a'><pose>1 1 1 0 0 0</pose></model> <model name='station_b'/>
        <include><uri>pole</uri><name>station_c</name></include>
        <state world_name='w'>
          <model name='station_a'><pose>5 6 7 0 0 0</pose></model>
          <model name='station_c'><pose>8 0 0 0 0 0</pose></model>
          <insertions><model name='station_d'/></insertions> <deletions><name>station_b</name></deletions>
        </state>"""
    )
    assert found.stations == {"a": (5, 6, 7), "c": (8, 0, 0), "d": (0, 0, 0)}
    assert found.classic_tags == ["<state>"]


def population(distribution, region="<box><size>8 4 0.01</size></box>", count=4):
    return f"""<population name='p'><pose>10 20 1 0 0 0</pose>{region}<model_count>{count}</model_count>
        <model name='crate'><static>1</static><link name='l'>{BOX.format("")}</link></model>
        <distribution>{distribution}</distribution></population>"""


@pytest.mark.parametrize(
    ("distribution", "places"),
    [
        ("<type>grid</type><rows>2</rows><cols>2</cols><step>6 4 0</step>", [[7, 18], [13, 18], [7, 22], [13, 22]]),
        ("<type>linear-x</type>", [[6, 20], [8, 20], [10, 20], [12, 20]]),
    ],
)
def test_a_regular_population_stands_where_gazebo_classic_puts_it(world, distribution, places):
    assert world(population(distribution)).walls.centres[:, :2] == pytest.approx(np.array(places))


@pytest.mark.parametrize("kind", ["random", "uniform"])
def test_a_drawn_population_fills_its_region(world, kind):
    disc = "<cylinder><radius>5</radius><length>0.01</length></cylinder>"
    centres = world(population(f"<type>{kind}</type>", disc, count=30)).walls.centres
    assert len(centres) == 30
    assert 4 < np.hypot(centres[:, 0] - 10, centres[:, 1] - 20).max() <= 5


XACRO = """<sdf xmlns:xacro='http://www.ros.org/wiki/xacro'><world name='w'>
    <xacro:macro name='mast' params='x'><model name='station_${x}'><pose>${2 * x} 0 0 0 0 0</pose></model></xacro:macro>
    <xacro:if value='true'><xacro:mast x='3'/></xacro:if></world></sdf>"""


def test_xacro_is_expanded(tmp_path):
    pytest.importorskip("xacro")
    (tmp_path / "site.sdf").write_text(XACRO)
    assert read_world(tmp_path / "site.sdf").stations == {"3": (6, 0, 0)}
    (tmp_path / "site.sdf").write_text(XACRO.replace("2 * x", "width"))
    with pytest.raises(ConfigError, match=r"xacro cannot expand site\.sdf .*width"):
        read_world(tmp_path / "site.sdf")


def test_without_xacro_the_refusal_gives_the_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "xacro", None)
    (tmp_path / "site.sdf").write_text(XACRO)
    with pytest.raises(ConfigError, match=r"`xacro \S+site\.sdf > "):
        read_world(tmp_path / "site.sdf")


@pytest.mark.parametrize(
    ("limit", "value", "cause"),
    [("MODELS", 20, "too many models"), ("WORLD_BYTES", 3000, "includes are too large"), ("WALLS", 20, "many walls")],
)
def test_includes_that_multiply_past_a_limit_are_refused(world, tmp_path, monkeypatch, limit, value, cause):
    def five(uri):
        return "".join(f"<include><uri>model://{uri}</uri><name>n{number}</name></include>" for number in range(5))

    save_model(tmp_path / "shelf", f"<static>1</static><link name='l'>{BOX.format('')}</link>")
    save_model(tmp_path / "aisle", five("shelf"))
    assert len(world(five("aisle")).walls) == 25
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(ConfigError, match=cause):
        len(world(five("aisle")).walls)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("<model name='m'><pose>1 2 3</pose></model>", "<pose> of m must be 6 numbers"),
        ("<model name='m'><pose>1 2 nan 0 0 0</pose></model>", "<pose> of m must be 6 numbers"),
        ("<model name='m'><pose rotation_format='quat_xyzw'>0 0 0 0 0 0 0</pose></model>", "no rotation"),
        ("<model name='m'><pose relative_to='nowhere'/></model>", "no frame nowhere"),
        ("<model name='m'><pose relative_to='m'/></model>", "loop"),
        ("<model name='station_a'/><model name='m'><model name='station_a'/></model>", "two models are named"),
        ("<include><uri>model://absent</uri><name>station_a</name></include>", "station_a has no <pose>"),
        (population("<type>random</type>", count=10**7), "10000000 models are too many"),
        (population("<type>spiral</type>"), "no distribution 'spiral'"),
        ("<model name='m'>", "site.sdf cannot be read as XML"),
    ],
)
def test_a_bad_world_is_refused_with_the_cause(world, body, cause):
    with pytest.raises(ConfigError, match=cause):
        world(body)


def test_a_missing_file_and_a_file_without_a_world():
    with pytest.raises(ConfigError, match="there is no world file absent"):
        read_world("absent.sdf")
    with pytest.raises(ConfigError, match="no <world>"):
        read_world("package://pml_localization/worlds/pml_rack/model.sdf")


@pytest.mark.skipif(not (shutil.which("ign") or shutil.which("gz")), reason="neither `ign` nor `gz` is installed")
@pytest.mark.parametrize("file", ["warehouse.sdf", "pml_robot/model.sdf"])
def test_sdformat_accepts_the_shipped_files(file):
    worlds = ROOT / "worlds"
    command = [shutil.which("ign") or "gz", "sdf", "--check", worlds / file]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"SDF_PATH": str(worlds)})
    assert "Valid." in done.stdout
    assert "Error" not in done.stderr
    assert "Warning" not in done.stderr

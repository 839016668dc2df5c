import os
import shutil
import subprocess

import numpy as np
import pytest

from pml_localization import ConfigError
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
    assert (len(warehouse.stations), len(warehouse.walls), warehouse.left_out) == (4, 10, ())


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
        save_model(tmp_path / f"fuel.example/some one/models/mast/{version}", f"<pose>{version} 0 0 0 0 0</pose>")
    monkeypatch.setenv("GZ_FUEL_CACHE_PATH", str(tmp_path))
    include = "<include><uri>https://fuel.example/1.0/Some%20One/models/Mast{}</uri><name>station_{}</name></include>"
    assert world(include.format("", "a") + include.format("/9", "b")).stations == {"a": (10, 0, 0), "b": (9, 0, 0)}


def test_what_is_transparent_is_named(world):
    ball = "<collision name='c'><geometry><sphere><radius>1</radius></sphere></geometry></collision>"
    found = world(
        f"""<model name='cart' gz:undeclared='prefix'><link name='l'>{BOX.format("")}</link></model>
        <model name='tank'><static>true</static><link name='l'>{ball}</link></model>
        <model name='station_a'><static>true</static><link name='l'>{BOX.format("")}</link></model>
        <include><uri>model://absent</uri></include>"""
    )
    assert np.shape(found.walls.centres) == (0, 3)
    assert found.left_out == (
        "cart (not static)",
        "tank (a collision is no box)",
        "absent (model://absent was not found)",
    )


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

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pml_localization import PoseEstimate
from pml_localization.config.site import InitialPose
from pml_localization.ros.saved_pose import SavedPose

STORED = Path(__file__).parents[1] / "stored/0.2/saved_pose.json"
POSE = PoseEstimate(stamp_ns=5, x=691_018.25, y=9.5, yaw=-1.25, covariance=np.diag([0.04, 0.09, 0.0004]))


def loaded(path):
    return SavedPose(str(path), "map").load(margin=InitialPose())


def test_a_saved_pose_comes_back_wider_and_a_stored_one_still_opens(tmp_path):
    SavedPose(str(tmp_path / "new folder/pose.json"), "map").flush(POSE)
    for path in (tmp_path / "new folder/pose.json", STORED):
        pose = loaded(path)
        assert (pose.x, pose.y, pose.yaw) == (POSE.x, POSE.y, POSE.yaw)
        assert pose.covariance == pytest.approx(np.diag([0.29, 0.34, 0.0104]))


def test_only_a_move_or_a_loss_is_written(tmp_path):
    file = tmp_path / "pose.json"
    saved = SavedPose(str(file), "map")
    assert saved.load(InitialPose()) is None
    saved.flush(None)
    assert not file.exists()
    saved.update(POSE)
    saved.flush(replace(POSE, y=9.51))
    assert loaded(file).y == 9.5
    saved.flush(replace(POSE, y=10.0))
    assert loaded(file).y == 10
    saved.flush(None)
    assert saved.load(InitialPose()) is None
    assert saved.warning is None


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (lambda text: "", "damaged"),
        (lambda text: text[:90], "damaged"),
        (lambda text: "\0" * len(text), "damaged"),
        (lambda text: "[1, 2]", "damaged"),
        (lambda text: text.replace("9.5", "NaN"), "impossible value"),
        (lambda text: text.replace("0.04", "-0.04"), "impossible value"),
        (lambda text: text.replace('version": 1', 'version": 2'), "format_version is 2"),
        (lambda text: text.replace('"map"', '"upstairs"'), "'upstairs'"),
    ],
)
def test_a_damaged_file_is_a_warning(tmp_path, damage, named):
    (tmp_path / "pose.json").write_text(damage(STORED.read_text()))
    saved = SavedPose(str(tmp_path / "pose.json"), "map")
    assert saved.load(InitialPose()) is None
    assert saved.warning.startswith("saved pose ignored")
    assert named in saved.warning


def test_a_write_that_fails_halfway_is_a_warning_and_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    def fill_the_disk(path, text, _encoding):
        path.write_bytes(text[:20].encode())
        raise OSError(28, "No space left on device")

    saved = SavedPose(str(tmp_path / "pose.json"), "map")
    saved.flush(POSE)
    monkeypatch.setattr(Path, "write_text", fill_the_disk)
    saved.flush(replace(POSE, y=20.0))
    assert "No space left" in saved.warning
    assert loaded(tmp_path / "pose.json").y == POSE.y
    assert [file.name for file in tmp_path.iterdir()] == ["pose.json"]

"""What release 0.1 wrote and read must keep working. Never remake these files: add a folder for a new format.

The bag is five simulated seconds from (0, 0) to (5, 0), heard by an array with large phase errors.
"""

from pathlib import Path

import numpy as np
import pytest

from pml_localization.cli.main import main
from pml_localization.recordings.pose_file import read_poses

STORED = Path(__file__).parents[1] / "stored" / "0.1"


def test_a_stored_bag_configuration_and_calibration_still_give_the_pose(tmp_path, capsys):
    pytest.importorskip("rosbags")
    files = ["--config", STORED / "site.yaml", "--config", STORED / "calibration.yaml"]
    assert main([*map(str, ["replay", STORED / "bag", *files, "--output", tmp_path / "poses.csv"])]) == 0
    assert "warning" not in capsys.readouterr().err
    stamps, poses = read_poses(tmp_path / "poses.csv")
    np.testing.assert_allclose(poses[-1], [stamps[-1] / 1e9 - 1000, 0, 0], atol=0.4)

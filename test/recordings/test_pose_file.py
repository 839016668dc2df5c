import numpy as np
import pytest

from pml_localization.core.messages import PoseEstimate
from pml_localization.errors import InputError
from pml_localization.recordings.pose_file import read_poses, write_poses

COVARIANCE = np.array([[1e-9, 2, 3], [2, 4, 5], [3, 5, 6]])
POSES = [
    PoseEstimate(1_700_000_000_000_000_001 + n, 691_234.567_891, 5_334_567.25, n - 2.5, COVARIANCE) for n in (0, 1)
]
TUM = "# timestamp tx ty tz qx qy qz qw\n1.5 1 2 0 0 0 0 1\n2.5 3 4 0 0 0 1 1\n"


def test_the_csv_keeps_every_digit(tmp_path):
    assert write_poses(tmp_path / "poses.csv", POSES[:1]) == 1
    assert (tmp_path / "poses.csv").read_text().splitlines() == [
        "t,x,y,yaw,cov_xx,cov_xy,cov_xyaw,cov_yy,cov_yyaw,cov_yawyaw",
        "1700000000.000000001,691234.567891,5334567.25,-2.5,1e-09,2.0,3.0,4.0,5.0,6.0",
    ]


@pytest.mark.parametrize("name", ["poses.csv", "poses.tum"])
def test_written_poses_read_back(tmp_path, name):
    write_poses(tmp_path / name, POSES)
    stamps, poses = read_poses(tmp_path / name)
    assert stamps.tolist() == [pose.stamp_ns for pose in POSES]
    np.testing.assert_allclose(poses, [[pose.x, pose.y, pose.yaw] for pose in POSES], rtol=1e-14)


@pytest.mark.parametrize(
    "content",
    [
        TUM.encode("utf-8-sig"),
        TUM.encode("utf-16"),
        TUM.replace("\n", "\r\n\r\n").replace(" ", "\t").encode(),
        TUM.replace("# ", "").replace(" ", ",").encode(),
        "\n".join(reversed(TUM.splitlines())).encode(),
        b'"X";"Y";"Note";"T";"Yaw"\n1;2;;1,5;0\n3;4;at the gate;2,5;1,570796327\n;;;;\n',
        TUM.replace("1.5", "1.5e+00").encode(),
    ],
)
def test_files_are_read_as_people_save_them(tmp_path, content, caplog):
    (tmp_path / "truth.txt").write_bytes(content)
    stamps, poses = read_poses(tmp_path / "truth.txt")
    assert stamps.tolist() == [1_500_000_000, 2_500_000_000]
    np.testing.assert_allclose(poses, [[1, 2, 0], [3, 4, np.pi / 2]])
    assert not caplog.text


def test_bad_lines_are_counted_and_the_good_ones_kept(tmp_path, caplog):
    (tmp_path / "truth.tum").write_text(TUM + "3 nan 0 0 0 0 0 1\n4 0 0 0 0 0 0 0\n5 1 2")
    assert len(read_poses(tmp_path / "truth.tum")[0]) == 2
    assert "skipped 3 lines that hold no pose, the first at line 4" in caplog.text


@pytest.mark.parametrize("content", ["", "1 2 3\n", "1700000000000000000 1 2 0 0 0 0 1\n", "1,5 1,0 2,0 0 0 0 0 1\n"])
def test_a_file_without_poses_is_refused_with_the_format(tmp_path, content):
    (tmp_path / "truth.tum").write_text(content)
    with pytest.raises(InputError, match="t x y z qx qy qz qw, with t in seconds"):
        read_poses(tmp_path / "truth.tum")

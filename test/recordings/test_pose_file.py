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
        b"Drive 3, 12 March\n\nt,x,y,yaw\n1.5,1,2,0\n2.5,3,4,1.570796327\n",
        b"sep=;\ntimestamp;x;y;theta\n1,5;1;2;0\n2,5;3;4;1,570796327\n",
        b",t,x,y,yaw\n0,1.5,1,2,0\n1,2.5,3,4,1.570796327\n",
        b'"t" "x" "y" "yaw"\n"1" 1.5 1 2 0\n"2" 2.5 3 4 1.570796327\n',
        b"t,x,y,z,qw,qx,qy,qz\n1.5,1,2,0,1,0,0,0\n2.5,3,4,0,1,0,0,1\n",
        b"# ground truth\n# format: time x y z qw qx qy qz\n1.5 1 2 0 1 0 0 0\n2.5 3 4 0 1 0 0 1\n",
        b"#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z [], "
        b"v_RS_R_x [m s^-1]\n1500000000,1,2,0,1,0,0,0,9\n2500000000,3,4,0,1,0,0,1,9\n",
        "Time (ms) X (mm) Y (mm) Yaw (°)\n1500 1000 2000 0\n2500 3000 4000 90\n".encode("cp1252"),
        b"header.stamp.sec,header.stamp.nanosec,header.frame_id,pose.position.x,pose.position.y,yaw_deg\n"
        b"1,500000000,map,1,2,0\n2,500000000,map,3,4,90\n",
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
    assert "skipped 3 lines that hold no pose, the first at line 4: its x, 'nan', is not a finite number" in caplog.text


@pytest.mark.parametrize("content", ["", "1 2 3\n", "1700000000000000000 1 2 0 0 0 0 1\n", "1,5 1,0 2,0 0 0 0 0 1\n"])
def test_a_file_without_poses_is_refused_with_the_format(tmp_path, content):
    (tmp_path / "truth.tum").write_text(content)
    with pytest.raises(InputError, match="t x y z qx qy qz qw, with t in seconds"):
        read_poses(tmp_path / "truth.tum")


@pytest.mark.parametrize("time", ["1700000000.5", "1700000000500", "1700000000500000", "1700000000500000000"])
def test_a_date_under_a_header_is_read_in_any_unit(tmp_path, time):
    (tmp_path / "truth.csv").write_text(f"timestamp,x,y,yaw\n{time},1,2,0\n")
    assert read_poses(tmp_path / "truth.csv")[0].tolist() == [1_700_000_000_500_000_000]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Drive 3\nt,x,y,z,q0,q1,q2,q3\n1,1,2,0,1,0,0,0\n", "line 2: the header has no column for yaw or qx"),
        ("# t x y z a b c d\n1 1 2 0 1 0 0 0\n", "line 1: the header has no column for yaw or qx"),
        ("a,b,c,d,e,f,g,h\n1,1,2,0,1,0,0,0\n", "line 1: the header has no column for t"),
        ("t,x [ft],y [ft],yaw\n1,1,2,0\n", "line 1: the unit 'ft' of x"),
        ("t,x,y,yaw\n12:00:01,1,2,0\n", "line 2: its t, '12:00:01', is not a finite number"),
        ("t,x,y,yaw\n1,1,2,0\n2,1,2,90\n", "yaw looks like degrees"),
        ("t,x,y,yaw\n1.7E+09,1,2,0\n1.7E+09,3,4,0\n", "all its poses have the same time"),
    ],
)
def test_a_file_that_could_be_misread_is_refused_with_the_cause(tmp_path, content, cause):
    (tmp_path / "truth.csv").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_poses(tmp_path / "truth.csv")

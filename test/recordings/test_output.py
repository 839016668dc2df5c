import pytest

from pml_localization.errors import InputError
from pml_localization.recordings.output import replacing


def test_the_old_file_stays_whole_until_the_new_one_is(tmp_path):
    output = tmp_path / "poses.csv"
    output.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(output) as path:
        path.write_text("ne")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with replacing(output) as path:
        path.write_text("new")
        assert output.read_text() == "old"
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new"]


def test_a_link_and_the_permissions_are_kept(tmp_path):
    target = tmp_path / "monday.csv"
    link = tmp_path / "latest.csv"
    target.touch(0o600)
    link.symlink_to(target)
    with replacing(link) as path:
        path.write_text("new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize(("name", "cause"), [("absent/poses.csv", "No such file"), (".", "it is a folder")])
def test_a_bad_place_is_refused_before_any_work(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause), replacing(tmp_path / name):
        pytest.fail("the work began")

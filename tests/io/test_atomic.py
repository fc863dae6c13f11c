import errno
import os

import pytest

from uhwt.io.atomic import replacing


def write_then_fail(path, error):
    with replacing(path) as temporary:
        temporary.write_text("half")
        raise error


def test_success_replaces_the_file_and_keeps_its_permissions(tmp_path):
    path = tmp_path / "out.nc"
    path.write_text("old")
    path.chmod(0o640)
    with replacing(path) as temporary:
        assert temporary.suffix == ".nc"
        temporary.write_text("new")
        assert path.read_text() == "old"
    assert path.read_text() == "new"
    assert path.stat().st_mode & 0o777 == 0o640
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_failure_leaves_the_earlier_file_whole(tmp_path, error):
    path = tmp_path / "out.nc"
    path.write_text("old")
    with pytest.raises(type(error)):
        write_then_fail(path, error)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_is_written_through(tmp_path):
    real, link = tmp_path / "real.nc", tmp_path / "link.nc"
    real.write_text("old")
    link.symlink_to(real)
    with replacing(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink()
    assert real.read_text() == "new"


def test_places_that_cannot_hold_a_file_are_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match="no folder"):
        write_then_fail(tmp_path / "absent" / "out.nc", AssertionError())
    with pytest.raises(IsADirectoryError, match="is a folder"):
        write_then_fail(tmp_path, AssertionError())
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="pipe"):
        write_then_fail(tmp_path / "pipe", AssertionError())

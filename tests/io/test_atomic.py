import errno
import os
import shutil
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import Mock

import pytest

from uhwt.io import atomic
from uhwt.io.atomic import replacing


def write_then_fail(path, error):
    with replacing(path) as temporary:
        temporary.write_text("half")
        raise error


def test_success_replaces_the_file_and_keeps_its_permissions(tmp_path):
    path = tmp_path / "out.nc"
    path.write_text("old")
    path.chmod(0o640)
    mode = path.stat().st_mode
    with replacing(path) as temporary:
        assert temporary.suffix == ".nc"
        temporary.write_text("new")
        assert path.read_text() == "old"
    assert path.read_text() == "new"
    assert path.stat().st_mode == mode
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


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="Windows has no such pipes")
def test_a_pipe_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="pipe"):
        write_then_fail(tmp_path / "pipe", AssertionError())


@pytest.mark.parametrize("n_refusals", [2, 99])
def test_a_file_that_windows_holds_open_is_waited_for_and_then_named(tmp_path, monkeypatch, n_refusals):
    (path := tmp_path / "out.csv").write_text("old")
    refusals, replace = iter(range(1, n_refusals + 1)), Path.replace

    def replace_unless_held(source, target):
        if next(refusals, 0):
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", replace_unless_held)
    monkeypatch.setattr(atomic.time, "sleep", lambda seconds: None)
    outcome = pytest.raises(PermissionError, match="another program") if n_refusals == 99 else nullcontext()
    with outcome, replacing(path) as temporary:
        temporary.write_text("new")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old" if n_refusals == 99 else "new"]


def test_a_share_with_no_permissions_can_be_written_to(tmp_path, monkeypatch):
    (path := tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(shutil, "copymode", Mock(side_effect=PermissionError))
    with replacing(path) as temporary:
        temporary.write_text("new")
    assert path.read_text() == "new"

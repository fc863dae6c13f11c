"""Whatever is wrong with the compile cache, it is only a miss."""

import errno
from unittest.mock import Mock

import numba
import pytest
from numba.core import caching

from uhwt.kernels import compiling


def triple(number):
    return 3 * number


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def is_hit(number=2):
    """Call the kernel as a new process would."""
    kernel = compiling.kernel(triple)
    assert kernel(number) == 3 * number
    return bool(kernel.stats.cache_hits)


DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeros": lambda data: bytes(len(data)),
    "a bad block": lambda data: data[:150] + b"\xff" * 100 + data[250:],
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_file_is_a_miss_and_is_mended(folder, suffix, damage):
    is_hit()
    (path,) = folder.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [is_hit(), is_hit()] == [False, True]


def test_code_that_a_full_disk_kept_from_being_replaced_is_not_run(folder, monkeypatch):
    is_hit()
    monkeypatch.setattr(compiling, "_fingerprint", lambda module: "of a later release")
    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", Mock(side_effect=OSError(errno.ENOSPC, "")))
    assert [is_hit(), is_hit()] == [False, False]


def test_code_for_other_types_is_not_run(folder):
    is_hit(2), is_hit(2.5)
    of_integers, of_floats = sorted(folder.rglob("*.nbc"))
    of_floats.write_bytes(of_integers.read_bytes())  # as two processes that race can leave it
    assert [is_hit(2.5), is_hit(2)] == [False, True]


def test_a_folder_that_has_become_read_only_is_done_without(folder, monkeypatch):
    kernel = compiling.kernel(triple)
    monkeypatch.setattr(caching.tempfile, "TemporaryFile", Mock(side_effect=OSError(errno.EROFS, "")))
    assert kernel(2) == 6
    assert not list(folder.rglob("*.nb?"))

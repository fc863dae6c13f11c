"""Whatever is wrong with the compile cache, it is only a miss."""

import errno
import sys
from pathlib import Path
from unittest.mock import Mock

import numba
import pytest

from uhwt.kernels import caching, compiling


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


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_file_is_a_miss_and_is_mended(folder, damage):
    is_hit()
    (path,) = folder.rglob("*.bin")
    path.write_bytes(damage(path.read_bytes()))
    assert [is_hit(), is_hit()] == [False, True]


def test_code_of_an_earlier_source_is_not_run_and_is_removed(folder, monkeypatch):
    is_hit(2), is_hit(2.5)
    monkeypatch.setattr(compiling, "_fingerprint", lambda module: "of a later release")
    assert [is_hit(), is_hit()] == [False, True]
    assert len(list(folder.rglob("*.bin"))) == 1


def test_code_for_other_types_is_not_run(folder):
    is_hit(2)
    (of_integers,) = folder.rglob("*.bin")
    is_hit(2.5)
    (of_floats,) = set(folder.rglob("*.bin")) - {of_integers}
    of_floats.write_bytes(of_integers.read_bytes())
    assert [is_hit(2.5), is_hit(2)] == [False, True]


def test_each_kind_of_processor_keeps_its_own_code(folder, monkeypatch):
    is_hit()
    with monkeypatch.context() as patch:
        patch.setattr(compiling.kernel(triple).targetctx.codegen(), "magic_tuple", lambda: "another")
        assert [is_hit(), is_hit()] == [False, True]
    assert is_hit()


def test_a_full_disk_is_done_without(folder, monkeypatch):
    monkeypatch.setattr(Path, "replace", Mock(side_effect=OSError(errno.ENOSPC, "")))
    assert [is_hit(), is_hit()] == [False, False]
    assert not list(folder.rglob("*.bin*"))


def test_a_cache_that_cannot_be_written_is_still_read(folder, monkeypatch):
    is_hit()
    monkeypatch.setattr(caching, "_folders", caching._folders.__wrapped__)
    monkeypatch.setattr(Path, "mkdir", Mock(side_effect=OSError(errno.EROFS, "")))
    assert [is_hit(2), is_hit(2.5), is_hit(2.5)] == [True, False, False]


def test_nothing_is_cached_if_numbas_private_names_have_changed(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "uhwt.kernels.caching", None)
    assert [is_hit(), is_hit()] == [False, False]

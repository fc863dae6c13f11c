"""The cache of compiled kernels, with one file for each kernel, processor and set of argument types.

numba's own cache would not do. It watches only a kernel's own file, and so serves stale code after a helper has
changed. It ignores a folder that it cannot write, such as that of a container's image. Its index goes wrong when two
processes write at once. And it passes damaged code to LLVM, which crashes. Here any fault is only a miss.
"""

import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, NamedTuple

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

from uhwt._version import __version__
from uhwt.kernels.claims import claiming

# How long to wait for a process that compiles the same kernel. It may have been suspended. No kernel takes so long.
_PATIENCE = 60.0
_DIGEST_BYTES = hashlib.sha256().digest_size

write_errors: list[OSError] = []  # A fit does without the cache, but `uhwt compile` must report them.


class CacheFolders(NamedTuple):
    """The folders that are searched, in order, and the last of them if it can be written."""

    searched: tuple[Path, ...]
    written: Path | None


def cache_folders() -> CacheFolders:
    """Go through ``NUMBA_CACHE_DIR``, the package's folder and the user's cache, until one can be written."""
    return _folders(numba.config.CACHE_DIR)  # type: ignore[attr-defined]


@cache
def _folders(chosen: str) -> CacheFolders:
    package = Path(__file__).absolute().parent
    own = f"uhwt-{_short_hash(package)}"  # Two installations must not replace each other's files.
    users = AppDirs(appname="numba", appauthor=False).user_cache_dir
    folders = [Path(chosen, own).absolute()] if chosen else []
    folders += [package / "__pycache__" / "compiled", Path(users, own)]
    for count, folder in enumerate(folders, 1):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=folder).close()
            return CacheFolders(tuple(folders[:count]), folder)
    return CacheFolders(tuple(folders), None)


class KernelCache(NullCache):
    """The compiled forms of one kernel. They are stale once `fingerprint` changes.

    After a miss it calls `on_miss`, and claims the entry until `compile` ends. Other processes wait and then load it.
    """

    def __init__(self, dispatcher: Any, fingerprint: str, on_miss: Callable[[], None]) -> None:
        function, self._context, self._compile = dispatcher.py_func, dispatcher.targetctx, dispatcher.compile
        # These raise if numba drops them.
        self._reduce, self._rebuild = CompileResult._reduce, CompileResult._rebuild
        target = (
            sys.implementation.cache_tag,
            getattr(sys, "abiflags", ""),
            self._context.codegen().magic_tuple(),
        )
        self._prefix = (
            f"{function.__module__.removeprefix('uhwt.kernels.')}.{function.__name__}-{_short_hash(target)}-"
        )
        versions = __version__, numba.__version__, llvmlite.__version__
        self._source, self._on_miss = _short_hash((fingerprint, function.__code__.co_code, versions)), on_miss
        self._claims = ExitStack()

    def compile(self, sig: Any) -> Any:
        """Stand in for the dispatcher's method, which calls `load_overload` and after a miss `save_overload`."""
        with global_compiler_lock, self._claims:
            return self._compile(sig)

    def is_empty(self) -> bool:
        """Say whether no form of the kernel is cached for this source and processor."""
        pattern = f"{self._prefix}{self._source}-*.bin"
        return not any(any(folder.glob(pattern)) for folder in cache_folders().searched)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        if (found := self._load(sig)) is not None or (folder := cache_folders().written) is None:
            return found
        self._on_miss()
        self._claims.enter_context(claiming(folder, self._file_name(sig), _PATIENCE))
        return self._load(sig)

    def save_overload(self, sig: Any, cres: Any) -> None:
        # A dynamic global is an address in this process.
        if (folder := cache_folders().written) is None or cres.library.has_dynamic_globals:
            return
        name, pickled = self._file_name(sig), dumps((sig, self._reduce(cres)))
        temporary = folder / f"{name}.{secrets.token_hex(4)}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(_digest(name, pickled) + pickled)
            temporary.replace(folder / name)
        except OSError as error:
            write_errors.append(error)
        with suppress(OSError):
            temporary.unlink(missing_ok=True)
            for path in folder.glob(f"{self._prefix}*"):
                if self._source not in path.name:
                    path.unlink()

    def _load(self, sig: Any) -> Any:
        for folder in cache_folders().searched:
            with suppress(Exception):  # The file is missing, or its pickle names what is gone.
                entry = (folder / (name := self._file_name(sig))).read_bytes()
                if entry[:_DIGEST_BYTES] == _digest(name, pickled := entry[_DIGEST_BYTES:]):
                    own_sig, reduced = pickle.loads(pickled)
                    if own_sig == sig:
                        return self._rebuild(self._context, *reduced)
        return None

    def _file_name(self, sig: Any) -> str:
        return f"{self._prefix}{self._source}-{_short_hash([str(each) for each in sig])}.bin"


def _short_hash(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:12]


def _digest(name: str, pickled: bytes) -> bytes:
    """Prove that an entry is whole, and is the one that its name says."""
    return hashlib.sha256(os.fsencode(name) + pickled).digest()

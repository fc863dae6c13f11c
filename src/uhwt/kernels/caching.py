"""numba's compile cache, made so that a full disk or a damaged file costs only a compilation."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


class KernelCache(FunctionCache):
    """The compiled forms of one kernel. They are stale once `fingerprint` changes."""

    def __init__(self, function: Callable[..., Any], fingerprint: str) -> None:
        super().__init__(function)
        # numba watches only the kernel's own file, and would serve stale code after a helper changed.
        del self._cache_file._source_stamp  # raises if numba no longer has it
        self._cache_file._source_stamp = ("checked", fingerprint)
        self._cache_file: Any = _CheckedEntries(self._cache_file, fingerprint)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


class _CheckedEntries:
    """numba's index and data files, with proof in each entry that it is whole and is the one asked for.

    LLVM crashes on damaged code. And numba writes its index first, so after a failed write, or a race between two
    processes, the index points to the code of an older source or of other argument types.
    """

    def __init__(self, files: Any, fingerprint: str) -> None:
        self._files, self._fingerprint, self.flush = files, fingerprint, files.flush

    def load(self, key: Any) -> Any:
        if (entry := self._files.load(key)) is None:
            return None
        digest, pickled = entry
        if digest != self._digest(pickled):
            return None
        own_key, data = pickle.loads(pickled)
        return data if own_key == key else None

    def save(self, key: Any, data: Any) -> None:
        pickled = dumps((key, data))
        entry = self._digest(pickled), pickled
        try:
            self._files.save(key, entry)
        except Exception:  # The index may be damaged. An empty one mends that.
            self.flush()
            self._files.save(key, entry)

    def _digest(self, pickled: bytes) -> bytes:
        return hashlib.sha256(f"{self._fingerprint} {numba.__version__}".encode() + pickled).digest()

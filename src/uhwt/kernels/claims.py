"""Locks among the processes that share a cache, so that each piece of work is done by one of them.

A claim is a POSIX lock on one byte of an empty file. The system releases it when its process ends, however that
happens, and a forked child does not inherit it. It does not exclude the threads of its own process.
"""

import errno
import hashlib
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

_POLL_SECONDS = 0.02  # small beside the quickest compilation


@contextmanager
def claiming(folder: Path, name: str, patience: float = 0.0) -> Iterator[bool]:
    """Hold the claim on `name`, after waiting up to `patience` seconds for it. Yield whether it was had.

    It is never had on Windows, or on a file system without locks.
    """
    is_had = False
    try:
        with suppress(ImportError, OSError):
            deadline = time.monotonic() + patience
            while not (is_had := _lock(folder, name, True)) and time.monotonic() < deadline:
                time.sleep(_POLL_SECONDS)
        yield is_had
    finally:
        if is_had:
            with suppress(OSError):
                _lock(folder, name, False)


def _lock(folder: Path, name: str, is_wanted: bool) -> bool:
    """Take or release a lock. Return False if another process has it."""
    import fcntl

    # Some network file systems take only 31 bits of an offset.
    file, byte = _lock_file(folder), int.from_bytes(hashlib.sha256(name.encode()).digest()[:4]) >> 2
    try:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB if is_wanted else fcntl.LOCK_UN, 1, byte)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            return False
        raise
    return True


@cache  # It stays open, because closing it would release all of this process's claims.
def _lock_file(folder: Path) -> int:
    return os.open(folder / "claims.lock", os.O_RDWR | os.O_CREAT, 0o666)

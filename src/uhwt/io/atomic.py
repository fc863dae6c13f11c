"""Writing a file so that a failure leaves the earlier one whole."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Raise now if `path` could not be written later, and return it with links resolved."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {target.parent}. Create it first.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot write {path}: it is a device or a pipe. Give the name of an ordinary file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"Cannot write {path}: it is read-only. Choose another name.")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"Cannot write {path}: the folder {target.parent} is read-only.")
    return target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` once the block has succeeded.

    The temporary file has the same suffix, for writers that choose a format by it. After an error or an
    interrupt it is removed, and whatever was at `path` is still there.
    """
    target = check_writable(path)
    # Beside the target, because only a rename within one file system is atomic.
    temporary = target.with_name(f".uhwt-{secrets.token_hex(8)}{Path(path).suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())  # Some file systems report a full disk only now.
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError
        kind = type(error) if isinstance(error, OSError) else OSError
        raise kind(f"Cannot write {path} ({error}). Is the disk full? Any earlier file is whole.") from error
    finally:
        temporary.unlink(missing_ok=True)

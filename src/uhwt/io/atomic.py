"""Writing a file so that a failure leaves the earlier one whole."""

import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PAUSES = (0.01, 0.1, 0.5)  # seconds: enough for a scan, and too little to seem stuck


def is_zarr(path: Path) -> bool:
    """Tell a Zarr store, which is a folder, by what it holds."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Raise now if `path` could not be written later, and return it with links resolved."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {target.parent}. Create it first.")
    is_store = Path(path).suffix.lower() == ".zarr" and target.is_dir()
    if is_store and not is_zarr(target) and any(target.iterdir()):
        raise IsADirectoryError(
            f"Cannot write {path}: it is a folder that is no Zarr store. Choose another name."
        )
    if target.is_dir() and not is_store:
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    if target.exists() and not (target.is_file() or is_store):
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
        for each in filter(Path.is_file, temporary.rglob("*")) if temporary.is_dir() else [temporary]:
            with each.open("rb+") as file:
                os.fsync(file.fileno())  # Some file systems report a full disk only now.
        with suppress(OSError):  # There is no earlier file, or the file system has no permissions.
            if target.is_dir() == temporary.is_dir():
                shutil.copymode(target, temporary)
        (_exchange if temporary.is_dir() and target.exists() else _rename)(temporary, target)
    except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError
        kind = type(error) if isinstance(error, OSError) else OSError
        guess = "Does another program have it open?" if kind is PermissionError else "Is the disk full?"
        raise kind(f"Cannot write {path} ({error}). {guess} Any earlier file is whole.") from error
    finally:
        _remove(temporary)


def _remove(path: Path) -> None:
    with suppress(OSError):  # It is gone; or, on Windows, a writer that failed still has it open.
        (shutil.rmtree if path.is_dir() else Path.unlink)(path)


def _exchange(temporary: Path, target: Path) -> None:
    """No folder can be renamed over another, so the earlier one stands aside until the new one is in its place."""
    earlier = temporary.with_name(f"{temporary.name}.earlier")
    try:
        _rename(target, earlier)
        _rename(temporary, target)
    finally:
        if not target.exists():
            _rename(earlier, target)
        _remove(earlier)


def _rename(temporary: Path, target: Path) -> None:
    """Windows renames no file that is open, and its virus scanner opens each new one for a moment."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            temporary.replace(target)
            return
        time.sleep(pause)
    temporary.replace(target)

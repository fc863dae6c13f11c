"""How much is too much: refusals that come before the memory runs out."""

import os
from contextlib import suppress
from pathlib import Path

MAX_POINTS_PER_SLICE = 500_000_000  # rows and nodes are counted in int32
MAX_SLICES_IN_MEMORY = 1_000_000  # their fits would take days: more likely a dimension was misread

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED_MEMORY = 64 * 10**9  # where the system does not tell


def machine_memory() -> int:
    """Return the bytes of memory of this machine, or of its container if that has fewer."""
    memory = _ASSUMED_MEMORY
    with suppress(AttributeError, ValueError, OSError):
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            memory = min(memory, int(Path(path).read_text()))
    return memory


def require_memory(n_bytes: float, what: str, advice: str) -> None:
    """Raise ``ValueError`` if one array would take over half the memory, leaving no room to work."""
    allowed = machine_memory() / 2
    if n_bytes > allowed:
        raise ValueError(
            f"{what} would take {format_bytes(n_bytes)}, and the limit is {format_bytes(allowed)}, "
            f"half of this machine's memory. {advice}"
        )


def format_bytes(n_bytes: float) -> str:
    """Write a size as people do: ``25.9 TB``."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if n_bytes < 999.5:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:.3g} PB"

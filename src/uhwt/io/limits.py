"""How much is too much: refusals that come before the memory runs out."""

from uhwt.machine import machine_memory

MAX_POINTS_PER_SLICE = 500_000_000  # rows and nodes are counted in int32
MAX_SLICES_IN_MEMORY = 1_000_000  # their fits would take days: more likely a dimension was misread


def require_memory(n_bytes: float, what: str, advice: str) -> None:
    """Raise ``ValueError`` if one array would take over half the memory, leaving no room to work."""
    allowed = machine_memory() / 2
    if n_bytes > allowed:
        raise ValueError(
            f"{what} would take {format_bytes(n_bytes)}, and the limit is {format_bytes(allowed)}, "
            f"half of this machine's memory, or of the container's or job's share. {advice}"
        )


def format_bytes(n_bytes: float) -> str:
    """Write a size as people do: ``25.9 TB``."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if n_bytes < 999.5:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:.3g} PB"

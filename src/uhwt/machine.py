"""The cores and the memory that this process may use: the least of the machine's, its container's and its job's."""

import ctypes
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_ASSUMED_MEMORY = 64 * 10**9  # where the system does not tell

# Many clusters only state a job's share, and do not enforce it. The key shows that the scheduler is in charge.
_CORES_OF_A_JOB = {
    "SLURM_CPUS_PER_TASK": "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE": "SLURM_CPUS_ON_NODE",
    "PBS_JOBID": "NCPUS",  # PBS Pro; other programs use this name too
    "PBS_NUM_PPN": "PBS_NUM_PPN",  # Torque
    "NSLOTS": "NSLOTS",  # Grid Engine
    "LSB_DJOB_NUMPROC": "LSB_DJOB_NUMPROC",  # LSF
    "PYTHON_CPU_COUNT": "PYTHON_CPU_COUNT",  # Python's own override
}


def machine_cores() -> int:
    """Count the cores that affinity, a cgroup's quota and a batch job leave to this process."""
    cores = os.cpu_count() or 1
    with suppress(AttributeError, OSError):  # Windows and macOS have no such call
        cores = len(os.sched_getaffinity(0))
    stated = [_limit(os.environ.get(name)) for sign, name in _CORES_OF_A_JOB.items() if sign in os.environ]
    return math.ceil(min(cores, _cpu_quota(), *stated))


def machine_memory() -> int:
    """Return the bytes of memory that a cgroup, resource limits and a batch job leave to this process."""
    in_cgroups = (
        _limit(_contents(folder / name))
        for folder in _cgroups("memory")
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes")
    )
    per_node, per_core, cores = (
        _limit(os.environ.get(f"SLURM_{name}")) for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    of_job = 2**20 * (per_node if per_node < math.inf else per_core * cores)
    return int(min(_physical_memory(), of_job, *in_cgroups, *_resource_limits()))


@cache  # asked for at every step of a fit
def _cpu_quota() -> float:
    """Return the cores' worth of time that the cgroups allow."""
    least = math.inf
    for folder in _cgroups("cpu"):
        version_1 = [_contents(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        quota, period = map(_limit, [*_contents(folder / "cpu.max").split(), *version_1][:2])
        if period < math.inf:
            least = min(least, quota / period)
    return least


@cache
def _cgroups(controller: str) -> list[Path]:
    """List this process's cgroups and all above them, in versions 2 and 1. The limits of each one bind.

    A container sees its own cgroup at the top, whatever path the membership gives.
    """
    folders = [_CGROUPS, _CGROUPS / controller]
    for line in _contents(_MEMBERSHIP).splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = PurePosixPath(path.lstrip("/"))
            folders += [_CGROUPS / controllers / each for each in (own, *own.parents)]
    return list(dict.fromkeys(folders))


def _resource_limits() -> Iterator[float]:
    with suppress(ImportError):  # Windows has none
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA, resource.RLIMIT_RSS):
            yield _limit(resource.getrlimit(kind)[0])


def _physical_memory() -> int:
    with suppress(AttributeError, ValueError, OSError):
        if (n_pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return n_pages * os.sysconf("SC_PAGE_SIZE")
    with suppress(AttributeError, OSError):
        # Windows fills a MEMORYSTATUSEX: its own size and the load in the first eight bytes, then the total.
        status = (ctypes.c_uint64 * 8)(64)
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):  # type: ignore[attr-defined]
            return status[1]
    return _ASSUMED_MEMORY


def _limit(setting: str | int | None) -> float:
    """Read a positive whole number. Anything else, such as "max", -1 or 0, sets no limit."""
    with suppress(TypeError, ValueError):
        if (number := int(setting)) > 0:  # type: ignore[arg-type]
            return number
    return math.inf


def _contents(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    return ""

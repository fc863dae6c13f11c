"""Compiling on other cores. numba compiles under one lock, so that takes other processes, which fill the cache.

A worker is a new Python that runs *rehearsals*: functions of uhwt that call some kernels on a little made-up data. It
imports nothing of the user's program, and no result depends on it. It ends with its parent.
"""

import gc
import os
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from pkgutil import resolve_name
from typing import IO, Any

import numba

from uhwt.kernels.claims import claiming
from uhwt.machine import machine_cores, machine_memory

Rehearsal = Callable[[], object]

_BYTES_PER_PROCESS = 10**9  # The largest worker takes two thirds of that.
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[2:]; from uhwt.kernels.workers import work; work(sys.argv[1].split())"
)


def count_processes() -> int:
    """Say how many processes may compile at once, or 1 if no worker can be started."""
    # In a frozen or an embedded Python, the executable is the user's application.
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.lower().startswith("python"):
        return 1
    return max(1, min(machine_cores(), machine_memory() // _BYTES_PER_PROCESS))


@contextmanager
def worker(rehearsals: Sequence[Rehearsal], errors: IO[bytes] | None = None) -> Iterator[subprocess.Popen]:
    """Start a process that runs these in order, and writes any error to `errors`. Leaving the block ends it."""
    names = " ".join(f"{each.__module__}:{each.__name__}" for each in rehearsals)
    # With one core, a worker starts no workers of its own.
    settings = dict.fromkeys(("PYTHON_CPU_COUNT", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    settings["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM, names, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=errors or subprocess.DEVNULL,
        env=os.environ | settings,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def work(names: Sequence[str]) -> None:
    """Be a worker."""

    def end_with_parent() -> None:
        # The parent never writes, and the system closes its end of the pipe even if it is killed.
        os.read(0, 1)
        os._exit(1)

    if os.name == "posix":  # On Windows, a read that waits would block the loading of libraries.
        threading.Thread(target=end_with_parent, daemon=True).start()
    gc.disable()  # A worker's life is short.
    for name in names:
        rehearse(resolve_name(name))
    os._exit(0)  # Freeing the compiler's objects would take a second.


def rehearse(rehearsal: Rehearsal) -> None:
    """Run a rehearsal, and raise if what it compiled could not be cached."""
    from uhwt.kernels.caching import write_errors

    write_errors.clear()
    with warnings.catch_warnings(action="ignore"):  # They would be about the made-up data.
        rehearsal()
    if write_errors:
        raise OSError(f"The cache cannot be written ({write_errors[0]}). Is the disk full?")


@dataclass(eq=False)
class _Plan:
    kernel: Any
    rehearsals: Sequence[Rehearsal]
    running: ExitStack = field(default_factory=ExitStack)
    is_tried: bool = False


_plans: list[_Plan] = []  # of all threads
_plans_lock = threading.Lock()


@contextmanager
def compiling_ahead(kernel: Any, rehearsals: Sequence[Rehearsal]) -> Iterator[None]:
    """Let spare cores run the rehearsals, if this block must compile and the cache has no form of `kernel` either."""
    plan = _Plan(kernel, rehearsals)
    try:
        _plans.append(plan)
        yield
    finally:
        with _plans_lock:
            _plans.remove(plan)
        plan.running.close()


def start_workers() -> None:
    """Follow the oldest plan, since a kernel is not in the cache. After any failure this process compiles alone."""
    from uhwt.kernels.caching import cache_folders

    with _plans_lock, suppress(Exception):
        if not _plans or (plan := _plans[0]).is_tried:
            return
        plan.is_tried = True
        count, folder = min(count_processes() - 1, len(plan.rehearsals)), cache_folders().written
        if not count or folder is None or plan.kernel.overloads or not plan.kernel._cache.is_empty():
            return
        # Of the many processes that a job may start at once, only one gets workers.
        if plan.running.enter_context(claiming(folder, "workers")):
            for first in range(count):
                plan.running.enter_context(worker(plan.rehearsals[first::count]))

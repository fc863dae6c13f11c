"""Running kernels on threads. Work is divided without regard to their number, so results do not depend on it."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")

_WATCHERS: ContextVar[tuple[Callable[[], object], ...]] = ContextVar("watchers", default=())
_QUIET_SECONDS = 1.0  # a bar for less would only flicker


def count_threads(n_jobs: int | None) -> int:
    """Read `n_jobs`: None and -1 are all cores, -2 all but one, and so on."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a whole number other than 0, not {n_jobs!r}.")
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, cores + 1 + (n_jobs or -1))


def run_each(task: Callable[[Item], Result], items: Iterable[Item], n_jobs: int | None) -> list[Result]:
    """Return ``task(item)`` for each item, in order.

    After an error or Ctrl-C, a running task stops when it next calls this function, so keep the innermost ones short.
    """
    items = list(items)
    n_threads = min(count_threads(n_jobs), len(items))
    if n_threads <= 1:
        return _collect(map(task, items))
    stopped = threading.Event()

    def check_stopped() -> None:
        if stopped.is_set():
            raise CancelledError

    def run(item: Item) -> Result:
        with watching(check_stopped):
            return task(item)

    pool = ThreadPoolExecutor(n_threads, thread_name_prefix="uhwt")
    try:
        return _collect(map(_result, [pool.submit(run, item) for item in items]))
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)


@contextmanager
def watching(watcher: Callable[[], object]) -> Iterator[None]:
    """Call `watcher` whenever this thread sees a task end."""
    token = _WATCHERS.set((*_WATCHERS.get(), watcher))
    try:
        yield
    finally:
        _WATCHERS.reset(token)


def _result(future: Future[Result]) -> Result:
    # A signal that lands on another thread does not wake this one, so it must wake by itself to see Ctrl-C.
    while not future.done():
        wait([future], timeout=0.1)
    return future.result()


def _collect(results: Iterable[Result]) -> list[Result]:
    collected = []
    for result in results:
        collected.append(result)
        for watcher in _WATCHERS.get():
            watcher()
    return collected


def chunks(count: int, size: int) -> list[slice]:
    """Divide ``range(count)`` into slices of at most `size`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@contextmanager
def reporting(
    progress: bool | None, doing: str, total: int | None = None, unit: str = "step"
) -> Iterator[tqdm]:
    """Show a bar: at once if `progress`; if it is None, only on a terminal and after a second.

    With a `total`, the caller updates the bar. Without one, it counts the tasks that end.
    """
    with (
        tqdm(
            desc=doing,
            total=total,
            unit=f" {unit}s",
            leave=False,
            disable=None if progress is None else not progress,
            delay=0 if progress else _QUIET_SECONDS,
        ) as bar,
        watching(bar.update if total is None else lambda: None),
    ):
        yield bar

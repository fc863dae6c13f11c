"""Running kernels on threads. Work is divided without regard to their number, so results do not depend on it."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from numbers import Integral
from typing import Any, TypeVar

from tqdm import tqdm

from uhwt.machine import machine_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
_Waiting = deque[tuple[Any, Future[Any]]]  # items, each with the place for its result

_WATCHERS: ContextVar[tuple[Callable[[], object], ...]] = ContextVar("watchers", default=())
# Reasons to stop, each with what it raises. Unlike watchers, they pass to the threads that a task starts.
_STOPS: ContextVar[tuple[tuple[Callable[[], bool], type[Exception]], ...]] = ContextVar("stops", default=())
_QUIET_SECONDS = 1.0  # a bar for less would only flicker


def count_threads(n_jobs: int | None) -> int:
    """Read `n_jobs`: None and -1 are all the cores that this process may use, -2 all but one, and so on."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a whole number other than 0, not {n_jobs!r}.")
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    return max(1, machine_cores() + 1 + (n_jobs or -1))


def run_each(task: Callable[[Item], Result], items: Iterable[Item], n_jobs: int | None) -> list[Result]:
    """Return ``task(item)`` for each item, in order.

    After an error or Ctrl-C, a running task stops when it next calls this function, so keep the innermost ones short.
    """
    items = list(items)
    n_threads = min(count_threads(n_jobs), len(items))
    if n_threads <= 1:
        return _collect(map(task, items))
    futures: list[Future[Result]] = [Future() for _ in items]
    waiting, stopped = deque(zip(items, futures, strict=True)), threading.Event()
    stops = (*_STOPS.get(), (stopped.is_set, CancelledError))
    with _workers(n_threads, task, waiting, stops, stopped.set) as n_started:
        return _collect(map(_result, futures) if n_started else map(task, items))


def run_together(task: Callable[[int], Result], n_threads: int) -> list[Result]:
    """Return ``task(part)`` for one part a thread. The parts are too short to be worth watching or stopping.

    This thread works too. A tree is shared out three times in some milliseconds, and handing every part over would
    leave a core idle for a tenth of that.
    """
    if n_threads == 1:
        return [task(0)]
    futures: list[Future[Result]] = [Future() for _ in range(n_threads)]
    waiting = deque(enumerate(futures))
    with _workers(n_threads - 1, task, waiting, ()):
        _take_turns(task, waiting)
    return [future.result() for future in futures]


@contextmanager
def _workers(
    count: int,
    task: Callable[[Item], Any],
    waiting: _Waiting,
    stops: Any,
    stop: Callable[[], None] = lambda: None,
) -> Iterator[int]:
    """Start threads that take the waiting items, and yield how many there are.

    Leaving drops what still waits and calls `stop`, also if Ctrl-C comes while the threads are being started.
    """
    threads: list[threading.Thread] = []

    def work() -> None:
        _STOPS.set(stops)
        _WATCHERS.set(())  # in case this Python lets threads inherit them
        _take_turns(task, waiting)

    try:
        with suppress(RuntimeError):  # A limit on processes or on memory allows no more threads.
            for _ in range(count):
                thread = threading.Thread(target=work, name="uhwt")
                thread.start()
                threads.append(thread)
        yield len(threads)
    finally:
        waiting.clear()
        stop()
        for thread in threads:
            thread.join()


def _take_turns(task: Callable[[Item], Any], waiting: _Waiting) -> None:
    with suppress(IndexError):  # nothing is left
        while True:
            item, future = waiting.popleft()
            try:
                future.set_result(task(item))
            except BaseException as error:
                future.set_exception(error)


@contextmanager
def stopping_if(should_stop: Callable[[], bool], error: type[Exception] = CancelledError) -> Iterator[None]:
    """Make `run_each` raise `error` between two tasks, on whatever thread, once `should_stop` says so."""
    token = _STOPS.set((*_STOPS.get(), (should_stop, error)))
    try:
        yield
    finally:
        _STOPS.reset(token)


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
        for should_stop, error in _STOPS.get():
            if should_stop():
                raise error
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
    if sys.stderr is None:  # as under pythonw on Windows
        progress = False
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

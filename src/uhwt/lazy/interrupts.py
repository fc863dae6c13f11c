"""Stopping a dask task once nobody waits for it. After Ctrl-C or an error, dask lets running tasks finish."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from threading import Event

from uhwt.threads import stopping_if

# dask's threads inherit the context of the call that waits for them, so each task sees its own computation's end.
_ENDED: ContextVar[Event] = ContextVar("ended")


def watch_local_schedulers() -> None:
    """Have dask tell us when a computation in this process starts and ends. Calling this again adds nothing."""
    from dask.callbacks import Callback

    Callback(start=_start, finish=_finish).register()


@contextmanager
def while_wanted() -> Iterator[None]:
    """Run a task's work so that it stops at its next step, if the task is abandoned."""
    with ExitStack() as stack:
        if ended := _ENDED.get(None):
            stack.enter_context(stopping_if(ended.is_set))
        if is_cancelled := _on_a_worker():
            # Not an error, which would reach a client that has asked for the same task again meanwhile.
            stack.enter_context(stopping_if(is_cancelled, sys.modules["distributed"].Reschedule))
        yield


def _on_a_worker() -> Callable[[], bool] | None:
    """Return a test of whether a cluster has cancelled the running task, or None outside a cluster."""
    with suppress(LookupError, ValueError, AttributeError):
        worker = sys.modules["distributed"].get_worker()
        task = worker.state.tasks[worker.get_current_task()]
        return lambda: task.state == "cancelled"
    return None


def _start(graph: object) -> None:
    _ENDED.set(Event())


def _finish(graph: object, state: object, failed: bool) -> None:
    ended = _ENDED.get()
    _start(graph)  # later work in this thread is no part of it
    ended.set()

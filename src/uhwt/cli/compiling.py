"""``uhwt compile``: running every rehearsal, on all cores."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from subprocess import Popen
from tempfile import TemporaryFile
from typing import IO

from uhwt.cli.rehearsals import REHEARSALS
from uhwt.kernels.caching import cache_folders
from uhwt.kernels.workers import Rehearsal, count_processes, rehearse, worker

_POLL_SECONDS = 0.1


def compile_kernels() -> None:
    """Fill the cache, and say where it is."""
    searched, folder = cache_folders()
    if folder is None:
        raise PermissionError(
            f"No cache can be written, in {' or '.join(map(str, searched))}. "
            "Set NUMBA_CACHE_DIR to a folder that you can write, here and wherever uhwt will run."
        )
    count = count_processes()
    print(f"Compiling into {folder}, on {count} {'cores' if count > 1 else 'core'}.", flush=True)
    for n_done, done in enumerate(_on_workers(REHEARSALS, count) if count > 1 else _here(REHEARSALS), 1):
        print(f"{n_done}/{len(REHEARSALS)} {done.__name__.replace('_', ' ')}", flush=True)
    print("The cache is ready for this kind of processor.")


def _here(rehearsals: Sequence[Rehearsal]) -> Iterator[Rehearsal]:
    for each in rehearsals:
        rehearse(each)
        yield each


def _on_workers(rehearsals: Sequence[Rehearsal], count: int) -> Iterator[Rehearsal]:
    """Give each rehearsal its own worker, `count` at a time, and yield it when that has ended."""
    waiting = deque(rehearsals)
    running: dict[Rehearsal, tuple[Popen, IO[bytes]]] = {}
    with ExitStack() as stack:
        while waiting or running:
            while waiting and len(running) < count:
                each, file = waiting.popleft(), stack.enter_context(TemporaryFile())
                running[each] = stack.enter_context(worker([each], file)), file
            time.sleep(_POLL_SECONDS)
            for each, (process, errors) in list(running.items()):
                if process.poll():
                    errors.seek(0)
                    said = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
                    raise RuntimeError(f"Compiling ended with status {process.returncode}. {said}")
                if process.returncode == 0:
                    del running[each]
                    yield each

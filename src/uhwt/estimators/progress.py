"""Showing that a long fit is alive."""

from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from uhwt.kernels.threads import watching

_QUIET_SECONDS = 1.0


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

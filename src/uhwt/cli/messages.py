"""Printing errors, warnings and the names of finished files."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def announce(path: Path) -> None:
    """Say that a file is finished."""
    print(f"Wrote {path}")


def report(kind: str, message: str) -> None:
    """Print an error or a warning."""
    print(f"uhwt: {kind}: {message}", file=sys.stderr)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning once, with no file name or line of code."""
    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            report("warning", str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield

"""How errors and warnings speak: at the user's own line, and of options as the user types them."""

import inspect
import warnings
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = Path(__file__).parent
_on_command_line = False  # not a context variable, which worker threads would not see
_given: ContextVar[set[str] | None] = ContextVar("given", default=None)  # the warnings within `once_each`


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning from the first caller outside this package."""
    if (given := _given.get()) is not None:
        if message in given:
            return
        given.add(message)
    frame, level = inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def once_each() -> Iterator[None]:
    """Repeat no warning, while the same step is taken for each of several variables."""
    token = _given.set(set() if (given := _given.get()) is None else given)
    try:
        yield
    finally:
        _given.reset(token)


def list_names(names: Collection[Hashable], most: int = 12) -> str:
    """Quote some names for a message."""
    listed = ", ".join([repr(name) for name in names][:most]) or "none"
    return listed + (f" and {len(names) - most} more" if len(names) > most else "")


def option(name: str, *values: object) -> str:
    """Spell an option, with any values, as a keyword in Python and as a flag on the command line.

    >>> option("missing_value", -999, 9999)
    'missing_value=[-999, 9999]'
    >>> with command_line():
    ...     option("missing_value", -999, 9999)
    '--missing-value=-999 --missing-value=9999'
    """
    texts = [repr(value) if isinstance(value, str) else str(value) for value in values]
    flag = name.replace("_", "-")
    if _on_command_line and name in ("along", "by") and len(values) > 1:  # They take a list, with commas.
        return f"--{flag}={','.join(map(str, values))!r}"
    if _on_command_line:
        # With "=", because argparse takes a separate -1e20 for a flag.
        return " ".join(f"--{flag}={text}" for text in texts) or f"--{flag}"
    return f"{name}=[{', '.join(texts)}]" if len(texts) > 1 else f"{name}={''.join(texts)}"


def lon_and_lat() -> str:
    """Spell the pair of options that name the positions."""
    return f"{option('lon')} and {option('lat')}"


def x_and_y() -> str:
    """Spell the pair that names them on a plane."""
    return f"{option('x')} and {option('y')}"


def needs_globe(what: str) -> ValueError:
    """Return the error for asking of a bare plane what only a place on the Earth has."""
    return ValueError(
        f"{what} needs the globe, and this field lies on a plane with no reference system. If its axes have one, fit "
        f"it with {option('crs')}."
    )


def remedy(in_python: str, on_command_line: str = "") -> str:
    """Choose the advice that this user can follow."""
    return on_command_line if _on_command_line else in_python


@contextmanager
def command_line() -> Iterator[None]:
    """Word messages for the command line."""
    global _on_command_line
    _on_command_line = True
    try:
        yield
    finally:
        _on_command_line = False

"""The ``uhwt`` command. It parses, calls what Python users call, and prints."""

import gc
import io
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from uhwt.cli.messages import plain_warnings, report
from uhwt.cli.parser import parse
from uhwt.messages import command_line

# RuntimeError is how the netCDF library reports a damaged file, and we a lack of OpenGL.
_REPORTED = (ValueError, TypeError, OSError, RuntimeError, MemoryError, ImportError)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 if it worked, 2 after an error, and 130 after an interrupt."""
    args = parse(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A name in another script must not end a long run.
    try:
        with command_line(), plain_warnings(), _termination_as_interrupt():
            getattr(_commands(owns_process=argv is None), args.command)(args)
    except KeyboardInterrupt:
        report("interrupted", "No file was left half written.")
        return 130
    except _REPORTED as error:
        if args.traceback:
            raise
        report("error", str(error) or type(error).__name__)
        return 2
    return 0


def _commands(owns_process: bool) -> ModuleType:
    """Import the commands only when one is run, so that --help is quick.

    Modules live as long as the process, and searching them for garbage takes a quarter of a short command's
    time. So they are hidden from the collector, unless the process is a caller's.
    """
    if not owns_process or not gc.isenabled():
        return import_module("uhwt.cli.commands")
    gc.disable()
    try:
        return import_module("uhwt.cli.commands")
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Let a batch system's time limit remove temporary files, as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)

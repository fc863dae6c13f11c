"""What happens while numba compiles one of our kernels."""

import gc
import logging

from numba.core import event

_NOTICE = (
    "uhwt is compiling its numerical code for this machine. That takes about half a minute for a first fit, "
    "and less for each further feature. The result is cached for later runs."
)


class CompileListener(event.Listener):
    """Says so, once in a process, since a silent half minute looks like a hang; and pauses the garbage collector.

    With logging left as it is, the notice goes to standard error, even a pipe. The compiler makes millions of objects,
    and searching them for cycles again and again would take a tenth of its time. numba compiles under one lock.
    """

    def __init__(self) -> None:
        self.kernels: set[int] = set()  # their ids. The listener hears the user's own numba code too
        self._has_said = False
        self._paused_by: int | None = None

    def announce(self) -> None:
        if not self._has_said:
            self._has_said = True
            logging.getLogger("uhwt").warning(_NOTICE)

    def on_start(self, started: event.Event) -> None:
        if (kernel := id(started.data.get("dispatcher"))) not in self.kernels:
            return
        self.announce()
        if gc.isenabled():
            self._paused_by = kernel
            gc.disable()

    def on_end(self, ended: event.Event) -> None:
        if id(ended.data.get("dispatcher")) == self._paused_by:
            self._paused_by = None
            gc.enable()

"""Saying that kernels are being compiled, since a silent half minute looks like a hang."""

import logging

from numba.core import event

_MESSAGE = (
    "uhwt is compiling its numerical code for this machine. A first fit takes about half a minute for that, "
    "and other features less. The result is cached for later runs."
)


class CompileNotice(event.Listener):
    """Logs one warning in a process. With logging left as it is, Python writes that to standard error, even a pipe."""

    is_given = False

    def on_start(self, started: event.Event) -> None:
        if not self.is_given and started.data["dispatcher"].py_func.__module__.startswith("uhwt."):
            self.is_given = True  # numba compiles under one lock
            logging.getLogger("uhwt").warning(_MESSAGE)

    def on_end(self, ended: event.Event) -> None:
        """Nothing needs saying: the caller's own output follows."""

"""The decorators that compile kernels with numba: without the GIL, and cached wherever a folder can be written.

Python calls a `kernel` of any kind. Only compiled code calls a `helper`, or a `lean` or `inline` function.
"Lean" code allocates no array, so numba need not count references in it.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from uhwt.kernels.listening import CompileListener
from uhwt.kernels.workers import start_workers

_compile: Any = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)
with suppress(AttributeError, ImportError):  # If numba's private names have changed, its own compiler serves.
    from uhwt.kernels.pipeline import QuickCompiler

    _compile = partial(_compile, pipeline_class=QuickCompiler)
_IMPORT = re.compile(r"^from (uhwt\.kernels[\w.]*) import (\([^)]*|.*)", re.MULTILINE)

event.register("numba:compile", _LISTENER := CompileListener())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on its first call. Threads come from `uhwt.threads`, never from numba."""
    return _cached(_compile(nogil=True, _nrt=True), function)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that makes no array; see `lean`."""
    return _cached(_compile(nogil=True, _nrt=False), function)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel whose sums may be reordered into vector instructions. One machine always gives the same bits."""
    return _cached(_compile(nogil=True, _nrt=True, fastmath={"reassoc", "contract"}), function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It needs no wrapper for Python, which halves its compile time."""
    return _compile(no_cpython_wrapper=True, _nrt=True)(function)


def lean(function: Callable[..., Any]) -> Any:
    """Compile a helper that makes no array. It counts no references, which would cost more than a small cell's work."""
    return _compile(no_cpython_wrapper=True, _nrt=False, forceinline=True)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Copy a helper into its callers, which spares a hot loop the cost of passing arrays."""
    return _compile(inline="always")(function)


def _cached(compile_: Any, function: Callable[..., Any]) -> Any:
    dispatcher = compile_(function)
    _LISTENER.kernels.add(id(dispatcher))
    # If numba's private names have changed, compiling in every process is safe.
    with suppress(AttributeError, OSError, ImportError):
        from uhwt.kernels.caching import KernelCache

        stored = KernelCache(dispatcher, _fingerprint(function.__module__), _on_miss)
        dispatcher._cache, dispatcher.compile = stored, stored.compile
    return dispatcher


def _on_miss() -> None:
    _LISTENER.announce()  # Waiting for another process takes as long as compiling.
    start_workers()


def _fingerprint(module: str) -> str:
    """Hash a module of kernels and all the kernels that it imports."""
    modules, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in modules:
            modules.add(name)
            for package, names in _IMPORT.findall(_source(name)):
                waiting += [package, *(f"{package}.{each}" for each in re.findall(r"\w+", names))]
    return hashlib.sha256("".join(map(_source, sorted(modules))).encode()).hexdigest()


@cache
def _source(module: str) -> str:
    """Return the text of a module, or nothing if the name is that of a package or a function."""
    path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""

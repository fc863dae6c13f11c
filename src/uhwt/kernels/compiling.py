"""How kernels are compiled: without the GIL, and cached wherever a folder can be written."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

_compile: Any = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on its first call. Threads come from `uhwt.kernels.threads`, never from numba."""
    return _cached(_compile(nogil=True, _nrt=True)(function))


def lean_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that makes no array; see `lean`."""
    return _cached(_compile(nogil=True, _nrt=False)(function))


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It needs no wrapper for Python, which halves its compile time."""
    return _compile(no_cpython_wrapper=True, _nrt=True)(function)


def lean(function: Callable[..., Any]) -> Any:
    """Compile a helper that makes no array. It counts no references, which would cost more than a small cell's work."""
    return _compile(no_cpython_wrapper=True, _nrt=False, forceinline=True)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Copy a helper into its callers, which spares a hot loop the cost of passing arrays."""
    return _compile(inline="always")(function)


def _cached(dispatcher: Any) -> Any:
    # With no writable folder numba raises; compiling in every process is better than not importing.
    with suppress(RuntimeError, AttributeError, OSError):
        dispatcher.enable_caching()
        # numba watches only the kernel's own file, and would serve stale code after a helper changed.
        dispatcher._cache._cache_file._source_stamp = _fingerprint(dispatcher.__module__.rpartition(".")[2])
    return dispatcher


def _fingerprint(module: str) -> str:
    """Hash a module of this package and all that it imports from here."""
    modules, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in modules:
            modules.add(name)
            waiting += re.findall(r"^from uhwt\.kernels(?:\.| import )(\w+)", _source(name), re.MULTILINE)
    return hashlib.sha256("".join(map(_source, sorted(modules))).encode()).hexdigest()


@cache
def _source(module: str) -> str:
    return Path(__file__).with_name(f"{module}.py").read_text(encoding="utf-8")

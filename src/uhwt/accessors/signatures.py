"""Showing in ``help`` and in a notebook the options that one method hands on to another."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

Method = TypeVar("Method", bound=Callable[..., Any])

# An entry of numpydoc's Parameters: a line of names, and its indented description.
_ENTRY = re.compile(r"^(\*{0,2}\w[^\n:]*?)(?: : [^\n]*)?\n(?: +[^\n]*\n)*", re.MULTILINE)
_PARAMETERS = re.compile(r"^Parameters\n-+\n(.*?\n)\n", re.MULTILINE | re.DOTALL)


def with_options_of(source: Callable[..., Any], *, but: tuple[str, ...] = ()) -> Callable[[Method], Method]:
    """Add the keyword-only parameters of `source` to the signature and the docstring of a method with ``**options``.

    Calls are not changed, so the defaults are still those of `source` alone.
    """

    def decorate(method: Method) -> Method:
        signature = inspect.signature(method)
        *own, options = signature.parameters.values()
        added = {
            name: each
            for name, each in inspect.signature(source).parameters.items()
            if each.kind is each.KEYWORD_ONLY and name not in (*signature.parameters, *but)
        }
        method.__signature__ = signature.replace(parameters=[*own, *added.values(), options])  # type: ignore[attr-defined]
        given, text = _PARAMETERS.search(inspect.getdoc(source) or ""), inspect.getdoc(method) or ""
        if given and (found := _PARAMETERS.search(text)):  # python -OO leaves no docstrings
            entries = [each[0] for each in _ENTRY.finditer(given[1]) if set(each[1].split(", ")) & set(added)]
            method.__doc__ = text[: found.end(1)] + "".join(entries) + text[found.end(1) :]
        return method

    return decorate


def list_methods(accessor: object) -> str:
    """Name an accessor's public methods, in the order of its source."""
    return ", ".join(name for name in vars(type(accessor)) if not name.startswith("_"))

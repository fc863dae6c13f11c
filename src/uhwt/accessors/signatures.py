"""Showing in ``help`` and in a notebook the options that a method hands on."""

import inspect
import re
from collections.abc import Callable, Collection
from typing import Annotated, Any, TypeVar, get_origin

Method = TypeVar("Method", bound=Callable[..., Any])

# An entry of numpydoc's Parameters: a line of names, and its indented description.
_ENTRY = re.compile(r"^(\*{0,2}\w[^\n:]*?)(?: : [^\n]*)?\n(?: +[^\n]*\n)*", re.MULTILINE)
_PARAMETERS = re.compile(r"^Parameters\n-+\n(.*?\n)\n", re.MULTILINE | re.DOTALL)


def with_options_of(source: Callable[..., Any], *, but: Collection[str] = ()) -> Callable[[Method], Method]:
    """Add the keyword-only parameters of `source` to the signature and the docstring of a method with ``**options``.

    Calls are not changed, so the defaults are still those of `source` alone.
    """

    def decorate(method: Method) -> Method:
        signature = inspect.signature(method)
        *own, options = signature.parameters.values()
        added = {
            name: _without_metadata(each)
            for name, each in inspect.signature(source).parameters.items()
            if each.kind is each.KEYWORD_ONLY and name not in (*signature.parameters, *but)
        }
        method.__signature__ = signature.replace(parameters=[*own, *added.values(), options])  # type: ignore[attr-defined]
        entries, text = parameter_entries(source), inspect.getdoc(method) or ""
        if found := _PARAMETERS.search(text):  # python -OO leaves no docstrings
            more = dict.fromkeys(entries[name] for name in added if name in entries)
            method.__doc__ = text[: found.end(1)] + "".join(more) + text[found.end(1) :]
        return method

    return decorate


def parameter_entries(documented: Any) -> dict[str, str]:
    """Return each parameter's entry in a docstring."""
    found = _PARAMETERS.search(inspect.getdoc(documented) or "")
    entries = _ENTRY.finditer(found[1] if found else "")
    return {name: each[0] for each in entries for name in each[1].split(", ")}


def _without_metadata(parameter: inspect.Parameter) -> inspect.Parameter:
    is_annotated = get_origin(parameter.annotation) is Annotated
    return parameter.replace(annotation=parameter.annotation.__origin__) if is_annotated else parameter


def list_methods(accessor: object) -> str:
    """Name an accessor's public methods, in the order of its source."""
    return ", ".join(name for name in vars(type(accessor)) if not name.startswith("_"))

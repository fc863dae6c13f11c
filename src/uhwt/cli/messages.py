"""The library's errors and warnings, in the words of the command line."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_OPTIONS = (
    "var|lon|lat|angle_units|missing_value|covariates|weights|method|resolution|max_distance_km|block_km"
    "|delimiter|decimal|encoding|header_line|names|comment"
)
_KEYWORD = re.compile(rf"(?<![\w'\"(-])({_OPTIONS})=(\[[^\]]*\]|(?=[-'\"\w]))?")
_PYTHON_ADVICE = {
    r"Pass a Dataset that holds them.*": "Give a target file that holds them.",
    r" (Add it with assign|If they are data variables).*": "",
    r"open the file with chunks=\{\}.*": "use dask from Python. --isel and --sel choose slices.",
    r"Ask for less, or pass chunks=.*": "Choose a coarser --resolution, or fewer slices with --isel.",
    r"float\('(-?inf)'\)": r"\1",
}


def as_options(message: str) -> str:
    """Rewrite keywords such as ``missing_value=-999`` as the options that a user would type."""
    for advice, replacement in _PYTHON_ADVICE.items():
        message = re.sub(advice, replacement, message)
    return _KEYWORD.sub(_as_option, message)


def _as_option(keyword: re.Match[str]) -> str:
    option, value = "--" + keyword[1].replace("_", "-"), keyword[2]
    if value is None:
        return option
    # With "=", because argparse takes a separate -1e20 for an option.
    return " ".join(f"{option}={each}" for each in value.strip("[]").split(", "))


def report(kind: str, message: str) -> None:
    """Print an error or a warning."""
    print(f"uhwt: {kind}: {as_options(message)}", file=sys.stderr)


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

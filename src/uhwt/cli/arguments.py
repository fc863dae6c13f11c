"""From parsed flags to the library's arguments, and the checks that come before any work."""

import os
from argparse import Namespace
from collections.abc import Collection, Container, Hashable, Mapping
from itertools import compress
from pathlib import Path
from typing import Any

from uhwt.fitting.methods import make_estimator
from uhwt.io.atomic import check_writable
from uhwt.io.tables.cells import to_number
from uhwt.messages import list_names
from uhwt.models import Ability, abilities_of
from uhwt.options import ESTIMATOR, OPTIONS, READING, FitOptions, names_about, names_of_variables

TABLE_OPTIONS = ("delimiter", "decimal", "encoding", "header_line", "names", "comment", "date_format")
POSITION_OPTIONS = [name for name in names_about(READING) if name != "missing_value"]
LISTS = ("along", "by")  # these take several columns, with commas between
DERIVATIVES = ("vorticity", "divergence", "gradient")
PHOTO_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff")
DEFAULT_LEVEL = 0.9  # of --plot-interval, as in Python


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Return those of these options that the user gave."""
    return {name: value for name in names if (value := getattr(args, name, None)) not in (None, [])}


def options(args: Namespace, subject: str) -> dict[str, Any]:
    """Return the options of a fit about this subject, where the flags do not have their defaults."""
    found = {name: getattr(args, name) for name in names_about(subject)}
    return {name: value for name, value in found.items() if value != OPTIONS[name].flag.get("default")}


def fields_named(args: Namespace) -> list[str]:
    """Return the names of --var. One that has commas may be a list, which only the file can tell."""
    if isinstance(args.var, str):
        return list(dict.fromkeys([args.var, *map(str.strip, args.var.split(","))]))
    return args.var or []


def first_field(args: Namespace, names: Container[Hashable]) -> str | None:
    return next((name for name in fields_named(args) if name in names), None)


def require_one_field(args: Namespace, reason: str) -> None:
    if isinstance(getattr(args, "var", None), list):
        raise ValueError(f"--var names {list_names(args.var)}, and {reason}. Give one name.")


def named_variables(args: Namespace) -> list[str]:
    """Return the variables that the flags name, beside the field."""
    lists = [
        part for text in given(args, *LISTS).values() if isinstance(text, str) for part in text.split(",")
    ]
    return [*FitOptions(**given(args, *names_of_variables())).variables, *lists]


def respell(args: Namespace, names: Collection[Hashable]) -> None:
    """Give the options that name variables the file's own capitals, wherever that leaves no doubt."""

    def respelt(name: Any) -> Any:
        alike = [each for each in names if str(each).casefold() == str(name).casefold()]
        return alike[0] if isinstance(name, str) and len(alike) == 1 else name

    for name, text in given(args, "var", *LISTS).items():
        if "," in text and respelt(text) not in names:
            setattr(args, name, [part.strip() for part in text.split(",")])
    for name, value in given(args, "var", *names_of_variables()).items():
        setattr(args, name, list(map(respelt, value)) if isinstance(value, list) else respelt(value))
    args.sel = [(respelt(name), label) for name, label in args.sel]


def missing_values(args: Namespace) -> list[float]:
    """Return what --missing-value gave, for a file of numbers."""
    numbers = [to_number(text) for text in args.missing_value or []]
    if None in numbers:
        raise ValueError(
            f"--missing-value={args.missing_value[numbers.index(None)]} must be a number for this file."
        )
    return numbers  # type: ignore[return-value]


def chosen_estimator(args: Namespace) -> Any:
    """Return the unfitted estimator, having checked that it gives the results that are asked for."""
    if reserved := {"domain", "method"} & set(dict(args.set)):
        raise ValueError(f"--set cannot change the {reserved.pop()}.")
    estimator = make_estimator(domain=None, **FitOptions.read(options(args, ESTIMATOR))[1] | dict(args.set))
    has_bounds = given(
        args, "interval", "plot_interval", "time_mean", "trend", "plot_trend", "plot_diagnostics"
    )
    asked = has_bounds, args.no_noise, args.area_mean, args.triangles
    for ability in compress((Ability.INTERVALS, Ability.FIELD, Ability.DRAWS, Ability.LEAVES), asked):
        abilities_of(estimator, args.along).require(ability)
    return estimator


def check_outputs(outputs: Mapping[str, Path | None], inputs: Collection[Path | None]) -> None:
    """Raise unless each output, keyed by its option, can be written and is no input or other output."""
    taken = {path: "an input" for path in inputs if path is not None}
    for option, path in outputs.items():
        if path is None:
            continue
        for other, use in taken.items():
            if _same_file(path, other):
                raise ValueError(f"{option} {path} would write over {use}. Choose another name.")
        check_writable(path)
        for other, use in taken.items():
            if path.resolve() in other.resolve().parents:
                raise ValueError(f"{option} {path} is a folder that holds {use}. Choose another name.")
        taken[path] = f"the file of {option}"


def _same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)

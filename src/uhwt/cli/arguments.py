"""From parsed flags to the library's arguments, and the checks that come before any work."""

import os
from argparse import Namespace
from collections.abc import Collection, Hashable, Mapping
from pathlib import Path
from typing import Any

from uhwt.fitting.methods import make_estimator, require_intervals, require_one_tree
from uhwt.fitting.protocols import require_draws
from uhwt.io.atomic import check_writable
from uhwt.io.tables.cells import to_number

TABLE_OPTIONS = ("delimiter", "decimal", "encoding", "header_line", "names", "comment", "date_format")
POSITION_OPTIONS = ("lon", "lat", "angle_units")
PHOTO_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff")
DEFAULT_LEVEL = 0.9  # of --plot-interval, as in Python


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Return those of these options that the user gave."""
    return {name: value for name in names if (value := getattr(args, name, None)) not in (None, [])}


def traits(args: Namespace) -> dict[str, Any]:
    """Return the options that say what the field is, on the globe and on meshes."""
    return {"bounds": args.bounds, **given(args, "outliers", "kind")}


def respell(args: Namespace, names: Collection[Hashable]) -> None:
    """Give the options that name variables the file's own capitals, wherever that leaves no doubt."""

    def respelt(name: str | None) -> Any:
        alike = [each for each in names if str(each).casefold() == str(name).casefold()]
        return alike[0] if name is not None and len(alike) == 1 else name

    args.var, args.weights = respelt(args.var), respelt(args.weights)
    for name in given(args, "mask", "faces"):
        setattr(args, name, respelt(getattr(args, name)))
    args.sel = [(respelt(name), label) for name, label in args.sel]
    if getattr(args, "covariates", None):
        args.covariates = list(map(respelt, args.covariates))


def missing_values(args: Namespace) -> list[float]:
    """Return what --missing-value gave, for a file of numbers."""
    numbers = [to_number(text) for text in args.missing_value or []]
    if None in numbers:
        raise ValueError(
            f"--missing-value={args.missing_value[numbers.index(None)]} must be a number for this file."
        )
    return numbers  # type: ignore[return-value]


def chosen_estimator(args: Namespace) -> Any:
    """Return the unfitted estimator, having checked that it gives any interval that is asked for."""
    params = {"random_state": args.seed, "n_jobs": args.jobs, "progress": args.progress, **dict(args.set)}
    if reserved := {"domain", "method"} & set(params):
        raise ValueError(f"--set cannot change the {reserved.pop()}.")
    estimator = make_estimator(args.method, None, **params)
    if args.interval or args.plot_interval:
        require_intervals(estimator, args.interval or DEFAULT_LEVEL)
    if args.area_mean:
        require_draws(estimator)
    if args.triangles:
        require_one_tree(estimator)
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
        taken[path] = f"the file of {option}"


def _same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)

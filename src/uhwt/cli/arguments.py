"""From parsed flags to the library's arguments, and the checks that come before any work."""

import os
from argparse import Namespace
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from uhwt.fitting.methods import make_estimator, require_intervals
from uhwt.io.atomic import check_writable
from uhwt.io.tables.cells import to_number
from uhwt.messages import list_names

TABLE_OPTIONS = ("delimiter", "decimal", "encoding", "header_line", "names", "comment", "date_format")
POSITION_OPTIONS = ("lon", "lat", "angle_units")
PHOTO_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff")
DEFAULT_LEVEL = 0.9  # of --plot-interval, as in Python


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Return those of these options that the user gave."""
    return {name: value for name in names if (value := getattr(args, name, None)) not in (None, [])}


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
    params = {"random_state": args.seed, "n_jobs": args.jobs, **dict(args.set)}
    if reserved := {"domain", "method"} & set(params):
        raise ValueError(f"--set cannot change the {reserved.pop()}.")
    estimator = make_estimator(args.method, None, **params)
    if args.interval or args.plot_interval:
        require_intervals(estimator, args.interval or DEFAULT_LEVEL)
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


def chosen_slices(labelled: xr.Dataset | xr.DataArray, args: Namespace) -> dict[str, Any]:
    """Return the positions asked for along each dimension, as ``isel`` takes them."""
    chosen: dict[str, Any] = {}
    for option, choose, requests in (("--isel", _by_position, args.isel), ("--sel", _by_label, args.sel)):
        for dim, text in requests:
            if dim not in labelled.dims:
                raise ValueError(
                    f"{option} names {dim!r}, but the dimensions are {list_names(labelled.dims)}."
                )
            if dim in chosen:
                raise ValueError(f"{dim!r} is chosen twice. Give it once, with a range if need be.")
            chosen[dim] = _positions(labelled[dim], option, choose, text)
    return chosen


def _positions(axis: xr.DataArray, option: str, choose: Any, text: str) -> np.ndarray:
    numbers = xr.DataArray(np.arange(axis.size), {axis.dims[0]: axis.variable}, axis.dims)
    try:
        positions = choose(numbers, text).values
    except (LookupError, TypeError, ValueError):
        positions = np.empty(0, int)
    if not positions.size:
        ends = f", from {axis.values[0]!s} to {axis.values[-1]!s}" if axis.size else ""
        raise ValueError(
            f"{option} finds no {text!r} along {axis.name!r}, which has {axis.size} steps{ends}."
        )
    return positions


def _by_position(numbers: xr.DataArray, text: str) -> xr.DataArray:
    parts = [int(part) if part else None for part in text.split(":")]
    return numbers[slice(*parts) if len(parts) > 1 else parts[0]]


def _by_label(numbers: xr.DataArray, text: str) -> xr.DataArray:
    (dim,) = numbers.dims
    read = float if numbers[dim].dtype.kind in "iuf" else str
    labels = [read(part) if part else None for part in text.split("..")]
    if len(labels) == 1:
        return numbers.sel({dim: labels[0]})
    first, last = labels
    # Pressure levels and latitudes often descend.
    found = numbers.sel({dim: slice(first, last)})
    return found if found.size or None in labels else numbers.sel({dim: slice(last, first)})

"""``--isel`` and ``--sel``: slices along a dimension, or the rows that have a value in some column."""

import re
from argparse import Namespace
from collections.abc import Callable, Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.fields.times import as_dates, as_text
from uhwt.messages import list_names


def chosen_slices(
    labelled: xr.Dataset | xr.DataArray, args: Namespace, among: Collection[Hashable] | None = None
) -> dict[Any, Any]:
    """Return the positions asked for along each dimension, or each of `among`, as ``isel`` takes them."""
    variables = labelled.variables if isinstance(labelled, xr.Dataset) else labelled.coords.variables
    dims = list(labelled.dims if among is None else among)
    columns = [name for name, found in variables.items() if found.ndim == 1 and found.dims[0] in dims]
    columns = [name for name in columns if name not in dims]
    chosen: dict[Any, Any] = {}
    names = [name for name, _ in (*args.isel, *args.sel)]
    for option, requests in (("--isel", args.isel), ("--sel", args.sel)):
        for name, text in requests:
            if name not in dims and (option == "--isel" or name not in columns):
                others = f", and the columns {list_names(columns)}" if columns and option == "--sel" else ""
                raise ValueError(
                    f"{option} names {name!r}, but the dimensions are {list_names(dims)}{others}."
                )
            if names.count(name) > 1:
                raise ValueError(f"{name!r} is chosen twice. Give it once, with a range if need be.")
            choose = _by_position if option == "--isel" else _by_label if name in dims else _by_value
            (dim,), positions = labelled[name].dims, _positions(labelled[name], option, choose, text)
            chosen[dim] = np.intersect1d(chosen[dim], positions) if dim in chosen else positions
            if not chosen[dim].size:
                raise ValueError(f"No row has {name}={text} and also what else was chosen along {dim!r}.")
            if among is not None and chosen[dim].size == 1 and name not in dims:
                chosen[dim] = chosen[dim].squeeze()
    return chosen


def _positions(
    axis: xr.DataArray, option: str, choose: Callable[[xr.DataArray, str], np.ndarray], text: str
) -> np.ndarray:
    try:
        positions = choose(axis, text)
    except (LookupError, TypeError, ValueError):
        positions = np.empty(0, int)
    if not positions.size:
        labels = pd.unique(axis.values) if choose is _by_value else axis.values
        ends = f", from {labels[0]!s} to {labels[-1]!s}" if axis.size else ""
        is_date = choose is _by_value and axis.dtype.kind in "iuf" and re.match(r"\d{4}-\d\d", text)
        advice = " If those are a spreadsheet's day numbers, pass --date-format excel." if is_date else ""
        raise ValueError(
            f"{option} finds no {text!r} along {axis.name!r}, which has {labels.size} steps{ends}.{advice}"
        )
    return positions


def _by_position(axis: xr.DataArray, text: str) -> np.ndarray:
    parts = [int(part) if part else None for part in text.split(":")]
    return np.asarray(np.arange(axis.size)[slice(*parts) if len(parts) > 1 else parts[0]])


def _by_label(axis: xr.DataArray, text: str) -> np.ndarray:
    numbers = xr.DataArray(np.arange(axis.size), {"label": axis.values}, "label")
    read = float if axis.dtype.kind in "iuf" else str
    labels = [read(part) if part else None for part in text.split("..")]
    if len(labels) == 1:
        return numbers.sel(label=labels[0]).values
    first, last = labels
    # Pressure levels and latitudes often descend.
    found = numbers.sel(label=slice(first, last))
    return (found if found.size or None in labels else numbers.sel(label=slice(last, first))).values


def _by_value(column: xr.DataArray, text: str) -> np.ndarray:
    """Return the rows that hold a label or lie in a range, by treating the distinct values as an axis."""
    codes, labels = pd.factorize(as_text(column.values))
    if (typed := np.flatnonzero(labels.astype(str) == text)).size:
        return np.flatnonzero(np.isin(codes, typed))
    if (dates := as_dates(labels)) is not labels:  # a table's dates are text, and "2001-05" should find them
        codes, labels = pd.factorize(np.where(codes < 0, np.datetime64("NaT"), dates[codes]))
    rising = np.argsort(labels)
    return np.flatnonzero(np.isin(codes, rising[_by_label(xr.DataArray(labels[rising]), text)]))

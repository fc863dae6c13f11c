"""``--isel`` and ``--sel``: slices along a dimension, or the rows that have a value in some column."""

import re
from argparse import Namespace
from collections.abc import Callable, Collection, Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.io.times.labels import are_dates, as_text, as_times, spelt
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
            choose = _by_position if option == "--isel" else _by_label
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
    positions = choose(axis, text)
    if not positions.size:
        labels = pd.unique(axis.values) if choose is _by_label else axis.values
        ends = f", from {spelt(labels[0])} to {spelt(labels[-1])}" if axis.size else ""
        is_date = choose is _by_label and axis.dtype.kind in "iuf" and re.match(r"\d{4}-\d\d", text)
        advice = " If those are a spreadsheet's day numbers, pass --date-format excel." if is_date else ""
        raise ValueError(
            f"{option} finds no {text!r} along {axis.name!r}, which has {labels.size} steps{ends}.{advice}"
        )
    return positions


def _by_position(axis: xr.DataArray, text: str) -> np.ndarray:
    with suppress(LookupError, TypeError, ValueError):
        parts = [int(part) if part else None for part in text.split(":")]
        return np.asarray(np.arange(axis.size)[slice(*parts) if len(parts) > 1 else parts[0]])
    return np.empty(0, int)


def _by_label(axis: xr.DataArray, text: str) -> np.ndarray:
    """Return the positions that hold a label or lie in a range. One label of a dimension gives one position."""
    labels, ends = as_text(axis.values), [part or None for part in text.split("..", 1)]
    is_axis = axis.dims == (axis.name,)
    if labels.dtype.kind in "OUb" and (typed := np.flatnonzero(labels.astype(str) == text)).size:
        return typed.squeeze() if is_axis else typed
    if labels.dtype.kind in "iuf":
        with suppress(ValueError):
            if (found := _within(labels, [end and float(end) for end in ends], is_axis)).size:
                return found
    if are_dates(times := as_times(axis.name, axis.variable)):
        return _within(np.asarray(times), [end and _as_iso(end) for end in ends], is_axis)
    return _within(labels, ends, is_axis) if labels.dtype.kind not in "iuf" else np.empty(0, int)


def _within(labels: np.ndarray, ends: list[Any], is_axis: bool) -> np.ndarray:
    """Select as xarray does, among the distinct labels in rising order. Only an axis of words keeps its own order."""
    is_words = pd.api.types.infer_dtype(labels) == "string"
    with suppress(LookupError, TypeError, ValueError):
        codes, distinct = pd.factorize(labels, sort=not (is_axis and is_words))
        numbers = xr.DataArray(np.arange(len(distinct)), {"label": distinct}, "label")
        found = numbers.sel(label=ends[0] if len(ends) == 1 else slice(*ends))
        if not (found.size or None in ends):  # Pressure levels and latitudes are often given from the top.
            found = numbers.sel(label=slice(*ends[::-1]))
        positions = np.flatnonzero(np.isin(codes, found))
        return positions.squeeze() if is_axis and not found.ndim else positions
    return np.empty(0, int)


def _as_iso(text: str) -> str:
    """Respell a day, whose month pandas would guess to come first. A year or a month selects all of it."""
    if (
        re.match(r"\d\d?\D\d\d?\D\d", text)
        and (found := as_times("--sel", xr.Variable((), text))) is not None
    ):
        return spelt(found[0])
    return text

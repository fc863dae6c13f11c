"""Choosing slices with --isel and --sel."""

from argparse import Namespace
from typing import Any

import numpy as np
import xarray as xr

from uhwt.io.coordinate_rules import list_names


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

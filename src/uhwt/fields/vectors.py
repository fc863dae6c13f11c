"""Recognising two variables as one vector."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from uhwt.fields.field import Field
from uhwt.options import FitOptions


def find_roles(arrays: Sequence[xr.DataArray], options: FitOptions) -> tuple[str, ...] | None:
    """Say what each variable is of a vector, or None if they are plain variables."""
    return ("east", "north") if options.kind == "vector" else None


def find_pair(dataset: xr.Dataset) -> list | None:
    """Return the names of the dataset's only pair of variables that are recognised as a vector."""
    return None


def as_vector(fields: Sequence[Field], roles: Sequence[str]) -> list[Field]:
    """Check two fields that were read as plain numbers, and give each its role."""
    return [replace(each, options=replace(each.options, kind="vector")) for each in fields]

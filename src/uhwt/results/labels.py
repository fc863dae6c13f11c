"""The attributes and coordinates that results have on every front end."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from uhwt._version import __version__
from uhwt.io.cf.flags import flag_meanings
from uhwt.io.cf.packing import unpacked_attrs


def with_history(source: xr.DataArray, action: str) -> dict[Any, Any]:
    """Return the source's attributes as they apply to new, unpacked values, with a line of history."""
    # The first release's models hold a valid range in packed units.
    attrs = {key: value for key, value in unpacked_attrs(source.variable).items() if key != "actual_range"}
    earlier = [str(attrs["history"]).rstrip()] if "history" in attrs else []
    return attrs | {"history": "\n".join([*earlier, f"uhwt {__version__}: {action}"])}


def class_coords(source: xr.DataArray, kind: Any) -> dict[Hashable, Any]:
    """Return the coordinate ``class``, and ``meaning`` if the source says what its classes are."""
    numbers, meanings = np.array(kind.labels), flag_meanings(source.attrs)
    coords: dict[Hashable, Any] = {"class": numbers if (numbers % 1).any() else numbers.astype(np.int64)}
    words = [meanings.get(each, f"{each:g}") for each in kind.labels]
    return coords | {"meaning": ("class", words)} if meanings else coords


def numbered(draws: xr.DataArray, *dims: str) -> xr.DataArray:
    """Give draws or chains their numbers as coordinates."""
    return draws.assign_coords({dim: np.arange(draws.sizes[dim]) for dim in dims})

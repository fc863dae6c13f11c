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


def with_errors(results: xr.DataArray, called: str, units: Any, level: float) -> xr.Dataset:
    """Take apart an array whose first dimension has an estimate, its sd, its bounds and then any draws."""
    bound, parts = f"bound of its {100 * level:g}% interval", list(results[:4])
    endings = {"mean": "", "sd": ", standard error", "lower": f", lower {bound}", "upper": f", upper {bound}"}
    if len(results) > len(parts):
        endings["draws"] = ", draws"
        parts.append(numbered(results[4:].rename({results.dims[0]: "draw"}), "draw"))
    attrs = {key: value for key, value in results.attrs.items() if key == "grid_mapping"}
    attrs |= {} if units is None else {"units": units}
    variables = {
        name: part.drop_attrs(deep=False).assign_attrs({"long_name": called + ending} | attrs)
        for (name, ending), part in zip(endings.items(), parts, strict=True)
    }
    return xr.Dataset(variables, attrs={"level": float(level)})


def numbered(draws: xr.DataArray, *dims: str) -> xr.DataArray:
    """Give draws or chains their numbers as coordinates."""
    return draws.assign_coords({dim: np.arange(draws.sizes[dim]) for dim in dims})

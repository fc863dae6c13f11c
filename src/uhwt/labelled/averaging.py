"""Where an area mean is taken: some cells, and the area that counts of each."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from uhwt.fields.field import Field, as_weights
from uhwt.fields.variables import aligned
from uhwt.io.cf.links import link_text
from uhwt.labelled.targets import find_target
from uhwt.messages import list_names, option
from uhwt.results.prediction import Target


class Averaging:
    """A region of a field: a DataArray of weights, or whatever the field's positions take for an outline."""

    def __init__(self, field: Field, region: Any) -> None:
        self._field, self._outline = field, None if isinstance(region, xr.DataArray) else region
        self._weights: xr.Variable | None = None
        self._elsewhere: Target | None = None  # the cells of weights that have a grid of their own
        if isinstance(region, xr.DataArray):
            self._read_weights(region)
        is_moving = (self._elsewhere or field).positions.moving_sizes
        self._shared = None if is_moving else self._lay_out(self._slice(dict.fromkeys(field.slice_dims, 0)))

    def __call__(self, index: Mapping[Hashable, int]) -> tuple[Field, np.ndarray]:
        """Return one slice on some cells, NaN where it is unobserved, and the area that counts of each."""
        one = self._slice(index)
        grid, areas = self._shared or self._lay_out(one)
        if self._weights is not None:
            areas = areas * one.flat(self._weights.isel(index, missing_dims="ignore"))
        return grid or one, areas

    def _read_weights(self, weights: xr.DataArray) -> None:
        field, label = self._field, option("region")
        checked = as_weights(xr.Variable(weights.dims, weights.values), "region")
        weights = aligned(weights.copy(data=checked.data), field.one_per_slice, label)
        own_dims = set(weights.dims) - set(field.slice_dims)
        is_alike = len(own_dims) < 2 or _lies_on(weights, field.values, own_dims)
        if is_alike and own_dims <= set(field.positions.dims):
            self._weights = aligned(weights, field.values, label).variable
            return
        self._weights, self._elsewhere = weights.variable, find_target(field, weights.rename("region"))
        if extra := own_dims - set(self._elsewhere.positions.dims):
            raise ValueError(
                f"{label} lies along {list_names(extra)}, which the field lacks. Select one of those."
            )

    def _slice(self, index: Mapping[Hashable, int]) -> Field:
        if (target := self._elsewhere) is None:
            return self._field.isel(index)
        covariates = {name: at.isel(index, missing_dims="ignore") for name, at in target.covariates.items()}
        return Field.unobserved(target.positions.isel(index), covariates)

    def _lay_out(self, one: Field) -> tuple[Field | None, np.ndarray]:
        """Return a new grid, if the slice's own positions will not do, and the areas."""
        if (areas := one.positions.areas(self._outline, _stated_areas(one))) is not None:
            return None, areas
        grid, areas = self._field.positions.cover(self._outline)
        if not one.covariates and self._weights is None:
            return Field.unobserved(grid, {}), areas
        # Those are known only at the stations, so each stands for the cells nearest to it: Thiessen's polygons.
        known = np.flatnonzero(one.flat(one.positions.known))
        nearest = one.positions.nearest(one.positions.flat()[known], grid.flat())
        return None, np.bincount(known[nearest], areas, one.positions.size)


def _lies_on(weights: xr.DataArray, values: xr.DataArray, dims: set[Hashable]) -> bool:
    """Tell whether the weights have the values' cells along these dimensions, and no others."""
    with suppress(ValueError):
        aligned(weights, values, "")
        return all(weights.sizes[dim] == values.sizes.get(dim) for dim in dims)
    return False


def _stated_areas(one: Field) -> np.ndarray | None:
    """Return the areas that the field's ``cell_measures`` names, if they are among its coordinates."""
    words = (link_text(one.values.variable, "cell_measures") or "").replace(":", ": ").split()
    if (name := dict(zip(words[::2], words[1::2], strict=False)).get("area:")) not in one.values.coords:
        return None
    return np.nan_to_num(one.flat(one.values[name].variable).astype(float))

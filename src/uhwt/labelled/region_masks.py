"""Regions that are a DataArray: a mask or weights, several along a dimension, or a map of region numbers."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from uhwt.fields.field import Field, as_weights
from uhwt.fields.variables import aligned
from uhwt.io.cf.flags import flag_meanings, flag_values
from uhwt.io.cf.packing import decoded
from uhwt.io.coordinates import is_level, is_time
from uhwt.io.regions import REGION
from uhwt.labelled.targets import find_target
from uhwt.messages import list_names, option


class RegionMasks:
    """The weights of some regions. Their `field` is the fitted one, or an empty one on a grid of their own."""

    def __init__(self, field: Field, region: xr.DataArray) -> None:
        self.field, self.labels, label = field, xr.Coordinates(), option("region")
        # A comparison keeps the attributes of the map that it was made from.
        self._flags = flag_values({} if region.dtype == bool else region.attrs)
        if len(self._flags):
            checked, meanings = self._numbered(region), flag_meanings(region.attrs)
            numbers = self._flags if (self._flags % 1).any() else self._flags.astype(int)
            self.labels = xr.Coordinates(
                {REGION: np.array(list(meanings.values()), object) if meanings else numbers}
            )
        else:
            checked = as_weights(xr.Variable(region.dims, region.values), "region").data
        weights = aligned(region.copy(data=checked), field.one_per_slice, label)
        own = set(weights.dims) - set(field.slice_dims)
        shared = own & set(field.positions.dims)
        is_alike = len(shared) < 2 or _lies_on(weights, field.values, shared)
        if is_alike and (
            shared == own or (shared and len(own - shared) == 1 and not _has_grid(field, weights, shared))
        ):
            weights = aligned(weights, field.values, label)
        else:
            self.field = _elsewhere(field, weights)
        if extra := own - set(self.field.positions.dims):
            weights, self.labels = self._along_regions(weights, extra)
        self._weights = weights.variable

    def weights(self, index: Mapping[Hashable, int], one: Field) -> sparse.csr_array:
        """Return a row for each region, and a column for each position of a slice of `field`."""
        own = self._weights.isel(index, missing_dims="ignore")
        if len(self._flags):
            cells = np.flatnonzero((numbers := one.flat(own)) >= 0)
            return sparse.csr_array(
                (np.ones(len(cells)), (numbers[cells], cells)), (len(self._flags), len(numbers))
            )
        each = [own] if REGION not in self.labels.dims else own.transpose(REGION, ...)
        return sparse.csr_array(sparse.vstack([sparse.csr_array(one.flat(mask)[None]) for mask in each]))

    def _numbered(self, region: xr.DataArray) -> np.ndarray:
        """Return the place of each value among the flags, or -1."""
        values = decoded(region.variable, "region").values
        found = pd.Index(self._flags).get_indexer(values.astype(float).ravel()).reshape(values.shape)
        if (np.nan_to_num(values[found < 0]) % 1).any():
            raise ValueError(
                f"{option('region')} has flag_values, but holds fractions that are none of them. "
                "If those are weights, remove the attribute with drop_attrs()."
            )
        return found

    def _along_regions(
        self, weights: xr.DataArray, extra: set[Hashable]
    ) -> tuple[xr.DataArray, xr.Coordinates]:
        dim, labels = next(iter(extra)), weights[next(iter(extra))].variable
        if (
            len(extra) > 1
            or len(self._flags)
            or (dim != REGION and (is_time(dim, labels) or is_level(dim, labels)))
        ):
            raise ValueError(
                f"{option('region')} lies along {list_names(extra)}, which the field lacks. Select one of those. "
                f"Masks of several regions lie along one dimension, such as {REGION!r}."
            )
        weights = weights.assign_coords({dim: weights[dim].variable}).drop_vars(
            {REGION} - {dim}, errors="ignore"
        )
        weights = weights.rename({dim: REGION}) if dim != REGION else weights
        others = [name for name, each in weights.coords.items() if each.dims != (REGION,)]
        return weights, weights.coords.to_dataset().drop_vars(others).coords


def _elsewhere(field: Field, weights: xr.DataArray) -> Field:
    """Return a field with no values on the weights' own grid, with any covariates that they hold."""
    target = find_target(field, weights := weights.rename("the region"))
    arrays = [*target.positions.axes, *target.covariates.values()]
    sizes = {dim: size for each in arrays for dim, size in each.sizes.items()} | target.positions.sizes
    values = xr.DataArray(np.broadcast_to(np.nan, tuple(sizes.values())), target.coords, list(sizes))
    return replace(Field.unobserved(target.positions, target.covariates), values=values)


def _has_grid(field: Field, weights: xr.DataArray, shared: set[Hashable]) -> bool:
    """Tell a grid that shares the name of one axis with the field from masks of several bands along that axis."""
    if len(shared) < len(field.positions.dims):
        with suppress(ValueError):
            return len(find_target(field, weights.rename("the region")).positions.dims) > len(shared)
    return False


def _lies_on(weights: xr.DataArray, values: xr.DataArray, dims: set[Hashable]) -> bool:
    """Tell whether the weights have the values' cells along these dimensions, and no others."""
    with suppress(ValueError):
        aligned(weights, values, "")
        return all(weights.sizes[dim] == values.sizes.get(dim) for dim in dims)
    return False

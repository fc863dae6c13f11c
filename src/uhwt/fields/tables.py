"""The rows of a long table as slices: side by side, and padded to the length of the longest."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from uhwt.io.limits import require_memory
from uhwt.names import Portable


@dataclass(frozen=True)
class SlicedTable(Portable):
    """Which row of the table stands at each place of each slice."""

    numbers: xr.Variable  # along `by` and `slot`; -1 is padding
    dim: Hashable  # of the table
    by: Hashable
    coords: xr.Dataset  # the table's own, along `dim`

    @classmethod
    def of(
        cls, slice_of: np.ndarray, n_slices: int, dim: Hashable, by: Hashable, coords: xr.Coordinates
    ) -> Self:
        """Lay out rows, given the number of each one's slice."""
        counts, order = np.bincount(slice_of, minlength=n_slices), np.argsort(slice_of, kind="stable")
        advice = "Its slices differ too much in size. Fit the largest apart."
        require_memory(40 * n_slices * int(counts.max()), f"Cutting the table into slices by {by!r}", advice)
        numbers = np.full((n_slices, counts.max()), -1)
        numbers[np.arange(counts.max()) < counts[:, None]] = order
        kept = coords.to_dataset().drop_vars([name for name in coords if dim not in coords[name].dims])
        return cls(xr.Variable((by, f"{dim} in {by}"), numbers), dim, by, kept)

    @property
    def slot(self) -> Hashable:
        """The dimension along each slice."""
        return self.numbers.dims[-1]

    @property
    def count(self) -> int:
        return int((self.numbers >= 0).sum())

    def isel(self, indexers: Mapping[Any, Any]) -> Self:
        return replace(self, numbers=self.numbers.isel(indexers, missing_dims="ignore"))

    def cut(self, variable: xr.Variable, pad: bool = False) -> xr.Variable:
        """Return a column along the slices. Its padding is NaN if asked for, and else a copy of the first row."""
        if self.dim not in variable.dims:
            return variable
        result = variable.to_base_variable().isel({self.dim: self.numbers.clip(0)})
        return result.copy(data=result.where(self.numbers >= 0).data) if pad else result

    def join(self, variable: xr.Variable) -> xr.Variable:
        """Undo `cut`, for the rows of the slices that are selected."""
        places = zip(self.numbers.dims, self._places(), strict=True)
        return variable.isel({dim: xr.Variable([self.dim], at) for dim, at in places}, missing_dims="ignore")

    def as_table(self, array: xr.DataArray) -> xr.DataArray:
        """Join an array, and give it the table's labels."""
        rows, own = self.numbers.values[self._places()], self.coords
        own = own if len(rows) == own.sizes.get(self.dim, len(rows)) else own.isel({self.dim: rows})
        others = {name: each for name, each in array.coords.variables.items() if name not in own.coords}
        kept = {name: each for name, each in others.items() if not set(each.dims) & {self.by, self.slot}}
        table = xr.DataArray(self.join(array.variable), kept, name=array.name).assign_coords(own.coords)
        table.encoding = array.encoding
        return table

    def _places(self) -> tuple[np.ndarray, ...]:
        numbers, first = np.unique(self.numbers.values, return_index=True)
        return np.unravel_index(first[numbers >= 0], self.numbers.shape)

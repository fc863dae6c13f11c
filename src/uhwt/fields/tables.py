"""The rows of a long table as slices: side by side, and padded to the length of the longest."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from uhwt.io.limits import require_memory
from uhwt.io.times.labels import as_text
from uhwt.names import Portable


@dataclass(frozen=True)
class SlicedTable(Portable):
    """Which row of the table stands at each place of each slice."""

    numbers: xr.Variable  # along `slice_dims` and `slot`; -1 is padding
    dim: Hashable  # of the table
    by: Hashable  # what messages call the columns that it was cut by
    coords: xr.Dataset  # the table's own, along `dim`
    # Each dimension that stands for several columns, with their names.
    merged: tuple[tuple[Hashable, tuple[Hashable, ...]], ...] = ()

    @classmethod
    def of(
        cls,
        slice_of: Mapping[Hashable, np.ndarray],
        sizes: Mapping[Any, int],
        dim: Hashable,
        coords: xr.Coordinates,
        merged: Mapping[Hashable, tuple[Hashable, ...]],
    ) -> Self:
        """Lay out rows, given the number of each one's slice along each dimension."""
        shape = [sizes[each] for each in slice_of]
        names = [name for each in slice_of for name in merged.get(each, [each])]
        by = names[0] if len(names) == 1 else " and ".join(map(str, names))
        flat = np.ravel_multi_index(tuple(slice_of.values()), shape)
        advice = "Its slices differ too much in size. Fit the largest apart."
        longest = int(np.unique(flat, return_counts=True)[1].max())
        require_memory(40 * math.prod(shape) * longest, f"Cutting the table into slices by {by!r}", advice)
        counts, numbers = (
            np.bincount(flat, minlength=math.prod(shape)),
            np.full((math.prod(shape), longest), -1),
        )
        numbers[np.arange(longest) < counts[:, None]] = np.argsort(flat, kind="stable")
        kept = coords.to_dataset().drop_vars([name for name in coords if dim not in coords[name].dims])
        laid_out = xr.Variable((*slice_of, f"{dim} in {by}"), numbers.reshape(*shape, longest))
        return cls(laid_out, dim, by, kept, tuple(merged.items()))

    @property
    def slice_dims(self) -> tuple[Hashable, ...]:
        """The dimensions of the slices, less those along which one has been selected."""
        return self.numbers.dims[:-1]

    @property
    def slice_of(self) -> dict[Hashable, np.ndarray]:
        """The number of each row's slice, along each dimension."""
        return dict(zip(self.slice_dims, self._places(), strict=False))

    def typed(self, dim: Hashable) -> dict[Any, int]:
        """Return the slice of each label, as the table's own column has it."""
        if dim not in self.slice_dims or dim not in self.coords or dim in dict(self.merged):
            return {}
        labels = as_text(self.coords[dim].values[self.numbers.values[self._places()]])
        return dict(zip(labels.tolist(), self.slice_of[dim].tolist(), strict=True))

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
        kept = {name: each for name, each in others.items() if not set(each.dims) & set(self.numbers.dims)}
        table = xr.DataArray(self.join(array.variable), kept, name=array.name).assign_coords(own.coords)
        table.encoding = array.encoding
        return table

    def _places(self) -> tuple[np.ndarray, ...]:
        numbers, first = np.unique(self.numbers.values, return_index=True)
        return np.unravel_index(first[numbers >= 0], self.numbers.shape)

"""First-order conservative regridding, for every front end.

With o_ij the area that the new cell i shares with the old cell j, and ρ_j the old cell's stated area over its extent,

    new_i = Σ_j o_ij ρ_j z_j / Σ_j o_ij ρ_j,

where both sums run over the cells that have a value. So a constant stays constant, and the integral is kept over the
area that has data. A direction is that of the mean unit vector, and a class is the one with the largest share.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from uhwt.fields.cells import checked_areas, describe_folded, stated_area
from uhwt.fields.field import Field
from uhwt.io.limits import require_memory
from uhwt.lazy.blocks import blockwise
from uhwt.messages import option, warn
from uhwt.models import Classes, Directions, Numbers
from uhwt.overlaps import CellSet
from uhwt.threads import chunks

_ROUNDING = (
    1e-6  # of a coverage: a cell that is half land has half, even if its bounds are in single precision
)
_BATCH_NUMBERS = 2**22  # so many values are in double precision at a time


def weighted_means(kind: Numbers, weights: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Return the mean of each column of values for each row of weights. Gaps are left out, and none gives NaN."""
    is_known = ~np.isnan(values)
    totals = weights @ is_known.astype(float)
    if isinstance(kind, Classes):  # one class at a time, since all together could fill the memory
        means, most = np.full(totals.shape, np.nan), np.zeros(totals.shape)
        for label in kind.labels:
            share = weights @ (values == label).astype(float)
            is_more = share > most * (1 + 1e-12)  # a tie goes to the lower class, whatever the rounding
            means[is_more], most[is_more] = label, share[is_more]
        return means
    parts = kind.components(xr.Variable(("cell", "column"), values))
    sums = [weights @ np.where(is_known, each.values, 0.0) for each in parts]
    totals[totals == 0] = np.nan
    if isinstance(kind, Directions):
        return kind.of_radians(np.arctan2(sums[1] / totals, sums[0] / totals))
    return sums[0] / totals


def check_coverage(min_coverage: Any) -> None:
    if isinstance(min_coverage, bool) or not (
        isinstance(min_coverage, Real) and 0 <= float(min_coverage) <= 1
    ):
        raise ValueError(f"{option('min_coverage')} must be a share from 0 to 1, not {min_coverage!r}.")


def regrid(field: Field, old: CellSet, target: Field, new: CellSet, min_coverage: float) -> xr.Variable:
    """Return the field along its slices and the dimensions of the `target`, given the cells of both."""
    sizes, slices = target.positions.sizes, {dim: field.values.sizes[dim] for dim in field.slice_dims}
    if not field.is_lazy:
        n_bytes = math.prod((sizes | slices).values()) * field.values.dtype.itemsize
        require_memory(n_bytes, f"Regridding {field.label}", "Select fewer slices, or chunk them with dask.")
    shares = old.shares_in(new)
    if not shares.nnz:
        raise ValueError(f"No cell of the target overlaps one of {field.label}. Check the positions of both.")
    if new.folded.any():
        warn(f"{describe_folded(target, new, 'the target')} They give NaN. Correct the corners.")
    least = np.where(new.folded, np.inf, (min_coverage - _ROUNDING) * new.extents)
    fault = describe_folded(field, old, field.label) if old.folded.any() else ""
    weights = _Overlaps(shares, old.extents / old.copies, old.areas(), old.copies, least, old.folded, fault)
    area = stated_area(field)
    variables = [
        field.values.variable,
        *([] if area is None else [area if field.is_lazy else area.compute()]),
    ]
    # The new dimensions may have the names of the old.
    apart: dict[Hashable, int] = {f"new {dim}": size for dim, size in sizes.items()}
    apply = _Regridder(
        weights, field.kind, field.label, field.slice_dims, field.positions.sizes, tuple(sizes.values())
    )
    result = blockwise(apply, variables, [*slices, *apart], field.values.dtype, "uhwt-regrid", apart)
    return xr.Variable([*slices, *sizes], result.data)


@dataclass(frozen=True, eq=False)
class _Overlaps:
    shares: sparse.csr_array  # of each old cell, along the columns, in each new one
    extents: np.ndarray  # of the old cells, shared among their `copies`
    areas: np.ndarray
    copies: np.ndarray | float
    least: np.ndarray  # the area of each new cell that must have data
    folded: np.ndarray
    fault: str


@dataclass(frozen=True, eq=False)
class _Regridder:
    """Regrids some slices. All the blocks of a lazy field share the one set of weights."""

    weights: _Overlaps
    kind: Numbers
    label: str
    slice_dims: tuple[Hashable, ...]
    sizes: Mapping[Hashable, int]
    new_shape: tuple[int, ...]

    def __call__(self, values: xr.Variable, stated: xr.Variable | None = None) -> np.ndarray:
        own, slices = self.weights, {dim: values.sizes[dim] for dim in self.slice_dims}
        table = values.transpose(*slices, *self.sizes).values.reshape(-1, len(own.areas))
        results = np.empty((len(table), len(own.least)), values.dtype)
        is_shared = stated is None or not set(stated.dims) & set(slices)
        areas = own.areas[None]
        if stated is not None:
            spread = stated.set_dims({**({} if is_shared else slices), **self.sizes}).values
            areas = checked_areas(spread.reshape(-1, len(own.areas)), self.label) / own.copies
        step = max(1, _BATCH_NUMBERS // max(own.shares.shape)) if is_shared else 1
        for rows in chunks(len(table), step):
            area = areas[0 if is_shared else rows.start]
            columns = np.where(area[:, None] > 0, table[rows].T, np.nan)
            if not np.isnan(columns[own.folded]).all():
                raise ValueError(f"{own.fault} Correct the corners, or make those cells gaps.")
            is_covered = own.shares @ (own.extents[:, None] * ~np.isnan(columns)) >= own.least[:, None]
            shares = own.shares
            weights = sparse.csr_array(
                (shares.data * area[shares.indices], shares.indices, shares.indptr), shares.shape
            )
            means = weighted_means(self.kind, weights, columns)
            results[rows] = np.where(is_covered, means, np.nan).T
        return results.reshape(*slices.values(), *self.new_shape)

"""Running one function on whole arrays, or block by block where they are dask arrays."""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from uhwt.lazy.interrupts import watch_local_schedulers, while_wanted
from uhwt.names import portable


def require_dask() -> None:
    """Raise an ``ImportError`` that says how to get dask, if it is absent."""
    try:
        import dask.array  # noqa: F401
    except ImportError as error:
        raise ImportError("Lazy results need dask: pip install 'uhwt[dask]'.") from error


def blockwise(
    function: Callable[..., np.ndarray],
    variables: Sequence[xr.Variable],
    dims: Sequence[Hashable],
    dtype: DTypeLike,
    name: str,
    new_sizes: Mapping[Hashable, int] | None = None,
) -> xr.Variable:
    """Call ``function(*variables)`` now, or lazily on matching blocks if any variable is chunked.

    The function returns an array along `dims`. It sees the whole of any dimension that is not among them.
    `new_sizes` gives the lengths of dimensions that it adds, and `name` labels its tasks.
    """
    if all(variable.chunks is None for variable in variables):
        return xr.Variable(dims, function(*variables))

    import dask.array

    watch_local_schedulers()
    arguments: list[Any] = []
    for variable in variables:
        whole = {dim: -1 for dim, sizes in variable.chunksizes.items() if dim not in dims and len(sizes) > 1}
        # Chunking lazy objects again would compute one, for xarray to see whether it is a date.
        chunked = variable.chunk(whole) if whole or variable.chunks is None else variable
        arguments += [chunked.data, variable.dims]
    with warnings.catch_warnings():
        # A grid has far more blocks than either of its axes, as it should.
        warnings.filterwarnings("ignore", "Increasing number of chunks")
        lazy = dask.array.blockwise(
            partial(_with_labels, function, [variable.dims for variable in variables]),
            tuple(dims),
            *arguments,
            new_axes=dict(new_sizes or {}),
            concatenate=True,
            meta=np.empty((0,) * len(dims), dtype),
            token=name,
        )
    return xr.Variable(dims, lazy)


def one_per_chunk(objects: xr.Variable) -> xr.Variable:
    """Make an array of large objects lazy, so that a task is sent only the one that it needs."""
    import dask.array

    if objects.chunks is not None:
        return objects
    # name=False spares dask from hashing every object.
    return xr.Variable(objects.dims, dask.array.from_array(objects.data, chunks=1, name=False))


@portable
def _with_labels(
    function: Callable[..., np.ndarray], dims: list[tuple[Hashable, ...]], *blocks: Any
) -> np.ndarray:
    variables = [xr.Variable(names, np.asarray(block)) for names, block in zip(dims, blocks, strict=True)]
    with while_wanted():
        return function(*variables)

"""Reading a lazy array twice, in place of keeping it.

dask computes a chunk once, as early as it can, and keeps it until its last use. A series is read to be learned, and
then filled, so all of it would wait in memory. dask's own `graph_manipulation` is meant for this, but loses the
dependencies of sliced and joined arrays.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import xarray as xr

from uhwt.names import portable


def read_again(variable: xr.Variable, after: Sequence[xr.Variable] = ()) -> xr.Variable:
    """Return the same values from tasks of their own, which start only `after` some lazy variables are computed."""
    # A cluster's peer-to-peer rechunking knows its tasks by name.
    if variable.chunks is None or any("p2p" in str(layer) for layer in variable.data.dask.layers):
        return variable
    import dask.array
    from dask.core import flatten, get_dependencies, istask
    from dask.highlevelgraph import HighLevelGraph

    array, earlier = variable.data, [each.data for each in after]
    token = dask.base.tokenize(array.name, [each.name for each in earlier])
    results = set(flatten(array.__dask_keys__()))
    graph = dict(array.__dask_optimize__(array.dask, list(results)))
    needs = {key: list(get_dependencies(graph, key)) for key in graph}
    names = {key: _renamed(key, token) for key, node in graph.items() if istask(node) or needs[key]}
    if not results <= set(names):  # the values are in memory already
        return variable
    tasks = {key: node for key, node in graph.items() if key not in names}
    tasks[signal := f"uhwt-wait-{token}"] = len, list(flatten([each.__dask_keys__() for each in earlier]))
    for key, name in names.items():
        waits = [] if any(need in names for need in needs[key]) else [signal]
        inputs = (names.get(need, need) for need in needs[key])
        tasks[name] = partial(_run_task, key, graph[key], needs[key]), *inputs, *waits
    whole = HighLevelGraph.from_collections(layer := f"{array.name}-{token}", tasks, earlier)
    again: Any = dask.array.Array(whole, layer, array.chunks, meta=array)
    return variable.copy(data=again)


def _renamed(key: Any, token: str) -> Any:
    return (f"{key[0]}-{token}", *key[1:]) if isinstance(key, tuple) else f"{key}-{token}"


@portable
def _run_task(key: Any, task: Any, needs: list[Any], *values: Any) -> Any:
    from dask.core import get, literal

    given = {need: (literal(value),) for need, value in zip(needs, values, strict=False)}
    return get({key: task} | given, [key])[0]

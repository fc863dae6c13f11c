"""A mesh's topology: where its variables lie, and which nodes make each face or edge."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.io.cf.links import is_topology, link_text, named_by
from uhwt.messages import warn

_MOST_CORNERS = 12  # of a model's face; a longer axis of a table is that of the faces
_CLEARLY_SHORTER = 0.75  # Numbering that is off by one makes edges longer than this allows.


class Topology(NamedTuple):
    """The variable of a dataset that describes one mesh. A location is "node", "edge" or "face"."""

    dataset: xr.Dataset
    name: Hashable

    @property
    def variable(self) -> xr.Variable:
        return self.dataset.variables[self.name]

    def named(self, key: str) -> list[str]:
        """Return the variables that an attribute names, and that are present."""
        return [name for name in named_by(self.variable, key) if name in self.dataset.variables]

    def table(self, location: str) -> xr.DataArray | None:
        """Return the nodes of the edges or faces, with a row for each."""
        names = self.named(f"{location}_node_connectivity")
        if not names or (table := self.dataset[names[0]]).ndim != 2:
            return None
        # The attribute is required only if the corners come first, and is often left out even then.
        others = self.dataset.variables.values()
        stated = [self.variable.attrs.get(f"{location}_dimension")]
        stated += [dim for each in others if each.attrs.get("location") == location for dim in each.dims]
        stated += [dim for name in self.named(f"{location}_coordinates") for dim in self.dataset[name].dims]
        if (dim := next((dim for dim in stated if dim in table.dims), None)) is not None:
            return table.transpose(dim, ...)
        most = 2 if location == "edge" else _MOST_CORNERS
        return table.T if table.shape[0] <= most < table.shape[1] else table

    def dim(self, location: str) -> Hashable | None:
        """Return the dimension of a location, if the mesh has it."""
        if location == "node":
            return next(
                (dim for name in self.named("node_coordinates") for dim in self.dataset[name].dims), None
            )
        return None if (table := self.table(location)) is None else table.dims[0]

    def corners(self, location: str, nodes: np.ndarray) -> np.ndarray:
        """Return the nodes of each element, as `from_zero` does."""
        if (table := self.table(location)) is None:
            return np.arange(len(nodes))[:, None]
        return from_zero(table, nodes, is_ugrid=True, least=2 if location == "edge" else 3)


class Location(NamedTuple):
    """Where a variable lies on a mesh: along `dim`, on all the elements of a kind or on the `chosen`."""

    topology: Topology
    kind: str
    dim: Hashable
    chosen: np.ndarray | slice = slice(None)


def topologies(dataset: xr.Dataset) -> list[Topology]:
    return [Topology(dataset, name) for name, found in dataset.variables.items() if is_topology(found)]


def locate(dataset: xr.Dataset, name: Hashable) -> Location | None:
    """Go by the dimensions, since arithmetic loses the attributes ``mesh`` and ``location``, and xugrid writes none."""
    field = dataset.variables[name]
    subset = dataset.variables.get(link_text(field, "location_index_set"))
    for topology in sorted(topologies(dataset), key=lambda each: each.name != link_text(field, "mesh")):
        if subset is not None and subset.ndim == 1 and link_text(subset, "mesh") == topology.name:
            chosen = subset.values.astype(int) - int(subset.attrs.get("start_index", 0))
            kind = str(subset.attrs.get("location"))
            if chosen.min() < 0 or chosen.max() >= dataset.sizes.get(topology.dim(kind), 0):
                raise ValueError(f"The location_index_set of {name!r} names a {kind} that the mesh lacks.")
            return Location(topology, kind, subset.dims[0], chosen)
        for kind in ("face", "edge", "node"):
            if (dim := topology.dim(kind)) in field.dims:
                return Location(topology, kind, dim)
    return None


def describe(table: xr.DataArray) -> str:
    return f"The connectivity {table.name!r}" if table.name else "The connectivity"


def node_numbers(table: xr.DataArray) -> np.ndarray:
    """Return floats, with NaN for the padding: a fill value, or a negative number."""
    numbers = table.values.astype(float)
    fills = [table.attrs.get(key, np.nan) for key in ("_FillValue", "missing_value")]
    numbers[(numbers < 0) | np.isin(numbers, fills)] = np.nan
    if np.isnan(numbers).all() or (np.nan_to_num(numbers) % 1).any():
        raise ValueError(
            f"{describe(table)} must hold the whole numbers of nodes. Name another, or correct it."
        )
    return numbers


def from_zero(table: xr.DataArray, nodes: np.ndarray, is_ugrid: bool, least: int = 3) -> np.ndarray:
    """Return rows of nodes from 0, in which a shorter one repeats its last. Counted from 1, a 0 is padding."""
    numbers, start = node_numbers(table), table.attrs.get("start_index")
    low, high, count = int(np.nanmin(numbers)), int(np.nanmax(numbers)), len(nodes)
    if start is None and low > 0 and high < count:  # Both are possible, and the wrong one has long edges.
        lengths = [_typical_edge(nodes, numbers - first) for first in (0, 1)]
        is_clear = min(lengths) < _CLEARLY_SHORTER * max(lengths)
        start = 0 if is_ugrid else int(np.argmin(lengths))
        if (is_clear and lengths[1] < lengths[0]) if is_ugrid else not is_clear:
            warn(
                f"{describe(table)} has no start_index, and is taken to count from {start}. "
                f"If it counts from {1 - start}, give it that attribute."
            )
    start = int(high >= count if start is None else start)
    is_node, is_beyond = numbers >= start, (numbers >= count + start).any(axis=1)
    is_wrong = is_beyond | ~is_node[:, :least].all(axis=1) | (numbers.shape[1] < least)
    if is_wrong.any():
        # One wild number must not make all the faces with a 0 look wrong.
        row = (is_beyond if is_beyond.any() else is_wrong).argmax()
        needs, element = ("a face needs three", "Face") if least == 3 else ("an edge needs two", "Edge")
        raise ValueError(
            f"{describe(table)} is out of range: its numbers run from {low:,} to {high:,}, but the {count:,} nodes are "
            f"0 to {count - 1:,} or 1 to {count:,}, and {needs}. {element} {row:,} has "
            f"{', '.join(f'{each:.0f}' for each in np.nan_to_num(numbers[row], nan=-1))}."
        )
    return pd.DataFrame(np.where(is_node, numbers - start, np.nan)).ffill(axis=1).to_numpy(int)


def is_distinct(corners: np.ndarray) -> np.ndarray:
    """Flag the corners that are no padding, and do not close a ring by repeating the first."""
    is_new = (np.diff(corners, axis=1) != 0) & (corners[:, 1:] != corners[:, :1])
    return np.column_stack([np.ones(len(corners), bool), is_new])


def _typical_edge(nodes: np.ndarray, numbers: np.ndarray) -> float:
    corners = nodes[np.nan_to_num(numbers[:, :3]).astype(int)]
    return float(np.nanmean(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)))

"""A lone tree with the data that each node held, which its wavelets are made from."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from uhwt.domains.base import Domain
from uhwt.domains.geography import LAT_ATTRS, LON_ATTRS, lon_lat
from uhwt.domains.plane import Plane
from uhwt.domains.sphere import Sphere
from uhwt.io.models.records import Record
from uhwt.kernels.trees.coefficients import add_upwards
from uhwt.kernels.trees.nodes import LEAF, Nodes, find_leaves
from uhwt.trees import wavelets
from uhwt.trees.ensemble import TreeEnsemble
from uhwt.trees.greedy import Placed
from uhwt.trees.outlines import areas_and_centroids


@dataclass(frozen=True)
class WeightedTree(Record):
    """A tree, and the training weight and the number of observations in each of its nodes."""

    tree: TreeEnsemble
    weight: np.ndarray
    count: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray, nodes: Nodes, weight: np.ndarray, sample: Placed) -> "WeightedTree":
        count = np.bincount(find_leaves(nodes, sample.columns, sample.cell), minlength=len(weight)).astype(
            float
        )
        add_upwards(nodes, count.reshape(-1, 1), np.ones(len(weight)))
        return cls(TreeEnsemble.of(keys, [nodes]), weight, count.astype(np.int64))

    @property
    def n_leaves(self) -> int:
        """The number of leaves with data."""
        return int(np.count_nonzero(self.weight[self.tree.rule == LEAF]))

    def with_atoms(self, is_kept: np.ndarray) -> "WeightedTree":
        """Return the sum of some of the wavelets."""
        nodes, source = wavelets.with_atoms(self.tree[0], self.weight, is_kept)
        return WeightedTree(TreeEnsemble.of(self.tree.keys, [nodes]), self.weight[source], self.count[source])

    def describe(self, domain: Domain, n_features: int, is_quartered: bool) -> xr.Dataset:
        """Return what `UHTreeRegressor.wavelets` documents."""
        nodes = self.tree[0]
        cells = wavelets.supports(nodes, self.weight)
        level, parent = wavelets.levels_and_parents(nodes, self.weight, is_quartered)
        area, centre = (each[cells] for each in areas_and_centroids(self.tree, domain, n_features))
        columns = {"coefficient": wavelets.coefficients(nodes, self.weight), "level": level, "parent": parent}
        columns |= {"n_samples": self.count[cells], "area": area * domain.unit**2}
        table = xr.Dataset({name: ("wavelet", column) for name, column in columns.items()})
        table.coords["wavelet"] = np.arange(len(cells))
        if isinstance(domain, Sphere):
            centre[np.linalg.norm(centre, axis=1) < 1e-9] = 1, 0, 0  # any point is the whole sphere's centre
            lon, lat = lon_lat(centre := centre / np.linalg.norm(centre, axis=1, keepdims=True))
            table["lon"] = "wavelet", lon, LON_ATTRS
            table["lat"] = "wavelet", lat, LAT_ATTRS
            table["area"].attrs["units"] = "sr"
            centre = np.column_stack([lon, lat]) if domain.coords == "lonlat" else centre
        elif domain.origin.any() or domain.unit != 1:
            centre = centre * domain.unit + domain.origin
        centre = centre[:, :2] if isinstance(domain, Plane) else centre
        return table.assign(centre=(("wavelet", "axis"), centre))

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        self.tree.check(domain, n_axes, n_columns)
        self.expect("weight", (len(self.tree[0].rule),), least=0)
        self.expect("count", self.weight.shape, least=0, dtype=np.int64)

"""A network of line segments, along which distance runs."""

from typing import Any

import numpy as np

from uhwt.domains.meshes import read_simplices
from uhwt.domains.simplicial import SimplicialDomain, in_canonical_order


class Polylines(SimplicialDomain):
    """The lines and polylines of a pyvista dataset, joined where they share a point or one ends on another."""

    n_dimensions, noun, parts = 1, "network", "segments"
    nodes_across = np.inf  # a path along the segments is exact
    # A chord says little of the way along a winding line, so here the distances to landmarks outweigh it.
    landmark_weight = 4.0
    splits = ("adapt", "balance", "adapt_vertex", "frechet")

    def __init__(self, mesh: Any, *, max_distance: float | None = None) -> None:
        self._set_up(*in_canonical_order(*read_simplices(mesh, 1)), max_distance)

    def _border(self) -> np.ndarray:
        return np.bincount(self._faces.ravel()) == 1

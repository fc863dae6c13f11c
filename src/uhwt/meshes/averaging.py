"""Where area means are taken on a mesh."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from uhwt.domains.meshes import dimension_of
from uhwt.fields.field import Field
from uhwt.io.regions import REGION
from uhwt.meshes.arrays import read_region
from uhwt.results.means import Layout
from uhwt.results.prediction import Target


class MeshAveraging:
    """A `means.AreaCells` for the whole mesh, one mask or a dict of masks. The values may be the mesh's own."""

    def __init__(self, field: Field, where: Target, is_own: bool, region: Any) -> None:
        masks, positions = list(region.values()) if isinstance(region, Mapping) else [region], where.positions
        if not masks:
            raise ValueError("region= is empty. Give at least one mask.")
        self.labels = xr.Coordinates({REGION: list(region)} if isinstance(region, Mapping) else {})
        whole = ("the points", "the lines", "the surface", "the volume")[dimension_of(positions.dataset)]
        self.extent = whole if region is None else "the region"
        weights = (
            None if each is None else read_region(positions.dataset, each, positions.dims[0])
            for each in masks
        )
        self._areas = sparse.csr_array(np.array([positions.areas(each) for each in weights]))
        self._field, self._unobserved = (
            field if is_own else None,
            Field.unobserved(positions, where.covariates),
        )

    def __call__(self, index: Mapping[Hashable, int]) -> Layout:
        return Layout([self._field.isel(index) if self._field else self._unobserved], self._areas)

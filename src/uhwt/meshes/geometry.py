"""Which domain a pyvista dataset is."""

from typing import Any

import numpy as np
import pyvista as pv

from uhwt.domains.cloud import Cloud
from uhwt.domains.meshes import Simplices, as_simplices, dimension_of
from uhwt.domains.polylines import Polylines
from uhwt.domains.simplicial import SimplicialDomain
from uhwt.domains.surface import Surface
from uhwt.domains.volume import Volume
from uhwt.messages import option

Geometry = SimplicialDomain | Cloud

_OF_DIMENSION: dict[int, Any] = {1: Polylines, 2: Surface, 3: Volume}


def simplices_of(mesh: pv.DataSet) -> Simplices | None:
    """Cut the cells of the highest dimension into simplices. A point cloud has none, and a solid box needs none."""
    n_dimensions = dimension_of(mesh)
    is_box = n_dimensions == 3 and isinstance(mesh, pv.Grid) and not mesh.HasAnyBlankCells()
    return None if is_box or not n_dimensions else as_simplices(mesh, n_dimensions)


def geometry_of(
    mesh: pv.DataSet, simplices: Simplices | None, max_distance: float | None = None, sensors: Any = None
) -> Geometry:
    """Return the domain of a mesh's simplices, or else its box. That of a point cloud holds any `sensors` too."""
    if simplices:
        return _OF_DIMENSION[simplices.faces.shape[1] - 1](simplices, max_distance=max_distance)
    if n_dimensions := dimension_of(mesh):
        return Cloud.around(np.array(mesh.points, np.float64), n_dimensions, max_distance)
    if max_distance is not None:
        raise ValueError(
            f"A point cloud has no cells for {option('max_distance')} to be measured from. Leave it out."
        )
    return Cloud.around(
        np.vstack([each.points for each in (mesh, sensors) if each is not None], dtype=float), 0, np.inf
    )

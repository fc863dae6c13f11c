"""The cells of a mesh on the globe or on a plane, for conservative regridding."""

from typing import Any

import numpy as np
import pyvista as pv

from uhwt.domains.geography import lon_lat, unit_vectors
from uhwt.domains.meshes import triangulate
from uhwt.fields.field import Field, with_constraints
from uhwt.fields.positions import ListedPositions
from uhwt.io.mesh_systems import MeshSystem
from uhwt.io.systems import to_degrees
from uhwt.meshes.arrays import arrays_of, read_region, read_scalars
from uhwt.options import FitOptions
from uhwt.overlaps import CellSet
from uhwt.overlaps.duals import as_polygons, median_dual


def mesh_cells(mesh: pv.DataSet, association: str, argument: str, crs: Any = None) -> tuple[Field, CellSet]:
    """Return a field with no values on the mesh's points or cells, and their shapes.

    A mesh that is no part of a sphere about the origin is seen from above, along z. Its x and y are in any `crs`.
    """
    arrays_of(mesh, association, argument)
    points, faces, cell = triangulate(mesh)
    curved = MeshSystem.of(mesh, faces).curved
    if curved:
        points = points / np.linalg.norm(points, axis=1, keepdims=True).clip(np.finfo(float).tiny)
    elif crs is not None:
        points, curved = unit_vectors(*to_degrees(points[:, 0], points[:, 1], crs)), True
    if association == "point":
        centres, cells = points, median_dual(points, faces, curved)
    else:
        centres = np.column_stack(
            [np.bincount(cell, axis[faces].mean(axis=1), mesh.n_cells) for axis in points.T]
        )
        centres /= np.bincount(cell, minlength=mesh.n_cells).clip(1)[:, None]
        cells = CellSet(as_polygons(points[faces], curved), mesh.n_cells, cell)
    if not curved and np.ptp(points[:, 2]) and cells.folded.any():
        raise ValueError(
            "The mesh is no part of a sphere about the origin, and seen from above its cells fold over. "
            "Centre a globe on the origin. Between other surfaces, use interpolate(), which does not keep integrals."
        )
    flat = np.column_stack(lon_lat(centres)) if curved else centres[:, :2]
    return Field.unobserved(ListedPositions((association,), flat), {}), cells


def read_cells(mesh: pv.DataSet, scalars: Any, preference: str, options: FitOptions) -> tuple[Field, CellSet]:
    """Return an array of a mesh as a field, with gaps outside any mask, and its cells."""
    values = read_scalars(mesh, scalars, preference, options.missing_value)
    empty, cells = mesh_cells(mesh, association := str(values.dims[0]), "preference")
    if options.mask is not None:
        if (mask := read_region(mesh, options.mask, association)).dims != (association,):
            raise ValueError(f"mask= must be a {association} array, as {values.name!r} is.")
        values = values.where(mask > 0)
    return with_constraints(Field(values, empty.positions, {}), options), cells

"""Carrying a surface's arrays over to other faces on it."""

import copy
from collections.abc import Callable

import numpy as np
import pyvista as pv
from scipy import sparse

from uhwt.domains.meshes import triangulate
from uhwt.domains.simplex import barycentric
from uhwt.domains.snapping import Snapper
from uhwt.fields.kinds import read_kind
from uhwt.mesh_files.edges import normals_of
from uhwt.mesh_files.flow.contents import OPEN_BOUNDARY
from uhwt.mesh_files.notes import ATTRIBUTES, notes_of
from uhwt.meshes.arrays import read_scalars

_WHOLE = 1 - 1e-7  # a point with this share of a corner is that corner


def interpolator(mesh: pv.DataSet) -> Callable[[np.ndarray], tuple[sparse.csr_array, np.ndarray]]:
    """Return a function of points on a surface, which gives the weights of its own points there, and its cells."""
    points, faces, cell = triangulate(mesh)
    centred = points - (origin := points[faces[:, 0]].mean(axis=0))
    usable = np.flatnonzero(normals_of(centred, faces).any(axis=1))
    snapper, face_at = (
        Snapper(centred, faces, centred[faces].reshape(-1, 9), usable),
        np.zeros(len(points), int),
    )
    face_at[faces[usable]] = usable[:, None]
    # A point on a vertex gets that one's number, after the faces'.
    numbers = np.append(np.arange(len(faces)), face_at)

    def read_off(position: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        snapped, face = snapper.snap(position - origin, np.inf)
        shares = barycentric(centred[own := faces[numbers[face]]], snapped)
        shares = np.where(shares.max(axis=1, keepdims=True) > _WHOLE, shares.round(), shares)
        rows = np.arange(len(own)).repeat(3)
        weights = sparse.csr_array((shares.ravel(), (rows, own.ravel())), (len(own), len(points)))
        weights.eliminate_zeros()  # or a gap would spread to the vertices beside it
        return weights, cell[numbers[face]]

    return read_off


def carry_arrays(old: pv.DataSet, new: pv.PolyData) -> None:
    """Add the arrays that the new mesh lacks. Whole numbers, text, directions and classes take the nearest value."""
    of_points = [name for name in old.point_data if name not in new.point_data]
    of_cells = [name for name in old.cell_data if name not in (*new.cell_data, new.active_scalars_name)]
    # The user's dict is among these, with the reference system and what files said.
    for name in old.field_data:
        new.field_data[name] = copy.copy(old.field_data[name])
    if not (of_points or of_cells):
        return
    read_off, points = interpolator(old), np.asarray(new.points)
    weights, cell = read_off(points)[0], read_off(np.asarray(new.cell_centers().points))[1]
    for name in of_points:
        values = np.asarray(old.point_data[name])
        if values.dtype.kind == "f" and _are_numbers(old, name):
            carried = (weights @ values).astype(values.dtype)
        elif name == OPEN_BOUNDARY:  # An edge is open only if both its ends are.
            carried = (weights @ values > _WHOLE).astype(values.dtype)
        else:
            carried = values[weights.argmax(axis=1)]
        new.point_data.set_array(carried, name)
    for name in of_cells:
        new.cell_data.set_array(np.asarray(old.cell_data[name])[cell], name)


def _are_numbers(mesh: pv.DataSet, name: str) -> bool:
    return (
        name not in notes_of(mesh, ATTRIBUTES) or read_kind(read_scalars(mesh, name), None).name == "number"
    )

"""Refining a surface until it carries the values of an array."""

from numbers import Real
from typing import Any

import numpy as np
import pyvista as pv

from uhwt.domains.containing import Locator
from uhwt.domains.samples import locate
from uhwt.domains.surface import Surface
from uhwt.mesh_files.edges import border_of, normals_of
from uhwt.meshes.arrays import read_scalars
from uhwt.meshes.carrying import carry_arrays, interpolator
from uhwt.meshes.filters import MeshFilter
from uhwt.refinement.areas import Area
from uhwt.refinement.covering import Cover, cover
from uhwt.refinement.goal import Goal, require_numbers
from uhwt.refinement.meshing import Table, refined_mesh
from uhwt.refinement.sizes import SizeField, Sizes
from uhwt.refinement.triangulations import BaseMesh, without_unused

_ROUNDING = 1e-6  # of a flat mesh's extent, which single precision keeps


def refine(
    mesh: pv.DataSet, source: Any, scalars: str | None, goal: Goal, max_distance: float | None, **reading: Any
) -> pv.PolyData:
    """Return what ``mesh.uhwt.refine`` documents."""
    call = MeshFilter(mesh, source, scalars, **reading)
    field = call.read_field("point", max_distance)[0]
    require_numbers(field.kind.name, field.label)
    field.require_values(in_every_slice=True)
    surface, count = field.positions.surface, len(field.values)
    weight = field.every_weight.where(field.usable, 0).transpose(*field.values.dims).values.reshape(count, -1)
    rows, values = weight.any(axis=1), field.values.values.reshape(count, -1).astype(np.float64)
    points = locate(surface, field.positions.position[rows], None)
    table = Table(points.position + surface.origin, values[rows], weight[rows].astype(np.float64))
    sizes, (base, number) = Sizes.of(goal, False, _read_sizes(mesh, goal.size)), _own_base(surface)
    if sizes and not np.ptp(base.vertices[:, 2]):
        refined = refined_mesh(cover(_area_of(base), False, sizes, goal), table, goal, sizes, call.name)
        refined = refined.flip_faces() if normals_of(base.vertices, base.faces)[:, 2].sum() < 0 else refined
    else:
        table = table._replace(face=number[surface.face_under(points)])
        refined = refined_mesh(Cover(base), table, goal, sizes, call.name)
    carry_arrays(mesh, refined)
    return refined


def _own_base(surface: Surface) -> tuple[BaseMesh, np.ndarray]:
    """Return a surface's triangles, but for those with a repeated corner; and the new number of each."""
    vertices, faces = surface.triangles()
    is_proper = (faces != np.roll(faces, 1, axis=1)).all(axis=1)
    return without_unused(BaseMesh(vertices, faces[is_proper], False, len(vertices), True)), np.cumsum(
        is_proper
    ) - 1


def _area_of(base: BaseMesh) -> Area:
    """The edges of a flat surface are no part of its shape, so with sizes only its border stays."""
    segments, find = base.vertices[border_of(base.faces)], Locator(*base[:3])
    slack = _ROUNDING * np.ptp(base.vertices, axis=0).max()
    return Area(segments, np.zeros(len(segments), bool), lambda points: find(points)[0] >= 0, slack)


def _read_sizes(mesh: pv.DataSet, size: Any) -> SizeField | None:
    if size is None or isinstance(size, Real):
        return SizeField.uniform(size, False)
    if not isinstance(size, str):
        raise TypeError(
            f"On a mesh, size= takes a number or the name of a point array, not a {type(size).__name__}."
        )
    lengths = read_scalars(mesh, size)
    if lengths.dims != ("point",) or not (lengths > 0).all():
        raise ValueError(f"size={size!r} must be a point array with one length above 0 at each point.")
    nodes, read_off = np.array(mesh.points, float), interpolator(mesh)
    return SizeField(lambda points: read_off(points)[0] @ lengths.values, nodes, lengths.values)

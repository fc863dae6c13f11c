"""Refining a surface until it carries the values of an array."""

from typing import Any

import numpy as np
import pyvista as pv

from uhwt.domains.samples import locate
from uhwt.meshes.filters import MeshFilter
from uhwt.refinement.bases import on_surface
from uhwt.refinement.meshing import Goal, refined_mesh
from uhwt.refinement.observations import Observations


def refine(
    mesh: pv.DataSet, source: Any, scalars: str | None, goal: Goal, max_distance: float | None, **reading: Any
) -> pv.PolyData:
    """Return what ``mesh.uhwt.refine`` documents."""
    # A mesh carries the numbers as they are.
    call = MeshFilter(mesh, source, scalars, kind="number", **reading)
    field = call.read_field("point", max_distance)[0]
    field.require_values(in_every_slice=True)
    surface, count = field.positions.surface, len(field.values)
    weight = field.every_weight.where(field.usable, 0).transpose(*field.values.dims).values.reshape(count, -1)
    rows, values = weight.any(axis=1), field.values.values.reshape(count, -1).astype(np.float64)
    points = locate(surface, field.positions.position[rows], None)
    observations = Observations.of(surface, points, values[rows], weight[rows].astype(np.float64))
    return refined_mesh(on_surface(surface), observations, goal, call.name)

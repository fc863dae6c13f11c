"""From a base and observations to the mesh that users get, for every front end."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyvista as pv
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from threadpoolctl import threadpool_limits

from uhwt.domains.sphere import triangle_areas
from uhwt.estimators import checks
from uhwt.machine import machine_memory
from uhwt.messages import option, warn
from uhwt.refinement.bases import BaseMesh
from uhwt.refinement.observations import Observations
from uhwt.refinement.refiner import Refiner

# `min_angle` is at most this many degrees, since bisecting the icosahedron along geodesics makes angles of little more.
_MOST_MIN_ANGLE = 28
# These estimate the peak memory, which is the solver's. Each slice adds its values, in several copies.
_BYTES_PER_FACE, _BYTES_PER_VALUE = 600, 40
_MOST_FACES = 10_000_000  # where no `max_faces` is given: more is surely a tolerance in the wrong units


@dataclass(frozen=True)
class Goal:
    """What the user asks of a mesh."""

    tolerance: float | None
    max_faces: int | None
    min_angle: float

    def __post_init__(self) -> None:
        if self.tolerance is None and self.max_faces is None:
            raise ValueError(
                f"Say when to stop: give {option('tolerance')}, the largest error in the field's units, "
                f"or {option('max_faces')}, or both."
            )
        checks.check_amount(_called("tolerance"), self.tolerance, also=[None])
        checks.check_count(_called("max_faces"), self.max_faces, 1, also=[None])
        checks.check_amount(_called("min_angle"), self.min_angle)
        if self.min_angle > _MOST_MIN_ANGLE:
            raise ValueError(
                f"{_called('min_angle')} can be at most {_MOST_MIN_ANGLE} degrees, not {self.min_angle!r}: "
                "bisection cannot keep larger angles."
            )


def _called(name: str) -> str:
    return option(name).removesuffix("=")


def refined_mesh(base: BaseMesh, observations: Observations, goal: Goal, name: Any) -> pv.PolyData:
    """Return triangles with the point array `name`, which has a component for each slice, and `level` and `error`."""
    if goal.max_faces is not None and goal.max_faces < len(base.faces):
        raise ValueError(
            f"{option('max_faces', goal.max_faces)} is fewer than the {len(base.faces):,} faces that the mesh starts "
            "from, and refining only adds faces. Allow more, or start from a coarser mesh."
        )
    n_slices = len(observations.offset)
    affordable = int(machine_memory() / 2 / (_BYTES_PER_FACE + _BYTES_PER_VALUE * n_slices))
    most = max(min(int(goal.max_faces or _MOST_FACES), affordable), len(base.faces))
    refiner = Refiner(base, observations, goal.min_angle)
    # On a busy machine, threads would make each of the solver's short dot products wait for milliseconds.
    with threadpool_limits(1, "blas"):
        refiner.refine(goal.tolerance, most)
    mesh, errors = refiner.mesh, refiner.errors()
    n_vertices, n_faces = mesh.counts
    points, faces = mesh.points[:n_vertices].copy(), mesh.corners[:n_faces].astype(int)
    values = observations.offset + observations.unit * mesh.values[:n_vertices]
    if not base.curved:
        _blank_unobserved_pieces(
            values, faces, base.faces[base.find(observations.points), 0], observations, name
        )
    _warn_if_short(goal, float(errors.max()), observations, n_faces, most)
    result = pv.PolyData.from_regular_faces(points, faces)
    result.cell_data["level"] = _levels(base, points[faces], mesh.base[:n_faces])
    result.cell_data["error"] = errors
    result.point_data[name] = values[:, 0] if n_slices == 1 else values
    result.set_active_scalars(name, "point")
    return result


def _levels(base: BaseMesh, corners: np.ndarray, base_face: np.ndarray) -> np.ndarray:
    """Return how often the area of its base face was halved to give each face."""
    before = triangle_areas(base.vertices[base.faces], base.curved)[base_face]
    now = triangle_areas(corners, base.curved)
    ratio = np.divide(before, now, out=np.ones(len(now)), where=now > 0)
    return np.log2(np.maximum(ratio, 1)).round().astype(np.int32)


def _blank_unobserved_pieces(
    values: np.ndarray, faces: np.ndarray, vertex_of_place: np.ndarray, observations: Observations, name: Any
) -> None:
    ends = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
    edges = sparse.coo_array((np.ones(faces.size, bool), ends), shape=(len(values),) * 2)
    n_pieces, piece = connected_components(edges, directed=False)
    is_seen = np.zeros((n_pieces, values.shape[1]), bool)
    places, columns = np.nonzero(observations.observed.weight)
    is_seen[piece[vertex_of_place[places]], columns] = True
    values[~is_seen[piece]] = np.nan
    if n_unseen := np.count_nonzero(~is_seen.all(axis=1)):
        warn(f"{name!r} has no data on {n_unseen:,} of the mesh's {n_pieces:,} pieces. They are left NaN.")


def _warn_if_short(goal: Goal, error: float, observations: Observations, n_faces: int, most: int) -> None:
    is_full = n_faces >= most - 1  # a cut adds two faces
    cause = f"{option('max_faces', most)} was reached"
    if most != goal.max_faces:
        limit = (
            "the memory allows"
            if most < (goal.max_faces or _MOST_FACES)
            else f"it gets without {option('max_faces')}"
        )
        cause = f"the mesh has {n_faces:,} faces, which is all that {limit}"
    if goal.tolerance is None:
        if is_full and most != goal.max_faces:
            warn(f"{option('max_faces', goal.max_faces)} was not reached: {cause}.")
        return
    if error <= goal.tolerance:
        return
    if not is_full:
        cause = "observations at nearly one place differ by more"
        if error <= 2 * observations.rounding * observations.unit:
            cause = "that is only rounding"
        elif observations.least_error > goal.tolerance:
            cause = f"values at one place differ by {2 * observations.least_error:.4g}"
    warn(
        f"{option('tolerance', goal.tolerance)} was not met, and the largest error is {error:.4g}: {cause}. "
        "The cell array 'error' shows where."
    )

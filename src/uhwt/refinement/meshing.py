"""From a cover and observations to the mesh that users get, for every front end."""

from typing import NamedTuple

import numpy as np
import pyvista as pv
from scipy.sparse.csgraph import connected_components
from threadpoolctl import threadpool_limits

from uhwt.domains.containing import Locator
from uhwt.domains.sphere import triangle_areas
from uhwt.machine import machine_memory
from uhwt.messages import option, warn
from uhwt.refinement.carrier import Carrier
from uhwt.refinement.covering import Cover
from uhwt.refinement.goal import Goal
from uhwt.refinement.interpolation import Interpolant
from uhwt.refinement.observations import Observations
from uhwt.refinement.refiner import Refiner
from uhwt.refinement.remesher import Remesher
from uhwt.refinement.shortfalls import warn_of_error, warn_of_shapes
from uhwt.refinement.sizes import Sizes
from uhwt.refinement.sizing import carrier_of, remeshed_within, size_to_fit
from uhwt.refinement.triangulations import BaseMesh, adjacency, as_base, triangulation

# These estimate the peak memory, which is the solver's. Each slice adds its values, in several copies.
_BYTES_PER_FACE, _BYTES_PER_VALUE = 600, 40
_MOST_FACES = 10_000_000  # where no `max_faces` is given: more is surely a tolerance in the wrong units
# Vertex values may pass the data's range by this share of it, since a peak may lie between observations. With sizes
# they may not, or a model's sea would get depths above its surface.
_OVERSHOOT = 0.1


class Table(NamedTuple):
    """Values and their weights, with a column for each slice, at rows of x, y and z. A gap has weight 0."""

    position: np.ndarray
    values: np.ndarray
    weight: np.ndarray
    face: np.ndarray | None = None  # of the base, if that is a surface; any other is searched


def refined_mesh(
    cover: Cover, table: Table, goal: Goal, sizes: Sizes | None, name: str, allowed: np.ndarray | None = None
) -> pv.PolyData:
    """Return triangles with the point array `name`, which has a component for each slice, and `level` and `error`.

    `allowed` has each slice's least and greatest value.
    """
    base, n_slices = cover.base, table.values.shape[1]
    affordable = int(machine_memory() / 2 / (_BYTES_PER_FACE + _BYTES_PER_VALUE * n_slices))
    most = min(int(goal.max_faces or _MOST_FACES), affordable)
    observations, face_of = _observations_on(cover, table, goal, name)
    allowed = np.tile([-np.inf, np.inf], (n_slices, 1)) if allowed is None else allowed
    # On a busy machine, threads would make each of the solver's short dot products wait for milliseconds.
    with threadpool_limits(1, "blas"):
        if sizes is None:
            carrier = _adapted(
                base, observations, face_of, goal, observations.bounds(_OVERSHOOT, allowed), most
            )
        else:
            remesher = _remesher(base, sizes, goal, most)
            carrier = _sized(
                remesher, table, observations, face_of, goal, observations.bounds(0, allowed), most
            )
    errors, (points, faces, *_) = carrier.errors(), as_base(carrier.mesh)
    values = (observations.offset + observations.unit * carrier.mesh.values[: len(points)]).clip(*allowed.T)
    _report_unobserved_pieces(values, carrier, name, is_read_off=bool(sizes) and table.face is None)
    warn_of_error(goal, float(errors.max()), observations, len(faces), most, goal.max_faces or _MOST_FACES)
    if not base.keeps_edges:
        warn_of_shapes(goal, sizes, as_base(carrier.mesh))
    base_face, areas = carrier.mesh.base[: len(faces)], triangle_areas(points[faces], base.curved)
    before = areas.max() if sizes else triangle_areas(base.vertices[base.faces], base.curved)[base_face]
    mesh = pv.PolyData.from_regular_faces(points.copy(), faces.astype(int))
    ratio = np.divide(before, areas, out=np.ones(len(areas)), where=areas > 0)
    mesh.cell_data["level"] = np.log2(np.maximum(ratio, 1)).round().astype(np.int32)
    mesh.cell_data["error"] = errors
    mesh.point_data[name] = values[:, 0] if n_slices == 1 else values
    mesh.set_active_scalars(name, "point")
    return mesh


def _observations_on(cover: Cover, table: Table, goal: Goal, name: str) -> tuple[Observations, np.ndarray]:
    """Return those that lie on the cover, and the face of each."""
    face = Locator(*cover.base[:3])(table.position)[0] if table.face is None else table.face
    if not (is_on := face >= 0).any():
        raise ValueError(f"No value of {name!r} lies within {option('mask')}. Check its coordinates.")
    if cover.is_coarsened and goal.tolerance is not None and not is_on.all():
        warn(
            f"{option('max_faces', goal.max_faces)} is too few to follow the mask, so its coast was smoothed. "
            f"{np.count_nonzero(~is_on):,} position(s) lie off the mesh, and the tolerance does not hold there."
        )
    rows = slice(None) if is_on.all() else np.flatnonzero(is_on)
    observations = Observations.of(table.position[rows], table.values[rows], table.weight[rows])
    return observations, face[rows][observations.rows]


def _adapted(
    base: BaseMesh, observations: Observations, face_of: np.ndarray, goal: Goal, bounds: np.ndarray, most: int
) -> Carrier:
    if goal.max_faces is not None and goal.max_faces < len(base.faces):
        raise ValueError(
            f"{option('max_faces', goal.max_faces)} is fewer than the {len(base.faces):,} faces that the mesh starts "
            "from, and refining only adds faces. Allow more, or start from a coarser mesh."
        )
    carrier = Carrier(triangulation(base, len(bounds)), observations, face_of, bounds)
    Refiner(carrier, goal.sines).refine(goal.tolerance, max(most, len(base.faces)))
    if goal.tolerance is not None:
        carrier.lower_largest_error(goal.tolerance)
    return carrier


def _remesher(base: BaseMesh, sizes: Sizes, goal: Goal, most: int) -> Remesher:
    """Return the mesh that the sizes and the border ask for."""
    remesher = Remesher(base, sizes, 2 * most)
    area = triangle_areas(base.vertices[base.faces], base.curved).sum()
    fewest = area / (np.sqrt(3) / 4 * max(sizes.coarsest(base.vertices), sizes.shortest) ** 2)
    if fewest > most or not remeshed_within(remesher, most):
        limit = (
            option("max_faces", most) if most == goal.max_faces else f"the {most:,} that a mesh may have here"
        )
        unit = "km" if base.curved else "in the unit of the points"
        raise ValueError(
            f"The sizes and the border take more faces than {limit}. Allow more, or raise {option('min_size')}, "
            f"{option('max_size')} or any size that was given. They are {unit}."
        )
    return remesher


def _sized(
    remesher: Remesher,
    table: Table,
    observations: Observations,
    face_of: np.ndarray,
    goal: Goal,
    bounds: np.ndarray,
    most: int,
) -> Carrier:
    known = np.where(table.weight > 0, (table.values - observations.offset) / observations.unit, np.nan)
    prior = Interpolant(table.position, known)

    def carry(remesher: Remesher) -> tuple[Carrier, np.ndarray]:
        return carrier_of(remesher, observations, face_of, bounds), prior(remesher.base.vertices)

    has_aim = goal.tolerance is not None or goal.max_faces is not None
    return size_to_fit(remesher, carry, goal.tolerance, most if has_aim else 0)


def _report_unobserved_pieces(values: np.ndarray, carrier: Carrier, name: str, is_read_off: bool) -> None:
    """A bay may be smaller than a cell. Its values stay if they were read off the data round it."""
    faces = as_base(carrier.mesh).faces
    n_pieces, piece = connected_components(adjacency(faces, len(values)), directed=False)
    if n_pieces == 1:
        return
    is_seen = np.zeros((n_pieces, values.shape[1]), bool)
    places, columns = np.nonzero(carrier.observations.observed.weight)
    is_seen[piece[faces[carrier.faces_of_places()[places], 0]], columns] = True
    values[~is_seen[piece] & (not is_read_off)] = np.nan
    if n_unseen := np.count_nonzero(~is_seen[:, is_seen.any(axis=0)].all(axis=1)):
        outcome = "They take the values of the nearest." if is_read_off else "They are left NaN."
        warn(f"{name!r} has no data on {n_unseen:,} of the mesh's {n_pieces:,} pieces. {outcome}")

"""Making the arrays of a `Triangulation`, giving them room, and dropping what has gone from them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from uhwt.domains.meshes import edge_keys
from uhwt.kernels.refinement.stars import GONE
from uhwt.kernels.refinement.triangulation import FACES, NO_ROW, VERTICES, Triangulation


class BaseMesh(NamedTuple):
    """Vertices in the user's coordinates, of which the first `n_fixed` never move, and faces."""

    vertices: np.ndarray
    faces: np.ndarray
    curved: bool
    n_fixed: int
    keeps_edges: bool = False  # whether they are the user's own, and must not be flipped


def triangulation(base: BaseMesh, n_columns: int) -> Triangulation:
    """Return a mesh with no observations, whose vertices have so many values."""
    n_vertices, n_faces = len(base.vertices), len(base.faces)
    return Triangulation(
        np.array(base.vertices, np.float64, order="C"),
        np.zeros((n_vertices, n_columns)),
        np.ones(n_vertices, bool),
        base.faces.astype(np.int32, order="C"),
        _rings(base.faces, n_vertices),
        np.arange(n_faces, dtype=np.int32),
        np.full(n_faces, NO_ROW, np.int32),
        np.empty(0, np.int32),
        np.array([n_vertices, n_faces], np.int64),
        int(base.n_fixed),
        bool(base.keeps_edges),
        bool(base.curved),
    )


def _rings(faces: np.ndarray, n_vertices: int) -> np.ndarray:
    """Return for each half-edge the next one on the same edge."""
    keys = np.roll(edge_keys(faces, n_vertices), -1, axis=1).ravel()
    order = np.argsort(keys, kind="stable")
    is_last = np.append(np.diff(keys[order]) > 0, True)
    following = np.arange(1, len(keys) + 1)
    following[is_last] = np.flatnonzero(np.roll(is_last, 1))
    across = np.empty(len(keys), np.int32)
    across[order] = order[following]
    return across


def adjacency(faces: np.ndarray, n_vertices: int) -> sparse.csr_array:
    ends = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
    edges = sparse.csr_array((np.ones(faces.size, bool), ends), shape=(n_vertices,) * 2)
    return edges + edges.T


def shapes(base: BaseMesh) -> tuple[np.ndarray, np.ndarray]:
    """Return the lengths of each face's edges, and the sine of its least angle."""
    corners = base.vertices[base.faces]
    sides = np.roll(corners, 1, axis=1) - corners
    lengths, areas = np.linalg.norm(sides, axis=2), np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
    return lengths, areas / np.sort(lengths, axis=1)[:, 1:].prod(axis=1).clip(np.finfo(float).tiny)


def as_base(mesh: Triangulation) -> BaseMesh:
    """Return views of the vertices and the faces that are in use."""
    n_vertices, n_faces = mesh.counts
    return BaseMesh(
        mesh.points[:n_vertices], mesh.corners[:n_faces], mesh.curved, mesh.n_fixed, mesh.keeps_base_edges
    )


def without_unused(base: BaseMesh) -> BaseMesh:
    used, faces = np.unique(base.faces, return_inverse=True)
    n_fixed = int(np.count_nonzero(used < base.n_fixed))
    return base._replace(vertices=base.vertices[used], faces=faces.reshape(-1, 3), n_fixed=n_fixed)


def with_room(mesh: Triangulation, n_faces: int) -> Triangulation:
    n_vertices = mesh.counts[VERTICES] + n_faces - mesh.counts[FACES]  # a cut on a border adds one of each
    sizes = dict.fromkeys(("points", "values", "is_changed"), n_vertices) | {"across": 3 * n_faces}
    sizes |= dict.fromkeys(("corners", "base", "first_row"), n_faces)
    arrays: dict[str, Any] = {name: longer(getattr(mesh, name), size) for name, size in sizes.items()}
    return mesh._replace(**arrays)


def longer(array: np.ndarray, size: int) -> np.ndarray:
    found = np.zeros((max(size, len(array)), *array.shape[1:]), array.dtype)
    found[: len(array)] = array
    return found


def compacted(mesh: Triangulation) -> Triangulation:
    """Drop the faces that have collapsed, their vertices, and all room."""
    is_kept = mesh.corners[: mesh.counts[FACES], 0] != GONE
    kept = np.flatnonzero(is_kept)
    is_used = np.bincount(mesh.corners[kept].ravel()) > 0
    used, (face, edge) = np.flatnonzero(is_used), np.divmod(mesh.across.reshape(-1, 3)[kept].ravel(), 3)
    arrays: dict[str, Any] = {name: getattr(mesh, name)[used] for name in ("points", "values", "is_changed")}
    arrays |= {name: getattr(mesh, name)[kept] for name in ("base", "first_row")}
    return mesh._replace(
        corners=(np.cumsum(is_used) - 1).astype(np.int32)[mesh.corners[kept]],
        across=(3 * (np.cumsum(is_kept) - 1)[face] + edge).astype(np.int32),
        counts=np.array([len(used), len(kept)], np.int64),
        **arrays,
    )

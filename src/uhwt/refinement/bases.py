"""The triangles that a refinement starts from: the user's own, the icosahedron's, or those within a border."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay

from uhwt.domains.containing import Locator
from uhwt.domains.sphere import Sphere
from uhwt.messages import option
from uhwt.refinement.areas import Chart
from uhwt.refinement.borders import Border, next_corners
from uhwt.refinement.triangulations import BaseMesh, without_unused

_CLEAR = 0.35  # radians: a vertex of the icosahedron that is nearer to the border would crowd it
_MOST_HALVINGS = 40  # of a border's edge; more would be lost in rounding
_MOST_ADDED = 20  # points for each corner; only sides that run along one another need more


def on_sphere(sphere: Sphere, held: np.ndarray | None = None) -> BaseMesh:
    """Return the sphere's base: all of it, or the faces that hold some points."""
    vertices, faces = sphere.triangles()
    if held is not None:
        faces = faces[np.unique(Locator(vertices, faces, True)(held)[0])]
    return without_unused(BaseMesh(vertices, faces, True, len(vertices), sphere.has_own_base))


def within(border: Border, chart: Chart) -> BaseMesh:
    """Return a conforming Delaunay triangulation: edges of the border are halved until all are among the faces'.

    The stereographic projection keeps circles, so the chart's Delaunay triangles are also the sphere's.
    """
    rings = [ring for polygon in border for ring in polygon]
    points, following = np.vstack(rings), next_corners(rings)
    n_fixed, edges = len(points), np.column_stack([np.arange(len(points)), following])
    low, high = chart.flat(points).min(axis=0), chart.flat(points).max(axis=0)
    if chart.curved:  # With these, no face can be as large as a hemisphere.
        seeds = Sphere().triangles()[0]
        is_near = ((chart.flat(seeds) > low) & (chart.flat(seeds) < high)).all(axis=1)
        points = np.vstack([points, seeds[is_near & ((points @ seeds.T).max(axis=0) < np.cos(_CLEAR))]])
    guards = (low + high) / 2 + 2 * (high - low).max() * np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]])
    for halvings in range(_MOST_HALVINGS + 1):
        delaunay = Delaunay(np.vstack([chart.flat(points), guards]) - (low + high) / 2)
        faces, count = delaunay.simplices.astype(np.int64), len(points) + len(guards)
        sides = np.roll(faces, -1, axis=1) * count + np.roll(faces, -2, axis=1)  # each opposite its corner
        if (is_there := np.isin(edges @ [count, 1], sides)).all():
            break
        if halvings == _MOST_HALVINGS or len(points) > _MOST_ADDED * (n_fixed + 1000):
            raise ValueError(f"Parts of the border nearly touch. Smooth them away with {option('min_size')}.")
        (start, end), new = edges[~is_there].T, len(points) + np.arange(np.count_nonzero(~is_there))
        middles = _middles(points, start, end, n_fixed)
        middles /= np.linalg.norm(middles, axis=1, keepdims=True) if chart.curved else 1
        points = np.vstack([points, middles])
        edges = np.vstack([edges[is_there], np.column_stack([start, new]), np.column_stack([new, end])])
    is_inner_side = np.isin(sides, edges @ [count, 1])
    face, corner = np.nonzero(
        ~is_inner_side & ~np.isin(sides, edges @ [1, count]) & (delaunay.neighbors >= 0)
    )
    links = sparse.coo_array(
        (np.ones(len(face)), (face, delaunay.neighbors[face, corner])), (len(faces),) * 2
    )
    piece = connected_components(links, directed=False)[1]
    is_inside = np.isin(piece, piece[is_inner_side.any(axis=1)])
    return without_unused(BaseMesh(points, faces[is_inside], chart.curved, n_fixed))


def _middles(points: np.ndarray, start: np.ndarray, end: np.ndarray, n_fixed: int) -> np.ndarray:
    """Beside a corner, split at a power of two from it, as Ruppert does, or two sides might never agree."""
    first, last = points[np.minimum(start, end)], points[np.maximum(start, end)]
    lengths = np.linalg.norm(last - first, axis=1, keepdims=True)
    shares = np.where(
        ((start < n_fixed) != (end < n_fixed))[:, None], 2 ** np.log2(lengths / 2).round() / lengths, 0.5
    )
    return first + shares * (last - first)

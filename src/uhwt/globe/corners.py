"""Corners for cells of which only the centres are known. All are unit vectors, of shape (cells, corners, 3)."""

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.spatial import KDTree, SphericalVoronoi

from uhwt.domains.base import even_sequence
from uhwt.domains.geography import unit_vectors

_N_GUARDS = 400  # even points, about 10° apart, that close the outermost Voronoi cells of a region
_GUARD_CHORD = 0.2  # they stand at least so far from the cells' centres
_SAME_PLACE = 0.01  # of a step
_NEXT_CELL = 1.5  # in steps: if a grid's last column lies so near its first, it goes round
_JUMP = 3.0  # a step so many times as long as the opposite one leaves the grid, as to an inland sea
_ROUGH = 0.3  # if successive steps typically differ by more than this share of one, the array is no grid
# A point's nearest neighbour is seldom under half as far as its third in a mesh, but often among stations.
_EVEN_RATIO, _EVEN_SHARE = 0.5, 0.85
_N_MIRRORED = 6  # the neighbours of a point in a mesh of triangles
# Inside a mesh no place is farther from a point than 0.71 spacings, the corner of a square cell.
_OUTSIDE = 0.85


def between_centres(centres: np.ndarray) -> np.ndarray:
    """Put each corner of a curvilinear grid amid the four centres round it."""
    for _ in range(2):
        padded = _padded(centres)
        centres = (padded[1:] + padded[:-1]).swapaxes(0, 1)
    nodes = _unit(centres)
    corners = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]
    return np.stack(corners, axis=2).reshape(-1, 4, 3)


def curvilinear_cells(centres: np.ndarray) -> np.ndarray | None:
    """Do as `between_centres`, or return None if the steps are not those of a grid.

    Beside a jump or an unknown centre, a cell is the parallelogram that its other steps span.
    """
    steps, is_whole = [], np.ones(centres.shape[:2], bool)
    for axis in (1, 0):
        padding = [(1, 1) if each == axis else (0, 0) for each in range(3)]
        differences = np.pad(np.diff(centres, axis=axis), padding, constant_values=np.nan)
        sides = np.array([np.delete(differences, end, axis) for end in (0, -1)])
        lengths, bends = np.linalg.norm(sides, axis=-1), np.linalg.norm(sides[0] - sides[1], axis=-1)
        if not np.count_nonzero(bends <= _ROUGH * lengths[0]) > np.count_nonzero(bends > _ROUGH * lengths[0]):
            return None
        is_jump = lengths > _JUMP * np.where(lengths > 0, lengths, np.inf)[::-1]
        is_used = (lengths > 0) & ~is_jump
        total = np.where(is_used[..., None], sides, 0).sum(axis=0)
        steps.append(total.reshape(-1, 1, 3) / np.maximum(is_used.sum(axis=0), 1).reshape(-1, 1, 1))
        is_whole &= ~is_jump.any(axis=0)
    is_whole = minimum_filter(is_whole & np.isfinite(centres[..., 0]), 3).reshape(-1, 1, 1)
    signs = np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]])[..., None] / 2
    own = _unit(centres.reshape(-1, 1, 3) + signs[0] * steps[0] + signs[1] * steps[1])
    shared = between_centres(centres)
    return np.where(is_whole & np.isfinite(shared), shared, own)


def _padded(rows: np.ndarray) -> np.ndarray:
    """Add a row at each end: from the other end if the grid goes round, and else one step on."""
    gap, step = (np.nansum(np.linalg.norm(rows[0] - rows[other], axis=-1)) for other in (-1, 1))
    if gap < _SAME_PLACE * step:
        ends = rows[-2], rows[1]
    elif gap < _NEXT_CELL * step and len(rows) > 3 and _comes_back(rows):
        ends = rows[-1], rows[0]
    else:
        ends = 2 * rows[0] - rows[1], 2 * rows[-1] - rows[-2]
    return np.concatenate([ends[0][None], rows, ends[1][None]])


def _comes_back(rows: np.ndarray) -> bool:
    """Tell whether the last row lies before the first. In a grid with halo columns it lies beyond."""
    return bool(np.nansum((rows[0] - rows[-1]) * (rows[1] - rows[0])) > 0)


def are_a_mesh(centres: np.ndarray) -> bool:
    """Tell distinct points that are spread evenly over an area from stations, and from a track."""
    distances, near = KDTree(centres).query(centres, _N_MIRRORED + 1)
    arms = centres[near[:, 1:]] - centres[:, None]
    spread = np.linalg.eigvalsh(np.einsum("nki,nkj->nij", arms, arms))
    is_even, is_wide = distances[:, 1] > _EVEN_RATIO * distances[:, 3], spread[:, 1] > 0.01 * spread[:, 2]
    return bool(min(is_even.mean(), is_wide.mean()) >= _EVEN_SHARE)


def mesh_cells(centres: np.ndarray) -> np.ndarray:
    """Return the Voronoi cells of distinct points. On a coast they end as if the mesh went on, by reflection."""
    tree = KDTree(centres)
    distances, near = tree.query(centres, min(_N_MIRRORED + 1, len(centres)))
    mirrored = _unit(2 * centres[:, None] - centres[near[:, 1:]]).reshape(-1, 3)
    spacing = np.repeat(distances[:, :4].max(axis=1), near.shape[1] - 1)
    return voronoi_cells(
        np.vstack([centres, mirrored[tree.query(mirrored)[0] > _OUTSIDE * spacing]]), len(centres)
    )


def voronoi_cells(centres: np.ndarray, count: int | None = None) -> np.ndarray:
    """Return the cells of the first `count` points. One with fewer corners repeats its last."""
    _, first, place = np.unique(centres.round(6) + 0.0, axis=0, return_index=True, return_inverse=True)
    turns, heights = even_sequence(_N_GUARDS, 2).T
    guards = unit_vectors(360 * turns, np.degrees(np.arcsin(2 * heights - 1)))
    guards = guards[KDTree(centres[first]).query(guards)[0] > _GUARD_CHORD]
    diagram = SphericalVoronoi(np.vstack([centres[first], guards]), threshold=1e-12)
    diagram.sort_vertices_of_regions()
    regions = [diagram.regions[each] for each in place.ravel()[:count]]
    most = max(map(len, regions))
    return diagram.vertices[np.array([each + each[-1:] * (most - len(each)) for each in regions])]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

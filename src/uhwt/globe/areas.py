"""The areas of a grid's cells on the unit sphere, from the positions of their centres."""

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from uhwt.domains.base import Points, even_sequence
from uhwt.domains.geography import Region, unit_vectors
from uhwt.domains.sphere import Sphere
from uhwt.fields.positions import NamedPositions

# A step in longitude so many times as wide as those beside it is the outside of a regional grid.
_OUTSIDE = 1.5
# Points that fill this share of the crossings of their meridians and parallels are a listed grid.
_LEAST_FILL = 0.25
_FEWEST_CELLS = 16  # fewer points cannot be told from stations
_JUMP = 3.0  # a step so many times as long as the opposite one leaves the grid, as to an inland sea
_ROUGH = 0.3  # if successive steps typically differ by more than this share of one, the array is no grid
# A point's nearest neighbour is seldom under half as far as its third in a mesh, but often among stations.
_EVEN_RATIO, _EVEN_SHARE = 0.5, 0.85
# An edge more than so many times the distance to a corner's third neighbour crosses land or the outside.
_LONGEST_EDGE = 2.0


def cell_areas(positions: NamedPositions) -> np.ndarray | None:
    """Return an area for each position, in the order of its dimensions. Scattered stations have none.

    Repeats of a place share its area, and an unknown position has 0.
    """
    lon, lat = positions.flat().T
    is_known, areas = np.isfinite(lon + lat), np.zeros(len(lon))
    if is_lattice(positions):
        areas[is_known] = lattice_areas(lon[is_known], lat[is_known])
        return areas
    vectors, shape = unit_vectors(lon, lat), tuple(positions.sizes.values())
    first, place, copies = _distinct(vectors[is_known])
    if len(shape) == 2 and min(shape) > 2 and (found := _curvilinear(vectors.reshape(*shape, 3))) is not None:
        # The copies of a pole each have a wedge of their own.
        areas[is_known] = found.ravel()[is_known] / np.where(np.abs(lat[is_known]) == 90, 1, copies[place])
        return areas
    if (found := _voronoi(vectors[is_known][first])) is None:
        return None
    areas[is_known] = (found / copies)[place]
    return areas


def is_lattice(positions: NamedPositions) -> bool:
    """Say whether the positions are a regular grid, or a list of many of one's cells."""
    counts = [len(np.unique(axis.values[axis.notnull().values])) for axis in positions.axes]
    size = int(positions.known.sum())
    is_filled = min(counts) > 1 and size >= max(_FEWEST_CELLS, _LEAST_FILL * np.prod(counts))
    return positions.is_regular or is_filled


def lattice_areas(lon: np.ndarray, lat: np.ndarray, box: Region | None = None) -> np.ndarray:
    """Return Δlon · Δ sin lat of the cells, or of their parts in a box. Edges lie halfway between centres."""
    (meridians, column), (parallels, row) = _lines(lon, lat)
    (west, east), (south, north) = _longitude_edges(meridians), _latitude_edges(parallels)
    widths = east - west
    if box is not None:
        starts = box.west % 360 + np.array([[-720], [-360], [0], [360]])
        widths = np.maximum(np.minimum(east, starts + box.width) - np.maximum(west, starts), 0).sum(axis=0)
        south, north = (edge.clip(box.south, box.north) for edge in (south, north))
    heights, cell = np.sin(np.radians(north)) - np.sin(np.radians(south)), row * len(meridians) + column
    return np.radians(widths)[column] * heights[row] / np.bincount(cell)[cell]


def lattice_edges(lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the west, east, south and north edge of each cell."""
    (meridians, column), (parallels, row) = _lines(lon, lat)
    (west, east), (south, north) = _longitude_edges(meridians), _latitude_edges(parallels)
    return west[column], east[column], south[row], north[row]


def _lines(lon: np.ndarray, lat: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    return [np.unique(axis, return_inverse=True) for axis in ((lon % 360).round(7) % 360, lat)]


def _longitude_edges(meridians: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    after = np.diff(meridians, append=meridians[0] + 360)
    before = np.roll(after, 1)
    is_end = after > _OUTSIDE * np.maximum(before, np.roll(after, -1))
    west, east = np.where(np.roll(is_end, 1), after, before), np.where(is_end, before, after)
    return meridians - west / 2, meridians + east / 2


def _latitude_edges(parallels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    steps = np.diff(parallels) if len(parallels) > 1 else np.ones(1)  # one row has no height, and any will do
    south, north = parallels[0] - steps[0] / 2, parallels[-1] + steps[-1] / 2
    # A Gaussian grid's last row reaches the pole too.
    south = -90 if south - steps[0] / 2 < -90 - 1e-4 else south
    north = 90 if north + steps[-1] / 2 > 90 + 1e-4 else north
    edges = np.r_[south, (parallels[1:] + parallels[:-1]) / 2, north]
    return edges[:-1], edges[1:]


def _distinct(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a row of each place, the place of each row, and each place's count. Places are some metres apart."""
    _, first, place, copies = np.unique(
        vectors.round(7) + 0.0, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    return first, place.ravel(), copies


def _curvilinear(vectors: np.ndarray) -> np.ndarray | None:
    """Return the area that the mean steps along the two axes span, or None if the steps are not those of a grid."""
    steps = []
    for axis in (0, 1):
        padding = [(1, 1) if each == axis else (0, 0) for each in range(3)]
        differences = np.pad(np.diff(vectors, axis=axis), padding, constant_values=np.nan)
        sides = np.array([np.delete(differences, end, axis) for end in (0, -1)])
        lengths, bends = np.linalg.norm(sides, axis=-1), np.linalg.norm(sides[0] - sides[1], axis=-1)
        if not np.count_nonzero(bends <= _ROUGH * lengths[0]) > np.count_nonzero(bends > _ROUGH * lengths[0]):
            return None
        is_used = (lengths > 0) & ~(lengths > _JUMP * np.where(lengths > 0, lengths, np.inf)[::-1])
        total = np.where(is_used[..., None], sides, 0).sum(axis=0)
        steps.append(total / np.maximum(is_used.sum(axis=0), 1)[..., None])
    return np.linalg.norm(np.cross(*steps), axis=-1)


def _voronoi(vectors: np.ndarray) -> np.ndarray | None:
    """Return the areas of the Voronoi cells of a mesh's points, or None if they are too uneven to be one.

    A triangle gives a corner Σ |edge|² · cot(the opposite angle) / 8, over its two edges. A cell on a coast or an
    edge is taken to go on round its point as it does where it has neighbours.
    """
    if len(vectors) < _FEWEST_CELLS:
        return None
    tree = KDTree(vectors)
    nearest, third = tree.query(vectors, [2, 4])[0].T
    if np.mean(nearest > _EVEN_RATIO * third) < _EVEN_SHARE:
        return None
    try:
        triangles = Delaunay(_stereographic(vectors, tree)).simplices
    except QhullError:  # the points lie on one line
        return None
    edges = vectors[triangles[:, [1, 2, 0]]] - vectors[triangles[:, [2, 0, 1]]]  # opposite each corner
    squares, doubled = (edges**2).sum(axis=2), np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1)
    longest = _LONGEST_EDGE * np.median(third[triangles], axis=1)
    is_kept = (squares.max(axis=1) < longest**2) & (doubled > 0)
    triangles, squares, doubled = triangles[is_kept].ravel(), squares[is_kept], doubled[is_kept, None]
    products = squares.sum(axis=1, keepdims=True) / 2 - squares  # of the two edges at each corner
    parts = squares * products / doubled / 8
    # In an obtuse triangle the formula would give a corner less than nothing: halve it and quarter it instead.
    shares = np.where(products < 0, 1 / 4, 1 / 8) * doubled
    is_obtuse = (products < 0).any(axis=1, keepdims=True)
    shares = np.where(is_obtuse, shares, parts.sum(axis=1, keepdims=True) - parts)
    areas = np.bincount(triangles, shares.ravel(), len(vectors))
    angles = np.bincount(triangles, np.arctan2(doubled, products).ravel(), len(vectors))
    if np.mean(angles > 0) < _EVEN_SHARE:  # a track, not a mesh
        return None
    usual = np.median(areas / third**2) * third**2
    return np.where(angles > 1, 2 * np.pi * areas / np.maximum(angles, 1), usual)


def _stereographic(vectors: np.ndarray, tree: KDTree) -> np.ndarray:
    """Map the points to a plane from a place far from them. That keeps circles, and so the Delaunay triangles."""
    turns, heights = even_sequence(64, 2).T
    trials = unit_vectors(360 * turns, np.degrees(np.arcsin(2 * heights - 1)))
    pole = trials[[tree.query(trials)[0].argmax()]]
    x, y, z = np.einsum("nj,ij->in", vectors, Sphere().local_axes(Points(pole, 3))[0])
    plane = np.column_stack([x, y]) / (1 - z)[:, None]
    return plane - np.median(plane, axis=0)

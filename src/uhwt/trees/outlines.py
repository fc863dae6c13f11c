"""The leaves of a tree as shapes, found by clipping the cells with each cut in turn.

Polygons are clipped as by Sutherland and Hodgman, but both sides of the plane are kept. Segments and tetrahedra are
bisected through each edge that the plane crosses, so their parts are simplices again.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from uhwt.domains.base import Domain
from uhwt.domains.simplex import measures
from uhwt.domains.sphere import triangle_areas
from uhwt.kernels.trees.choosing import BOX, SPHERICAL, Cells
from uhwt.kernels.trees.coefficients import add_upwards
from uhwt.kernels.trees.nodes import BASE, CELL, LEAF, PLANE, Nodes
from uhwt.kernels.trees.simplices import TRIANGLE_SIZE
from uhwt.trees.ensemble import TreeEnsemble

if TYPE_CHECKING:
    import pyvista

Polygon = list[list[float]]  # plain lists, since numpy is slow on so few numbers

# A cut through a corner misses it by rounding, which must not leave a sliver. This is a share of the shape's height.
_ON_PLANE = 1e-7
_ROUNDING = 1e-14  # and this one of its distance from the origin, which is what counts in a tiny simplex
# The corners of a cuboid. The first two make a segment, and the first four a rectangle.
_CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
_CUBOID_SIDES = np.array([[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]])


def leaf_mesh(
    tree: TreeEnsemble, domain: Domain, n_features: int
) -> "pyvista.PolyData | pyvista.UnstructuredGrid":
    """Return a lone tree's leaves as a mesh, with the cell arrays ``value`` and ``leaf``. A leaf may take several."""
    import pyvista  # only now, since it is slow to import

    nodes, cells = tree[0], domain.frame(tree.keys[0], domain.count_axes(n_features)).cells
    find = _box_faces if cells.kind == BOX else _polygon_faces if _has_triangles(cells) else _simplex_faces
    points, corners, sizes, leaves = find(nodes, cells)
    listed = np.insert(corners, np.cumsum(sizes) - sizes, sizes)
    mesh: pyvista.PolyData | pyvista.UnstructuredGrid
    if find is _simplex_faces and sizes[0] == 4:
        mesh = pyvista.UnstructuredGrid(listed, np.full(len(sizes), pyvista.CellType.TETRA), points)
    else:
        mesh = pyvista.PolyData(points, lines=listed) if sizes[0] == 2 else pyvista.PolyData(points, listed)
    mesh.cell_data["value"] = nodes.value[leaves]
    mesh.cell_data["leaf"] = np.unique(leaves, return_inverse=True)[1]
    return mesh.scale(domain.unit).translate(domain.origin)


def areas_and_centroids(tree: TreeEnsemble, domain: Domain, n_features: int) -> tuple[np.ndarray, np.ndarray]:
    """Return those of each node's cell in a lone tree: on a box its volume, and NaN after Fréchet cuts there."""
    nodes, cells = tree[0], domain.frame(tree.keys[0], domain.count_axes(n_features)).cells
    amounts = np.zeros((len(nodes.rule), 1 + cells.n_axes))
    if cells.kind != BOX and not _has_triangles(cells):
        leaves, corners = _leaf_simplices(nodes, cells)
        areas, centres = (
            measures(list((corners[:, 1:] - corners[:, :1]).swapaxes(0, 1))),
            corners.mean(axis=1),
        )
    elif cells.kind != BOX:
        points, _, sizes, leaves = _polygon_faces(nodes, cells)
        # Each polygon is a fan of triangles from its first corner.
        first, owner = (np.cumsum(sizes) - sizes).repeat(sizes), leaves.repeat(sizes)
        third = np.flatnonzero(np.arange(len(points)) >= first + 2)
        corners, leaves = points[np.column_stack([first[third], third - 1, third])], owner[third]
        areas, centres = triangle_areas(corners, cells.kind == SPHERICAL), corners.mean(axis=1)
    elif (nodes.rule == PLANE).any():
        return amounts[:, 0] + np.nan, amounts[:, 1:] + np.nan
    else:
        leaves, boxes = _leaf_boxes(nodes, cells)
        widths = boxes[:, 1] - boxes[:, 0]
        areas, centres = widths[:, widths.any(axis=0)].prod(axis=1), boxes.mean(axis=1)
    np.add.at(amounts, leaves, areas[:, None] * np.column_stack([np.ones(len(areas)), centres]))
    # Both sides of a cut on a covariate cover the whole cell.
    add_upwards(nodes, amounts, np.where(nodes.rule >= 2 * cells.n_axes, 0.5, 1.0))
    with np.errstate(invalid="ignore"):
        return amounts[:, 0], amounts[:, 1:] / amounts[:, :1]


def _leaf_boxes(nodes: Nodes, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Return the leaves of a tree on a box, and their lower and upper bounds, of shape (leaves, 2, axes)."""
    if (nodes.rule == PLANE).any():
        raise ValueError("The leaves of a Fréchet tree on a Box are not boxes, and cannot be drawn.")
    leaves, boxes = [], []
    stack = [(node, cells.shapes[cell].reshape(2, -1)) for node, cell in _cell_roots(nodes, cells)]
    while stack:
        node, box = stack.pop()
        if nodes.rule[node] == LEAF:
            leaves.append(node)
            boxes.append(box)
            continue
        lower, upper = box.copy(), box.copy()
        if (
            axis := nodes.rule[node] // 2
        ) < cells.n_axes:  # a cut on a covariate leaves two leaves in one place
            lower[1, axis] = upper[0, axis] = nodes.threshold[node]
        stack += [(nodes.left[node] + 1, upper), (nodes.left[node], lower)]
    return np.array(leaves), np.array(boxes)


def _box_faces(nodes: Nodes, cells: Cells) -> tuple[np.ndarray, ...]:
    """Return points, the corners of all faces in a row, each face's number of corners, and its leaf."""
    if cells.n_axes > 3:
        raise ValueError(f"partition() can show a Box of up to 3 axes, and this one has {cells.n_axes}.")
    leaves, boxes = _leaf_boxes(nodes, cells)
    boxes = np.pad(boxes, [(0, 0), (0, 0), (0, 3 - cells.n_axes)])
    points = boxes[:, _CORNERS[: 2**cells.n_axes], np.arange(3)].reshape(-1, 3)
    faces = np.arange(len(points)).reshape(len(leaves), -1)
    if cells.n_axes == 3:
        faces, leaves = faces[:, _CUBOID_SIDES].reshape(-1, 4), leaves.repeat(6)
    return points, faces.ravel(), np.full(len(faces), faces.shape[1]), leaves


def _polygon_faces(nodes: Nodes, cells: Cells) -> tuple[np.ndarray, ...]:
    """Return the same as `_box_faces`, for a tree on triangles."""
    leaves, polygons = zip(*_leaf_polygons(nodes, cells), strict=True)
    points = np.array([corner for polygon in polygons for corner in polygon])
    return points, np.arange(len(points)), np.array([len(polygon) for polygon in polygons]), np.array(leaves)


def _has_triangles(cells: Cells) -> bool:
    return cells.shapes.shape[1] == TRIANGLE_SIZE


def _simplex_faces(nodes: Nodes, cells: Cells) -> tuple[np.ndarray, ...]:
    """Return the same as `_box_faces`, for a tree on segments or tetrahedra. Those get a positive orientation."""
    leaves, corners = _leaf_simplices(nodes, cells)
    if corners.shape[1] == 4:
        is_inverted = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
        corners[is_inverted] = corners[is_inverted][:, [1, 0, 2, 3]]
    points = corners.reshape(-1, 3)
    return points, np.arange(len(points)), np.full(len(leaves), corners.shape[1]), leaves


def _leaf_simplices(nodes: Nodes, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Return the leaf of each part of a cell, and its corners. All parts take each step down the tree together."""
    node, cell = np.array(list(_cell_roots(nodes, cells))).T
    corners, done = cells.shapes[cell].reshape(len(cell), -1, 3), []
    normals = nodes.normal if nodes.normal.size else np.zeros((len(nodes.rule), 3))
    while len(node):
        is_leaf = nodes.rule[node] == LEAF
        done.append((node[is_leaf], corners[is_leaf]))
        node, corners = node[~is_leaf], corners[~is_leaf]
        heights = np.einsum("nci,ni->nc", corners, normals[node]) - nodes.threshold[node, None]
        rounding = _ROUNDING * np.einsum("nci,ni->nc", np.abs(corners), np.abs(normals[node]))
        heights[np.abs(heights) <= _ON_PLANE * np.ptp(heights, axis=1, keepdims=True) + rounding] = 0
        is_plane = nodes.rule[node] == PLANE
        has_left, has_right = heights.min(axis=1) < 0, heights.max(axis=1) > 0
        rows = np.flatnonzero(is_plane & has_left & has_right)
        low, high = heights[rows].argmin(axis=1), heights[rows].argmax(axis=1)
        share = heights[rows, low] / (heights[rows, low] - heights[rows, high])
        foot = corners[rows, low] + share[:, None] * (corners[rows, high] - corners[rows, low])
        halves = np.array([corners[rows], corners[rows]])
        halves[0, np.arange(len(rows)), high] = halves[1, np.arange(len(rows)), low] = foot
        # The halves stay at their node, whose plane may cross more of their edges.
        left, right = ~is_plane | ~has_right, ~is_plane | (has_right & ~has_left)
        node = np.concatenate([nodes.left[node[left]], nodes.left[node[right]] + 1, node[rows], node[rows]])
        corners = np.concatenate([corners[left], corners[right], *halves])
    leaves, parts = zip(*done, strict=True)
    return np.concatenate(leaves), np.concatenate(parts)


def _cell_roots(nodes: Nodes, cells: Cells) -> Iterator[tuple[int, int]]:
    """Yield each cell with the node at which cuts inside it begin; more than once below a covariate's cut."""
    stack = [(0, 0, len(cells.shape_of) - 1)]
    while stack:
        node, first, last = stack.pop()
        rule, left, cut = nodes.rule[node], nodes.left[node], nodes.threshold[node]
        if rule in (BASE, CELL):
            stack += [(left + 1, max(first, int(cut) + 1), last), (left, first, min(last, int(cut)))]
        elif rule != LEAF and first < last:
            stack += [(left + 1, first, last), (left, first, last)]
        else:
            yield from ((node, cell) for cell in cells.shape_of[first : last + 1])


def _leaf_polygons(nodes: Nodes, cells: Cells) -> Iterator[tuple[int, Polygon]]:
    rules, lefts, thresholds, normals, _ = (array.tolist() for array in nodes)
    for root, cell in _cell_roots(nodes, cells):
        stack = [(root, cells.shapes[cell].reshape(3, 3).tolist())]
        while stack:
            node, polygon = stack.pop()
            if rules[node] == LEAF:
                yield node, polygon
                continue
            left = right = polygon  # a cut on a covariate leaves two leaves in one place
            if rules[node] == PLANE:
                left, right = _clip(polygon, normals[node], thresholds[node], cells.kind == SPHERICAL)
            stack += [pair for pair in [(lefts[node] + 1, right), (lefts[node], left)] if len(pair[1]) >= 3]


def _clip(polygon: Polygon, normal: list[float], threshold: float, curved: bool) -> tuple[Polygon, Polygon]:
    """Return the parts of a convex polygon to the left and to the right of a plane."""
    heights = [x * normal[0] + y * normal[1] + z * normal[2] - threshold for x, y, z in polygon]
    tolerance = _ON_PLANE * (max(heights) - min(heights))
    heights = [height if abs(height) > tolerance else 0.0 for height in heights]
    left, right = [], []
    for index, (corner, height) in enumerate(zip(polygon, heights, strict=True)):
        if height * heights[index - 1] < 0:
            share = height / (height - heights[index - 1])
            crossing = [a + share * (b - a) for a, b in zip(corner, polygon[index - 1], strict=True)]
            crossing = [a / math.hypot(*crossing) for a in crossing] if curved else crossing
            left.append(crossing)
            right.append(crossing)
        if height <= 0:
            left.append(corner)
        if height >= 0:
            right.append(corner)
    return left, right

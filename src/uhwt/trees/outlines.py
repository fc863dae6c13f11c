"""The leaves of a tree as shapes, found by clipping the base cells with each cut in turn."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from uhwt.kernels.choosing import BOX, SPHERICAL, Cells
from uhwt.kernels.nodes import BASE, CELL, LEAF, PLANE, Nodes

if TYPE_CHECKING:
    import pyvista

Polygon = list[list[float]]

# The corners of a cuboid. The first two make a segment, and the first four a rectangle.
_CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
_CUBOID_SIDES = np.array([[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]])


def leaf_mesh(nodes: Nodes, cells: Cells) -> "pyvista.PolyData":
    """Return the leaves as a mesh, with the cell arrays ``value`` and ``leaf``. A leaf may take several cells."""
    if cells.kind == BOX:
        mesh, leaves = _box_mesh(nodes, cells)
    else:
        mesh, leaves = _polygon_mesh(nodes, cells)
    mesh.cell_data["value"] = nodes.value[leaves]
    mesh.cell_data["leaf"] = np.unique(leaves, return_inverse=True)[1]
    return mesh


def leaf_boxes(nodes: Nodes, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Return the leaves of a tree on a box, and their lower and upper bounds, of shape (leaves, 2, axes)."""
    if (nodes.rule == PLANE).any():
        raise ValueError("The leaves of a Fréchet tree on a Box are not boxes, and cannot be drawn.")
    leaves, boxes = [], []
    waiting = [(node, cells.shapes[cell].reshape(2, -1)) for node, cell in _cell_roots(nodes, cells)]
    while waiting:
        node, box = waiting.pop()
        if nodes.rule[node] == LEAF:
            leaves.append(node)
            boxes.append(box)
            continue
        lower, upper = box.copy(), box.copy()
        lower[1, nodes.rule[node] // 2] = upper[0, nodes.rule[node] // 2] = nodes.threshold[node]
        waiting += [(nodes.left[node] + 1, upper), (nodes.left[node], lower)]
    return np.array(leaves), np.array(boxes)


def _box_mesh(nodes: Nodes, cells: Cells) -> tuple["pyvista.PolyData", np.ndarray]:
    import pyvista

    if cells.n_axes > 3:
        raise ValueError(f"partition() can show a Box of up to 3 axes, and this one has {cells.n_axes}.")
    leaves, boxes = leaf_boxes(nodes, cells)
    boxes = np.pad(boxes, [(0, 0), (0, 0), (0, 3 - cells.n_axes)])
    corners = boxes[:, _CORNERS[: 2**cells.n_axes], np.arange(3)]
    points = corners.reshape(-1, 3)
    numbers: Any = np.arange(len(points)).reshape(len(leaves), -1)
    if cells.n_axes == 1:
        return pyvista.PolyData(points, lines=np.insert(numbers, 0, 2, axis=1).ravel()), leaves
    if cells.n_axes == 3:
        numbers, leaves = numbers[:, _CUBOID_SIDES].reshape(-1, 4), leaves.repeat(6)
    return pyvista.PolyData.from_regular_faces(points, numbers), leaves


def _polygon_mesh(nodes: Nodes, cells: Cells) -> tuple["pyvista.PolyData", np.ndarray]:
    import pyvista

    leaves, polygons = zip(*_leaf_polygons(nodes, cells), strict=True)
    sizes = np.array([len(polygon) for polygon in polygons])
    points = np.array([corner for polygon in polygons for corner in polygon])
    faces = np.insert(np.arange(len(points)), np.cumsum(sizes) - sizes, sizes)
    return pyvista.PolyData(points, faces), np.array(leaves)


def _cell_roots(nodes: Nodes, cells: Cells) -> Iterator[tuple[int, int]]:
    """Yield each cell with the node at which cuts inside it begin; more than once below a covariate's cut."""
    waiting = [(0, 0, len(cells.shape_of) - 1)]
    while waiting:
        node, first, last = waiting.pop()
        rule, left, cut = nodes.rule[node], nodes.left[node], nodes.threshold[node]
        if rule in (BASE, CELL):
            waiting += [(left + 1, max(first, int(cut) + 1), last), (left, first, min(last, int(cut)))]
        elif rule != LEAF and first < last:
            waiting += [(left + 1, first, last), (left, first, last)]
        else:
            yield from ((node, cell) for cell in cells.shape_of[first : last + 1])


def _leaf_polygons(nodes: Nodes, cells: Cells) -> Iterator[tuple[int, Polygon]]:
    rules, lefts, thresholds, normals, _ = (array.tolist() for array in nodes)
    for root, cell in _cell_roots(nodes, cells):
        waiting = [(root, cells.shapes[cell].reshape(3, 3).tolist())]
        while waiting:
            node, polygon = waiting.pop()
            if rules[node] == LEAF:
                yield node, polygon
                continue
            left = right = polygon  # a cut on a covariate leaves two leaves in one place
            if rules[node] == PLANE:
                left, right = _clip(polygon, normals[node], thresholds[node], cells.kind == SPHERICAL)
            waiting += [pair for pair in [(lefts[node] + 1, right), (lefts[node], left)] if len(pair[1]) >= 3]


def _clip(polygon: Polygon, normal: list[float], threshold: float, curved: bool) -> tuple[Polygon, Polygon]:
    heights = [x * normal[0] + y * normal[1] + z * normal[2] - threshold for x, y, z in polygon]
    # A cut through a corner misses it by rounding, which must not leave a sliver.
    tolerance = 1e-7 * (max(heights) - min(heights))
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

"""A tree as an expansion in unbalanced Haar wavelets: the constant, then an atom for each cut with data on both sides.

A cut of a node of weight n into sides of weights nₗ and nᵣ has

    the atom         ψ = √(nᵣ / (nₗ n)) on the left, −√(nₗ / (nᵣ n)) on the right, and 0 elsewhere;
    the coefficient  w = Σ weight · y · ψ = √(nₗ nᵣ / n) · (meanₗ − meanᵣ).

The tree predicts Σ w ψ. Haar's own wavelets halve an interval. These may cut anywhere, and are orthonormal under the
sample's weights and not under area.
"""

import heapq

import numpy as np
from scipy import sparse

from uhwt.kernels.trees.coefficients import ancestry, values_with
from uhwt.kernels.trees.growing import pack
from uhwt.kernels.trees.nodes import BASE, LEAF, Nodes, prune


def coefficients(nodes: Nodes, weight: np.ndarray) -> np.ndarray:
    """Return the coefficient of each atom."""
    cuts, left, right = _cuts_with_atoms(nodes, weight)
    details = np.sqrt(weight[left] * weight[right] / weight[cuts]) * (nodes.value[left] - nodes.value[right])
    return np.append(np.sqrt(weight[0]) * nodes.value[0], details)


def supports(nodes: Nodes, weight: np.ndarray) -> np.ndarray:
    """Return the node whose cell each atom lives on."""
    return np.append(0, _cuts_with_atoms(nodes, weight)[0])


def levels_and_parents(nodes: Nodes, weight: np.ndarray, is_quartered: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return each atom's level, and the atom just above it. The constant has the level 0 and the parent -1."""
    cuts, atom = _cuts_with_atoms(nodes, weight)[0], np.zeros(len(weight), np.int64)
    atom[cuts] = 1 + np.arange(len(cuts))
    level, above = ancestry(nodes, atom, is_quartered)
    return np.append(0, level[cuts]), np.append(-1, above[cuts])


def best_first(nodes: Nodes, weight: np.ndarray, max_leaves: int) -> np.ndarray:
    """Mark the atoms of the tree that grows by always making the best cut of any leaf, base cells first.

    A cell's best cut does not depend on when it is made, so that tree is a part of the full one.
    """
    size, parent = np.abs(coefficients(nodes, weight)), levels_and_parents(nodes, weight, False)[1]
    is_inside = nodes.rule[supports(nodes, weight)] != BASE
    by_parent = np.argsort(parent, kind="stable")
    starts = np.searchsorted(parent[by_parent], np.arange(len(size) + 1))
    is_kept, waiting = np.zeros(len(size), bool), [(False, 0.0, 0)]
    for _ in range(min(max_leaves, len(size))):
        atom = heapq.heappop(waiting)[2]
        is_kept[atom] = True
        for child in by_parent[starts[atom] : starts[atom + 1]]:
            heapq.heappush(waiting, (is_inside[child], -size[child], child))
    return is_kept


def with_atoms(nodes: Nodes, weight: np.ndarray, is_kept: np.ndarray) -> tuple[Nodes, np.ndarray]:
    """Return the least tree that is the sum of the kept atoms, and the node that each of its nodes was before."""
    has_contrast = np.zeros(len(weight), bool)
    has_contrast[supports(nodes, weight)[1:]] = is_kept[1:]
    values = values_with(nodes, nodes.value[0] if is_kept[0] else 0.0, has_contrast)
    nodes = nodes._replace(rule=nodes.rule.copy(), value=values)
    prune(nodes)
    packed, source = pack(nodes, len(weight))
    return Nodes(*(array.copy() for array in packed)), source


def basis(nodes: Nodes, weight: np.ndarray, leaves: np.ndarray) -> sparse.csr_matrix:
    """Return the value of each atom in these leaves, with a row for each."""
    cuts, left, right = _cuts_with_atoms(nodes, weight)
    # Each child carries the value that its parent's atom takes on it; the root carries the constant.
    atom, height = np.zeros(len(weight), np.int64), np.zeros(len(weight))
    atom[left] = atom[right] = 1 + np.arange(len(cuts))
    height[0] = 1 / np.sqrt(weight[0])
    height[left] = np.sqrt(weight[right] / weight[left] / weight[cuts])
    height[right] = -np.sqrt(weight[left] / weight[right] / weight[cuts])
    parent = _parents(nodes)
    rows, node, entries = np.arange(len(leaves)), leaves, []
    while len(node):
        has_atom = height[node] != 0
        entries.append((height[node[has_atom]], rows[has_atom], atom[node[has_atom]]))
        rows, node = rows[node > 0], parent[node[node > 0]]
    heights, rows, atoms = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_matrix((heights, (rows, atoms)), shape=(len(leaves), 1 + len(cuts)))


def _parents(nodes: Nodes) -> np.ndarray:
    """Return each node's parent; the root's is itself."""
    cuts = np.flatnonzero(nodes.rule != LEAF)
    parent = np.zeros(len(nodes.rule), np.int32)
    parent[nodes.left[cuts]] = parent[nodes.left[cuts] + 1] = cuts
    return parent


def _cuts_with_atoms(nodes: Nodes, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the nodes with data in both children, and those children."""
    cuts = np.flatnonzero(nodes.rule != LEAF)
    cuts = cuts[(weight[nodes.left[cuts]] > 0) & (weight[nodes.left[cuts] + 1] > 0)]
    return cuts, nodes.left[cuts], nodes.left[cuts] + 1

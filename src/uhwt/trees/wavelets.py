"""A tree as an expansion in unbalanced Haar wavelets: the constant, then an atom for each cut with data on both sides.

A cut of a node of weight n into sides of weights nₗ and nᵣ has

    the atom         ψ = √(nᵣ / (nₗ n)) on the left, −√(nₗ / (nᵣ n)) on the right, and 0 elsewhere;
    the coefficient  w = Σ weight · y · ψ = √(nₗ nᵣ / n) · (meanₗ − meanᵣ).

The tree predicts Σ w ψ. Haar's own wavelets halve an interval. These may cut anywhere, and are orthonormal under the
sample's weights and not under area.
"""

import numpy as np
from scipy import sparse

from uhwt.kernels.trees.nodes import LEAF, Nodes


def coefficients(nodes: Nodes, weight: np.ndarray) -> np.ndarray:
    """Return the coefficient of each atom."""
    cuts, left, right = _cuts_with_atoms(nodes, weight)
    details = np.sqrt(weight[left] * weight[right] / weight[cuts]) * (nodes.value[left] - nodes.value[right])
    return np.append(np.sqrt(weight[0]) * nodes.value[0], details)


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

"""Looking boxes up in a hierarchy of bounding boxes. shapely's R-tree would spend ten times as long on its objects."""

import numpy as np

from uhwt.kernels.compiling import lean, lean_kernel


@lean_kernel
def find_pairs(
    queries: np.ndarray, boxes: np.ndarray, nodes: np.ndarray, starts: np.ndarray, pairs: np.ndarray
) -> int:
    """Write the query and the box of the pairs that overlap, as far as there is room, and return their number.

    The `nodes` are a binary heap from 1, whose leaf i holds ``boxes[starts[i]:starts[i + 1]]``.
    """
    n_leaves, count = len(starts) - 1, 0
    for query in range(len(queries)):
        node = 1
        while node:
            if _meet(queries, query, nodes, node):
                if node < n_leaves:
                    node *= 2
                    continue
                for box in range(starts[node - n_leaves], starts[node - n_leaves + 1]):
                    if _meet(queries, query, boxes, box):
                        if count < len(pairs):
                            pairs[count, 0], pairs[count, 1] = query, box
                        count += 1
            while node & 1:  # Climb to the first node that has a sibling left to visit.
                node >>= 1
            node += node > 0
    return count


@lean
def _meet(a: np.ndarray, i: int, b: np.ndarray, j: int) -> bool:
    return (a[i, 0] < b[j, 2]) & (b[j, 0] < a[i, 2]) & (a[i, 1] < b[j, 3]) & (b[j, 1] < a[i, 3])

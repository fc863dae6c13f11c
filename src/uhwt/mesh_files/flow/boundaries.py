"""The lists of open and land boundaries that ADCIRC and SCHISM need, and how they follow from a mesh's border."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from uhwt.mesh_files.edges import border_of, edges_of

ADCIRC, SCHISM = "ADCIRC", "SCHISM"
_MAINLAND, _ISLAND = 20, 21  # the types that ADCIRC's manual prefers, since they are the most stable
_MAINLANDS, _ISLANDS = (None, 0, 10, 20), (1, 11, 21)


class Boundary(NamedTuple):
    """Nodes in order, counted from 0. A weir has a row of `parameters` for each, and an inner one also a partner."""

    is_open: bool
    type: int | None
    nodes: list[int]
    partners: Sequence[int] = ()
    parameters: Sequence[list[float]] = ()

    @property
    def is_plain(self) -> bool:
        """Whether it is no river, weir or other boundary that only its file could tell of."""
        return self.is_open or self.type in _MAINLANDS + _ISLANDS


def find_boundaries(
    points: np.ndarray, up: np.ndarray, faces: np.ndarray, is_open: np.ndarray
) -> list[Boundary]:
    """Follow the border of anticlockwise faces with the water on the left, by ADCIRC's rules.

    Neighbouring lists share their end node, a ring repeats its first node, and islands come last.
    """
    keys = np.sort(edges_of(faces) @ [len(points), 1])
    if len(repeated := keys[1:][keys[1:] == keys[:-1]]):
        raise ValueError(
            "Seen from above, the mesh folds over or has a face twice, at the edge between points {} and {}. "
            "A flow model cannot use it. Mend it, or write .msh.".format(*divmod(repeated[0], len(points)))
        )
    found = []
    for ring in _rings(border_of(faces)):
        is_open_edge = is_open[ring] & is_open[np.roll(ring, -1)]
        starts = np.flatnonzero(is_open_edge != np.roll(is_open_edge, 1)).tolist() or [0]
        is_island = not is_open_edge.any() and _turning(points[ring], up[ring]) < 0
        twice = ring * 2
        for start, end in pairwise([*starts, starts[0] + len(ring)]):
            kind = None if is_open_edge[start] else _ISLAND if is_island else _MAINLAND
            found.append(Boundary(kind is None, kind, twice[start : end + 1]))
    return sorted(found, key=lambda each: each.type or 0)


def for_model(boundaries: list[Boundary], model: str) -> list[Boundary]:
    """Turn the other model's lists into this one's. SCHISM has the flags 0 and 1, and no list that closes itself."""
    found = []
    for each in boundaries:
        nodes, is_island = each.nodes, not each.is_open and each.type in _ISLANDS
        is_closed = len(nodes) > 2 and nodes[0] == nodes[-1]
        if model == ADCIRC:
            closed = nodes + nodes[:1] if is_island and not is_closed else nodes
            found.append(each._replace(nodes=closed, type=each.type if each.is_open else each.type or 0))
        elif is_island:
            found.append(Boundary(False, 1, nodes[:-1] if is_closed else nodes))
        else:
            middle = len(nodes) // 2
            parts = [nodes[: middle + 1], nodes[middle:]] if is_closed else [nodes]
            found += [Boundary(each.is_open, None if each.is_open else 0, part) for part in parts]
    return found


def _rings(edges: np.ndarray) -> Iterator[list[int]]:
    """Join directed edges into rings that pass no node twice, even where two of them touch."""
    onward = defaultdict(list)
    for start, end in edges.tolist():
        onward[start].append(end)
    for node in sorted(onward):
        path, place = [node], {node: 0}
        while onward[path[-1]]:
            if (node := onward[path[-1]].pop()) in place:
                yield (ring := path[place[node] :])
                for passed in ring[1:]:
                    del place[passed], path[-1]
            else:
                place[node] = len(path)
                path.append(node)


def _turning(ring: np.ndarray, up: np.ndarray) -> float:
    """Sum a ring's turns to the left. It is negative round an island: on the globe, land of under a hemisphere."""
    back, ahead = (np.cross(up, np.roll(ring, shift, axis=0) - ring) for shift in (1, -1))
    return np.arctan2(np.vecdot(np.cross(ahead, back), up), -np.vecdot(back, ahead)).sum()

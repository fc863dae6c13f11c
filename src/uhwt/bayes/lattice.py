"""Listing every cell of every tree, one depth at a time, within a budget."""

from typing import NamedTuple

import numpy as np

from uhwt.bayes.ground import Ground
from uhwt.kernels.candidates import CUT, NO_CHILD, NODE, Space
from uhwt.kernels.lattice import CLOSED, FORCED, OPEN, OUT_OF_ROOM, SUMS, Lattice, list_cuts, make_sides
from uhwt.kernels.nodes import PLANE

_VISITS_PER_CUT = 200  # a cut costs the recursion as much as so many visits to a point cost the listing


class Listing(NamedTuple):
    """A lattice with the geometry of its cuts. It has all trees down to `depth`."""

    lattice: Lattice
    cuts: np.ndarray
    parent: np.ndarray
    depth: int
    is_complete: bool  # the budget did not end it


class _Level(NamedTuple):
    """The cells of one depth that may be cut. Cells that are the same region have the same key."""

    nodes: np.ndarray
    rows: np.ndarray
    numbers: np.ndarray
    keys: np.ndarray
    bounds: np.ndarray  # for each ranked direction, the locations of the last cuts above and below


class _Layer(NamedTuple):
    cells: np.ndarray
    cuts: np.ndarray
    parent: np.ndarray
    children: np.ndarray


def list_cells(ground: Ground, space: Space, y: np.ndarray, max_cuts: int) -> Listing:
    """List the cells down to the space's greatest depth, or as far as `max_cuts` lasts."""
    lister = _Lister(ground, space, y, max_cuts)
    level: _Level | None = lister.base_level()
    while level is not None and len(level.nodes):
        level = lister.deepen(level)
    cells, cuts, parent, children = (
        np.concatenate(parts, dtype=parts[0].dtype) for parts in zip(*lister.layers, strict=True)
    )
    depth = len(lister.layers) - 1
    if level is None:
        cells["fate"][(cells["depth"] == depth) & (cells["fate"] == OPEN)] = CLOSED
    order = np.argsort(parent, kind="stable")
    cuts, parent, children = cuts[order], parent[order], children[order]
    starts = np.searchsorted(parent, np.arange(len(cells) + 1))
    lattice = Lattice(cells, starts, cuts["log_prior"].copy(), children, len(y))
    return Listing(lattice, cuts, parent, depth, level is not None)


class _Lister:
    def __init__(self, ground: Ground, space: Space, y: np.ndarray, max_cuts: int) -> None:
        self._ground, self._space, self._y, self._tally = ground, space, y, ground.tally()
        self._cuts_left, self._visits_left = max_cuts, _VISITS_PER_CUT * max_cuts
        self._hashes = np.random.default_rng(0)
        self._multipliers = self._new_keys(2 * len(space.ranks) + 2)
        self.layers: list[_Layer] = []

    def base_level(self) -> _Level:
        nodes, rows = self._ground.nodes.copy(), self._ground.rows.copy()
        running = np.append(0, np.cumsum((self._space.weight * self._y)[rows]))
        nodes["total"] = running[nodes["stop"]] - running[nodes["start"]]
        cells = self._cells(nodes["weight"], nodes["total"], nodes["stop"] - nodes["start"], 0)
        parted = np.flatnonzero(nodes["left"] != NO_CHILD)
        cells["fate"][parted] = FORCED
        self.layers.append(
            _Layer(cells, self._ground.cuts[parted], parted, nodes["left"][parted, None] + np.arange(2))
        )
        numbers = np.flatnonzero(cells["fate"] == OPEN)
        bounds = np.full((len(numbers), len(self._multipliers)), -1, np.int32)
        return _Level(nodes[numbers], rows, numbers, self._new_keys(len(numbers)), bounds)

    def deepen(self, level: _Level) -> _Level | None:
        """Add the level's cuts and their sides. Return the next level, or None if the budget ends first."""
        cuts = np.empty(self._cuts_left + max(self._space.n_cuts, self._space.n_shares), CUT)
        counts = np.zeros(len(level.nodes), np.int64)
        count = list_cuts(self._space, level.nodes, level.rows, self._y, self._tally, cuts, counts)
        if count == OUT_OF_ROOM:
            return None
        self._cuts_left = max(0, self._cuts_left - count)
        cuts, parent = cuts[:count].copy(), np.repeat(np.arange(len(counts)), counts)
        keys = self._side_keys(level, cuts, parent)
        sides, numbers = _first_of_each(keys)
        sizes, weight, total = _side_sums(level.nodes, cuts, parent, sides)
        cells, start = (
            self._cells(weight, total, sizes, len(self.layers)),
            sum(len(each.cells) for each in self.layers),
        )
        self.layers.append(_Layer(cells, cuts, level.numbers[parent], start + numbers.reshape(-1, 2)))
        chosen = np.flatnonzero(cells["fate"] == OPEN)
        sides, n_rows = sides[chosen], int(sizes[chosen].sum())
        self._visits_left -= n_rows * (len(self._space.ranks) + 3 * self._space.n_shares)
        if self._visits_left < 0:
            return None
        nodes, rows = np.zeros(len(sides) + 2, NODE), np.empty(n_rows, np.uint32)
        make_sides(self._space, level.nodes, level.rows, self._tally, cuts, parent, sides, nodes, rows)
        return _Level(nodes[:-2], rows, start + chosen, keys[sides], _side_bounds(level, cuts, parent, sides))

    def _side_keys(self, level: _Level, cuts: np.ndarray, parent: np.ndarray) -> np.ndarray:
        """Hash the bounds of each side, so that one box reached by several orders of cuts is listed once."""
        slots = _slots(cuts)[:, None] + np.arange(2)
        change = cuts["location"][:, None].astype(np.int64) - level.bounds[parent[:, None], slots]
        keys = level.keys[parent, None] + change * self._multipliers[slots]
        is_plane = cuts["rule"] == PLANE
        keys[is_plane] = self._new_keys(2 * is_plane.sum()).reshape(-1, 2)
        return keys.ravel()

    def _new_keys(self, count: int) -> np.ndarray:
        return self._hashes.integers(-(2**63), 2**63, count)

    def _cells(self, weight: np.ndarray, total: np.ndarray, sizes: np.ndarray, depth: int) -> np.ndarray:
        cells = np.empty(len(sizes), SUMS)
        cells["weight"], cells["total"], cells["depth"] = weight, total, depth
        cells["fate"] = np.where(
            (sizes >= 2 * self._space.min_leaf) & (depth < self._space.max_depth), OPEN, CLOSED
        )
        return cells


def _slots(cuts: np.ndarray) -> np.ndarray:
    return np.where(cuts["rule"] == PLANE, 0, 2 * cuts["direction"])


def _first_of_each(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each distinct key first stands, in order, and each key's place in that list."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    is_first = np.zeros(len(keys), bool)
    is_first[first] = True
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[first][inverse]


def _side_sums(
    nodes: np.ndarray, cuts: np.ndarray, parent: np.ndarray, sides: np.ndarray
) -> list[np.ndarray]:
    cut, is_right = np.divmod(sides, 2)
    wholes = {"size": nodes["stop"] - nodes["start"], "weight": nodes["weight"], "total": nodes["total"]}
    sums = [
        np.where(is_right, whole[parent[cut]] - cuts[name][cut], cuts[name][cut])
        for name, whole in wholes.items()
    ]
    sums[1] = np.where(
        is_right, np.maximum(sums[1], 1e-16 * nodes["weight"][parent[cut]]), sums[1]
    )  # as in `divide`
    return sums


def _side_bounds(level: _Level, cuts: np.ndarray, parent: np.ndarray, sides: np.ndarray) -> np.ndarray:
    cut, is_right = np.divmod(sides, 2)
    bounds, ranked = level.bounds[parent[cut]], np.flatnonzero(cuts["rule"][cut] != PLANE)
    bounds[ranked, (_slots(cuts)[cut] + is_right)[ranked]] = cuts["location"][cut[ranked]]
    return bounds

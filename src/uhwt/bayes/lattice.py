"""Listing every cell of every tree for the exact recursion, breadth first and within a budget.

Trees share cells, so the list is a directed acyclic graph: a box that several orders of cuts lead to is listed once.
Such boxes are recognised by a random 64-bit hash of their bounds. Triangles are not merged.
"""

from typing import NamedTuple

import numpy as np

from uhwt.bayes.setup import AUTO_N_CUTS, SamplerSetup, TreeLimits, with_cuts
from uhwt.kernels.bayes.candidates import CUT, NO_CHILD, NODE, Design
from uhwt.kernels.bayes.dividing import LEAST_SHARE
from uhwt.kernels.bayes.lattice import (
    CLOSED,
    FORCED,
    LATTICE_CELL,
    OPEN,
    OUT_OF_ROOM,
    CellLattice,
    list_cuts,
    make_sides,
)
from uhwt.kernels.trees.nodes import PLANE

# This puts two costs in one budget: a cut in the recursion takes as long as this many visits to a point in the listing.
_VISITS_PER_CUT = 200
# A cut takes some hundred bytes, and time in every step of the search for hyperparameters.
MAX_CUTS = 3_000_000
_CROWDED_LEAF = 64  # an automatic depth that leaves more points than this in a cell is too coarse to offer
# Uneven cuts need more depth than halvings do to part all points; each level multiplies the cuts.
_EXTRA_DEPTH = 3


class Listing(NamedTuple):
    """A lattice with the geometry of its cuts. It has all trees down to `depth`."""

    lattice: CellLattice
    cuts: np.ndarray
    parent: np.ndarray
    depth: int
    is_complete: bool  # the budget did not end it


class _Frontier(NamedTuple):
    """The cells of one depth that may be cut. Cells that are the same region have the same hash."""

    nodes: np.ndarray
    rows: np.ndarray
    numbers: np.ndarray
    hashes: np.ndarray
    bounds: np.ndarray  # for each ranked direction, the locations of the last cuts above and below


class _Layer(NamedTuple):
    """The cells of one depth, and the cuts that lead to them; at depth 0, those between base cells."""

    cells: np.ndarray
    cuts: np.ndarray
    parent: np.ndarray
    children: np.ndarray


def list_cells(setup: SamplerSetup, design: Design, y: np.ndarray, max_cuts: int) -> Listing:
    """List the cells down to the design's greatest depth, or as far as `max_cuts` lasts."""
    lister = _Lister(setup, design, y, max_cuts)
    frontier: _Frontier | None = lister.base_cells()
    while frontier is not None and len(frontier.nodes):
        frontier = lister.deepen(frontier)
    fields = zip(*lister.layers, strict=True)
    cells, cuts, parent, children = (np.concatenate(parts, dtype=parts[0].dtype) for parts in fields)
    depth = len(lister.layers) - 1
    if frontier is None:
        cells["status"][(cells["depth"] == depth) & (cells["status"] == OPEN)] = CLOSED
    order = np.argsort(parent, kind="stable")
    cuts, parent, children = cuts[order], parent[order], children[order]
    starts = np.searchsorted(parent, np.arange(len(cells) + 1))
    lattice = CellLattice(cells, starts, cuts["log_prior"].copy(), children, len(y))
    return Listing(lattice, cuts, parent, depth, frontier is not None)


class _Lister:
    """Adds to `layers` one depth at a time, and counts what that costs."""

    def __init__(self, setup: SamplerSetup, design: Design, y: np.ndarray, max_cuts: int) -> None:
        self._setup, self._design, self._y, self._scratch = setup, design, y, setup.scratch(0)
        self._cuts_left, self._visits_left = max_cuts, _VISITS_PER_CUT * max_cuts
        self._rng = np.random.default_rng(0)
        self._multipliers = self._new_hashes(2 * len(design.ranks) + 2)
        self.layers: list[_Layer] = []

    def base_cells(self) -> _Frontier:
        nodes, rows = self._setup.nodes.copy(), self._setup.rows.copy()
        running = np.append(0, np.cumsum((self._design.weight * self._y)[rows]))
        nodes["total"] = running[nodes["stop"]] - running[nodes["start"]]
        cells = self._cells(nodes["weight"], nodes["total"], nodes["stop"] - nodes["start"], 0)
        parted = np.flatnonzero(nodes["left"] != NO_CHILD)
        cells["status"][parted] = FORCED
        children = nodes["left"][parted, None] + np.arange(2)
        self.layers.append(_Layer(cells, self._setup.cuts[parted], parted, children))
        numbers = np.flatnonzero(cells["status"] == OPEN)
        bounds = np.full((len(numbers), len(self._multipliers)), -1, np.int32)
        return _Frontier(nodes[numbers], rows, numbers, self._new_hashes(len(numbers)), bounds)

    def deepen(self, frontier: _Frontier) -> _Frontier | None:
        """Add the cuts of these cells, and their sides. Return the open sides, or None if the budget ends first."""
        design = self._design
        cuts = np.empty(self._cuts_left + max(design.n_cuts, design.n_edge_cuts), CUT)
        counts = np.zeros(len(frontier.nodes), np.int64)
        count = list_cuts(design, frontier.nodes, frontier.rows, self._y, self._scratch, cuts, counts)
        if count == OUT_OF_ROOM:
            return None
        self._cuts_left = max(0, self._cuts_left - count)
        cuts, parent = cuts[:count].copy(), np.repeat(np.arange(len(counts)), counts)
        hashes = self._side_hashes(frontier, cuts, parent)
        sides, numbers = _first_of_each(hashes)
        sizes, weight, total = _side_sums(frontier.nodes, cuts, parent, sides)
        cells = self._cells(weight, total, sizes, len(self.layers))
        start = sum(len(each.cells) for each in self.layers)
        self.layers.append(_Layer(cells, cuts, frontier.numbers[parent], start + numbers.reshape(-1, 2)))
        chosen = np.flatnonzero(cells["status"] == OPEN)
        sides, n_rows = sides[chosen], int(sizes[chosen].sum())
        # A point is visited once for each ranked column, and for each location on a simplex's edges: three at least.
        self._visits_left -= n_rows * (len(design.ranks) + max(3, design.n_edges) * design.n_edge_cuts)
        if self._visits_left < 0:
            return None
        nodes, rows = np.zeros(len(sides) + 2, NODE), np.empty(n_rows, np.uint32)
        make_sides(design, frontier.nodes, frontier.rows, self._scratch, cuts, parent, sides, nodes, rows)
        bounds = _side_bounds(frontier, cuts, parent, sides)
        return _Frontier(nodes[:-2], rows, start + chosen, hashes[sides], bounds)

    def _side_hashes(self, frontier: _Frontier, cuts: np.ndarray, parent: np.ndarray) -> np.ndarray:
        """Hash the bounds of each side, so that one box reached by several orders of cuts is listed once."""
        slots = _slots(cuts)[:, None] + np.arange(2)
        change = cuts["location"][:, None].astype(np.int64) - frontier.bounds[parent[:, None], slots]
        hashes = frontier.hashes[parent, None] + change * self._multipliers[slots]
        is_plane = cuts["rule"] == PLANE
        hashes[is_plane] = self._new_hashes(2 * is_plane.sum()).reshape(-1, 2)
        return hashes.ravel()

    def _new_hashes(self, count: int) -> np.ndarray:
        return self._rng.integers(-(2**63), 2**63, count)

    def _cells(self, weight: np.ndarray, total: np.ndarray, sizes: np.ndarray, depth: int) -> np.ndarray:
        cells = np.empty(len(sizes), LATTICE_CELL)
        cells["weight"], cells["total"], cells["depth"] = weight, total, depth
        is_open = (sizes >= 2 * self._design.min_leaf) & (depth < self._design.max_depth)
        cells["status"] = np.where(is_open, OPEN, CLOSED)
        return cells


def _slots(cuts: np.ndarray) -> np.ndarray:
    """Return the column of `bounds` that each cut sets for its left side. The right side's is the next."""
    return np.where(cuts["rule"] == PLANE, 0, 2 * cuts["direction"])


def _first_of_each(hashes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each distinct hash first stands, in order, and each hash's place in that list."""
    _, first, inverse = np.unique(hashes, return_index=True, return_inverse=True)
    is_first = np.zeros(len(hashes), bool)
    is_first[first] = True
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[first][inverse]


def _side_sums(
    nodes: np.ndarray, cuts: np.ndarray, parent: np.ndarray, sides: np.ndarray
) -> list[np.ndarray]:
    """Return the size, weight and total of these sides, as `divide` would. Side s of cut c is numbered 2c + s."""
    cut, is_right = np.divmod(sides, 2)
    cell = parent[cut]
    size, weight, total = (cuts[name][cut] for name in ("size", "weight", "total"))
    whole = nodes["weight"][cell]
    return [
        np.where(is_right, (nodes["stop"] - nodes["start"])[cell] - size, size),
        np.where(is_right, np.maximum(whole - weight, LEAST_SHARE * whole), weight),
        np.where(is_right, nodes["total"][cell] - total, total),
    ]


def _side_bounds(frontier: _Frontier, cuts: np.ndarray, parent: np.ndarray, sides: np.ndarray) -> np.ndarray:
    cut, is_right = np.divmod(sides, 2)
    bounds, ranked = frontier.bounds[parent[cut]], np.flatnonzero(cuts["rule"][cut] != PLANE)
    bounds[ranked, (_slots(cuts)[cut] + is_right)[ranked]] = cuts["location"][cut[ranked]]
    return bounds


def affordable_listing(
    setup: SamplerSetup, y: np.ndarray, limits: TreeLimits, is_depth_free: bool
) -> tuple[Listing, int]:
    """Return the cells of all trees, and the most locations that they have in a direction.

    Depth comes first: more locations are tried only while the listing stays complete, or nearly parts all points.
    """
    sizes = (setup.nodes["stop"] - setup.nodes["start"])[setup.nodes["left"] == NO_CHILD]
    halvings = np.log2(np.average(sizes, weights=sizes))  # to single points, from a typical point's base cell
    design = setup.design._replace(max_depth=int(halvings) + _EXTRA_DEPTH) if is_depth_free else setup.design
    # Automatic settings trade finer trees against a fit of a few seconds: 300 cuts a point, within fixed bounds.
    # Large data still get 6 a point, since a tree that parts all its points has a cut for each.
    auto_budget = int(min(max(np.clip(300 * len(y), 20_000, 600_000), 6 * len(y)), MAX_CUTS))
    n_cuts, *finer = _n_cuts_to_try(setup, limits)
    budget = auto_budget if is_depth_free else MAX_CUTS
    listing = list_cells(setup, with_cuts(design, limits.split, n_cuts), y, budget)
    if not listing.is_complete and not (is_depth_free and 2 ** (halvings - listing.depth) <= _CROWDED_LEAF):
        raise ValueError(
            f"This problem is too large for inference='exact': with {len(y):,} points and split={limits.split!r} "
            f"it can sum over the trees only down to depth {listing.depth}. Use inference='mcmc' or "
            f"BayesianUHEnsembleRegressor; or allow fewer trees, with max_depth={listing.depth}"
            + (" or split='balance'." if limits.split != "balance" else ".")
        )
    for more in finer if listing.is_complete else ():
        attempt = list_cells(setup, with_cuts(design, limits.split, more), y, auto_budget)
        if not attempt.is_complete and not (is_depth_free and attempt.depth >= halvings - 1):
            break
        listing, n_cuts = attempt, more
    return listing, n_cuts


def _n_cuts_to_try(setup: SamplerSetup, limits: TreeLimits) -> list[int]:
    """Return rising numbers of locations. Each is 2^k - 1, so it includes the middle and refines the one before."""
    if limits.split == "balance":
        return [1]
    if limits.n_cuts is not None:
        return [limits.n_cuts]
    if limits.split == "adapt_vertex":
        return [3, 7, AUTO_N_CUTS]
    return [1, 3, 7, AUTO_N_CUTS] if setup.design.ranks.size or setup.design.cell.size else [1]

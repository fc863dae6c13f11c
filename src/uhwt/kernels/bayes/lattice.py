"""The exact recursion over all trees: dynamic programming on the lattice of every cell that some tree has.

The sum Φ(A) of prior times Bayes factors over all subtrees of a cell A, which is cut with probability p, is

    Φ(A) = (1 - p) + p * Σ_cuts prior(cut) * M(cut) * Φ(left) * Φ(right).

Each term over Φ(A) is the posterior probability of that choice, so trees are drawn from the root down. A maximum in
place of the sums gives the most probable tree, as in Viterbi's algorithm.

This is Theorem 2.1 of the paper (Luo, Horiguchi and Ma, "Wavelet Tree Ensembles for Triangulable Manifolds"), but a
cell may stay a leaf. Under the spike-and-slab prior it is Theorem E.1: Φ also depends on the state of the cut above.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from uhwt.kernels.bayes.candidates import Design, ScratchArrays, count_directions, list_candidates
from uhwt.kernels.bayes.dividing import divide
from uhwt.kernels.bayes.priors import (
    SLAB,
    SPIKE,
    SPIKE_SLAB,
    Contrast,
    Prior,
    contrast_of,
    cut_probability,
    draw_contrast,
    log_bayes_factor,
    log_sum,
    mean_contrast,
    prior_sd,
    state_probability,
)
from uhwt.kernels.compiling import kernel, lean, lean_kernel

OUT_OF_ROOM = -1
_TIE = 1e-7  # wide enough to cover rounding in the tables, so that the earlier of equal options always wins
# How the prior treats a cell: it stays a leaf, it may be cut, or it is always cut, as base cells are parted.
CLOSED, OPEN, FORCED = range(3)
LATTICE_CELL = np.dtype(
    [("weight", np.float64), ("total", np.float64), ("depth", np.int32), ("status", np.int32)]
)


class CellLattice(NamedTuple):
    """Cell c has the cuts from ``starts[c]`` to ``starts[c + 1]``. Cells stand after all their parents."""

    cells: np.ndarray  # LATTICE_CELL
    starts: np.ndarray
    log_prior: np.ndarray
    children: np.ndarray  # (cuts, 2)
    n_rows: int


class PhiTables(NamedTuple):
    """The results of the recursion, as logs, with a column for each state."""

    cell: np.ndarray  # Φ, given the state of the cut above
    cut: np.ndarray  # the cut's prior, times its Bayes factor, times Φ on both sides, given its own state


@lean_kernel
def list_cuts(
    design: Design,
    nodes: np.ndarray,
    rows: np.ndarray,
    y: np.ndarray,
    scratch: ScratchArrays,
    out: np.ndarray,
    counts: np.ndarray,
) -> int:
    """Write all cuts of these cells into `out`, and count each cell's. Return their number, or OUT_OF_ROOM."""
    total = 0
    for index in range(len(nodes)):
        for direction in range(count_directions(design, nodes[index])):
            if total + max(design.n_cuts, design.n_edge_cuts) > len(out):
                return OUT_OF_ROOM
            count = list_candidates(design, nodes[index], direction, rows, y, scratch, out[total:])
            counts[index] += count
            total += count
    return total


@lean_kernel
def make_sides(
    design: Design,
    nodes: np.ndarray,
    rows: np.ndarray,
    scratch: ScratchArrays,
    cuts: np.ndarray,
    parent: np.ndarray,
    wanted: np.ndarray,
    new_nodes: np.ndarray,
    new_rows: np.ndarray,
) -> None:
    """Make cells with rows of their own, for the `wanted` sides. Side s of cut c is numbered 2c + s."""
    pair, divided, end = new_nodes[len(wanted) :], -1, 0
    for index, side in enumerate(wanted):
        if side // 2 != divided:
            divided = side // 2
            divide(design, nodes[parent[divided]], cuts[divided], pair[0], pair[1], rows, scratch)
        new_nodes[index] = pair[side % 2]
        node, start = new_nodes[index], end
        for row in rows[node.start : node.stop]:
            new_rows[end], end = row, end + 1
        node.start, node.stop = start, end


@lean_kernel
def recurse(lattice: CellLattice, prior: Prior, maximise: bool, tables: PhiTables) -> float:
    """Fill the tables from the smallest cells up, and return the log of Φ at the root."""
    lowest = SPIKE if prior.kind == SPIKE_SLAB else SLAB
    for index in range(len(lattice.cells) - 1, -1, -1):
        cell, first, stop = lattice.cells[index], lattice.starts[index], lattice.starts[index + 1]
        if cell.status == CLOSED:
            tables.cell[index, SPIKE] = tables.cell[index, SLAB] = 0.0
            continue
        sd = prior_sd(prior, cell.weight)
        for cut in range(first, stop):
            left, right = lattice.children[cut, 0], lattice.children[cut, 1]
            log_prior = lattice.log_prior[cut]
            for state in range(lowest, 2):
                tables.cut[cut, state] = log_prior + tables.cell[left, state] + tables.cell[right, state]
            if sd > 0:
                contrast = _contrast(lattice, prior, index, cut, sd)
                tables.cut[cut, SLAB] += log_bayes_factor(prior.kind, contrast)
        slab = _log_total(tables.cut[first:stop, SLAB], maximise)
        spike = _log_total(tables.cut[first:stop, SPIKE], maximise) if lowest == SPIKE else -np.inf
        for above in range(lowest, 2):
            leaf, to_spike, to_slab = _log_priors(prior, cell, above)
            if maximise:
                tables.cell[index, above] = max(leaf, to_spike + spike, to_slab + slab)
            else:
                tables.cell[index, above] = log_sum(leaf, log_sum(to_spike + spike, to_slab + slab))
    return tables.cell[0, SLAB]


@kernel
def accumulate_means(
    lattice: CellLattice, prior: Prior, tables: PhiTables, inclusion: np.ndarray, mean: np.ndarray
) -> None:
    """Add each cut's posterior probability to `inclusion`, and each cell's mean less its parent's to `mean`."""
    # The probability that a cell is in the tree, by the state above.
    reach = np.zeros((len(lattice.cells), 2))
    reach[0, SLAB] = 1.0
    for index in range(len(lattice.cells)):
        sd = prior_sd(prior, lattice.cells[index].weight)
        for above in range(2):
            if reach[index, above] == 0:
                continue
            logs = _log_priors(prior, lattice.cells[index], above)
            for cut in range(lattice.starts[index], lattice.starts[index + 1]):
                left, right = lattice.children[cut, 0], lattice.children[cut, 1]
                for state in range(2):
                    log_joint = logs[1 + state] + tables.cut[cut, state]
                    probability = math.exp(log_joint - tables.cell[index, above]) * reach[index, above]
                    inclusion[cut] += probability
                    reach[left, state] += probability
                    reach[right, state] += probability
                    if state == SLAB:
                        contrast = _contrast(lattice, prior, index, cut, sd)
                        step = probability * mean_contrast(prior.kind, contrast)
                        mean[left] += step * contrast.share
                        mean[right] -= step * (1 - contrast.share)


@lean_kernel
def select_tree(
    lattice: CellLattice,
    prior: Prior,
    tables: PhiTables,
    maximise: bool,
    rng: np.random.Generator,
    path: np.ndarray,
    values: np.ndarray,
) -> int:
    """Draw a tree and its values, or find the best tree and its means, level by level. Return its size.

    A row of `path` is a node's cell, the state above it, and its cut, which is -1 for a leaf.
    """
    path[0, 0], path[0, 1], values[0] = 0, SLAB, 0.0
    kind, done, count = prior.kind, 0, 1
    while done < count:
        index = path[done, 0]
        cut, state = _choose(lattice, prior, tables, index, path[done, 1], maximise, rng.random())
        path[done, 2] = cut
        if cut >= 0:
            contrast = _contrast(lattice, prior, index, cut, prior_sd(prior, lattice.cells[index].weight))
            step = mean_contrast(kind, contrast) if maximise else draw_contrast(kind, contrast, 0.0, rng)
            for side in range(2):
                path[count, 0], path[count, 1] = lattice.children[cut, side], state
                values[count] = values[done] + (state == SLAB) * step * (contrast.share - side)
                count += 1
        done += 1
    return count


@kernel
def mark_reached(parent: np.ndarray, children: np.ndarray, n_cells: int) -> np.ndarray:
    """Flag those of these cuts, which are in the order of their cells, that the root leads to."""
    is_reached, marks = np.zeros(n_cells, np.bool_), np.zeros(len(parent), np.bool_)
    is_reached[0] = True
    for cut in range(len(parent)):
        if is_reached[parent[cut]]:
            marks[cut] = is_reached[children[cut, 0]] = is_reached[children[cut, 1]] = True
    return marks


@lean
def _choose(
    lattice: CellLattice, prior: Prior, tables: PhiTables, index: int, above: int, maximise: bool, draw: float
) -> tuple[int, int]:
    """Return a cell's cut (-1 for none) and state: the most probable, or those at the posterior quantile `draw`."""
    logs, whole = _log_priors(prior, lattice.cells[index], above), tables.cell[index, above]
    # `mass` is the greatest probability so far if `maximise`, and else the cumulative one.
    chosen, chosen_state, mass = -1, SLAB, math.exp(logs[0] - whole)
    for option in range(2 * lattice.starts[index], 2 * lattice.starts[index + 1]):
        if mass > (1 - _TIE if maximise else draw):
            break
        probability = math.exp(logs[1 + option % 2] + tables.cut[option // 2, option % 2] - whole)
        if probability > (mass if maximise else 0.0):
            chosen, chosen_state = option // 2, option % 2
            mass = probability if maximise else mass + probability
    return chosen, chosen_state


@lean
def _contrast(lattice: CellLattice, prior: Prior, index: int, cut: int, sd: float) -> Contrast:
    left = lattice.cells[lattice.children[cut, 0]]
    return contrast_of(lattice.cells[index], left, sd, lattice.n_rows / prior.noise**2)


@lean
def _log_priors(prior: Prior, cell: Any, above: int) -> tuple[float, float, float]:
    """Give the log prior that a cell stays a leaf, is cut with a spike, and is cut with a slab."""
    if cell.status != OPEN:
        return (0.0, -np.inf, -np.inf) if cell.status == CLOSED else (-np.inf, -np.inf, 0.0)
    probability = cut_probability(prior, cell.depth)
    slab = probability * state_probability(prior, above, SLAB)
    return math.log(1 - probability), math.log(probability - slab), math.log(slab)


@lean
def _log_total(logs: np.ndarray, maximise: bool) -> float:
    """Return the greatest of some logs, or the log of the sum of their exponentials."""
    highest, total = -np.inf, 0.0
    for each in logs:
        highest = max(highest, each)
    if maximise or len(logs) < 2:
        return highest
    for each in logs:
        total += math.exp(each - highest)
    return highest + math.log(total)

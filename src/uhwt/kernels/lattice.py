"""Every cell that some tree has, and the recursion over them that sums or maximises over all trees."""

import math
from typing import Any, NamedTuple

import numpy as np

from uhwt.kernels.candidates import Space, Tally, count_directions, survey
from uhwt.kernels.compiling import kernel, lean, lean_kernel
from uhwt.kernels.dividing import divide
from uhwt.kernels.priors import (
    SLAB,
    SPIKE,
    SPIKE_SLAB,
    Contrast,
    Prior,
    chance_of_cut,
    chance_of_state,
    contrast_of,
    draw_contrast,
    log_evidence,
    log_sum,
    mean_contrast,
    prior_sd,
)

OUT_OF_ROOM = -1
# How the prior treats a cell: it stays a leaf, it may be cut, or it is always cut, as base cells are parted.
CLOSED, OPEN, FORCED = range(3)
SUMS = np.dtype([("weight", np.float64), ("total", np.float64), ("depth", np.int32), ("fate", np.int32)])


class Lattice(NamedTuple):
    """Cell c has the cuts from ``starts[c]`` to ``starts[c + 1]``. Cells stand after all their parents."""

    cells: np.ndarray  # SUMS
    starts: np.ndarray
    log_prior: np.ndarray
    children: np.ndarray  # (cuts, 2)
    n_rows: int


class Tables(NamedTuple):
    """The results of the recursion, as logs, with a column for each state."""

    cell: np.ndarray  # Φ, given the state of the cut above
    cut: np.ndarray  # the cut's prior, times its evidence, times Φ on both sides, given its own state


@lean_kernel
def list_cuts(
    space: Space,
    nodes: np.ndarray,
    rows: np.ndarray,
    y: np.ndarray,
    tally: Tally,
    out: np.ndarray,
    counts: np.ndarray,
) -> int:
    """Write all cuts of these cells into `out`, and count each cell's. Return their number, or OUT_OF_ROOM."""
    total = 0
    for index in range(len(nodes)):
        for direction in range(count_directions(space, nodes[index])):
            if total + max(space.n_cuts, space.n_shares) > len(out):
                return OUT_OF_ROOM
            count = survey(space, nodes[index], direction, rows, y, tally, out[total:])
            counts[index] += count
            total += count
    return total


@lean_kernel
def make_sides(
    space: Space,
    nodes: np.ndarray,
    rows: np.ndarray,
    tally: Tally,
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
            divide(space, nodes[parent[divided]], cuts[divided], pair[0], pair[1], rows, tally)
        new_nodes[index] = pair[side % 2]
        node, start = new_nodes[index], end
        for row in rows[node.start : node.stop]:
            new_rows[end], end = row, end + 1
        node.start, node.stop = start, end


@lean_kernel
def recurse(lattice: Lattice, prior: Prior, maximise: bool, tables: Tables) -> float:
    """Fill the tables from the smallest cells up, and return the log of Φ at the root."""
    lowest = SPIKE if prior.kind == SPIKE_SLAB else SLAB
    for index in range(len(lattice.cells) - 1, -1, -1):
        cell, first, stop = lattice.cells[index], lattice.starts[index], lattice.starts[index + 1]
        if cell.fate == CLOSED:
            tables.cell[index, SPIKE] = tables.cell[index, SLAB] = 0.0
            continue
        sd = prior_sd(prior, cell.weight)
        for cut in range(first, stop):
            left, right = lattice.children[cut, 0], lattice.children[cut, 1]
            for state in range(lowest, 2):
                tables.cut[cut, state] = (
                    lattice.log_prior[cut] + tables.cell[left, state] + tables.cell[right, state]
                )
            if sd > 0:
                tables.cut[cut, SLAB] += log_evidence(prior.kind, _contrast(lattice, prior, index, cut, sd))
        slab = _gather(tables.cut[first:stop, SLAB], maximise)
        spike = _gather(tables.cut[first:stop, SPIKE], maximise) if lowest == SPIKE else -np.inf
        for above in range(lowest, 2):
            leaf, to_spike, to_slab = _log_chances(prior, cell, above)
            if maximise:
                tables.cell[index, above] = max(leaf, to_spike + spike, to_slab + slab)
            else:
                tables.cell[index, above] = log_sum(leaf, log_sum(to_spike + spike, to_slab + slab))
    return tables.cell[0, SLAB]


@kernel
def spread(lattice: Lattice, prior: Prior, tables: Tables, chance: np.ndarray, mean: np.ndarray) -> None:
    """Add each cut's posterior probability to `chance`, and to `mean` how much each cell rises above its parent."""
    reach = np.zeros((len(lattice.cells), 2))
    reach[0, SLAB] = 1.0
    for index in range(len(lattice.cells)):
        sd = prior_sd(prior, lattice.cells[index].weight)
        for above in range(2):
            if reach[index, above] == 0:
                continue
            logs = _log_chances(prior, lattice.cells[index], above)
            for cut in range(lattice.starts[index], lattice.starts[index + 1]):
                left, right = lattice.children[cut, 0], lattice.children[cut, 1]
                for state in range(2):
                    flow = math.exp(logs[1 + state] + tables.cut[cut, state] - tables.cell[index, above])
                    flow *= reach[index, above]
                    chance[cut] += flow
                    reach[left, state] += flow
                    reach[right, state] += flow
                    if state == SLAB:
                        contrast = _contrast(lattice, prior, index, cut, sd)
                        step = flow * mean_contrast(prior.kind, contrast)
                        mean[left] += step * contrast.share
                        mean[right] -= step * (1 - contrast.share)


@lean_kernel
def walk(
    lattice: Lattice,
    prior: Prior,
    tables: Tables,
    maximise: bool,
    rng: np.random.Generator,
    path: np.ndarray,
    values: np.ndarray,
) -> int:
    """Draw a tree and its values, or take the best tree and its means, level by level. Return its size.

    A row of `path` is a node's cell, the state above it, and its cut, which is -1 for a leaf.
    """
    path[0, 0], path[0, 1], values[0], done, count = 0, SLAB, 0.0, 0, 1
    while done < count:
        index = path[done, 0]
        cut, state = _choose(lattice, prior, tables, index, path[done, 1], maximise, rng.random())
        path[done, 2] = cut
        if cut >= 0:
            contrast = _contrast(lattice, prior, index, cut, prior_sd(prior, lattice.cells[index].weight))
            step = (
                mean_contrast(prior.kind, contrast) if maximise else draw_contrast(prior.kind, contrast, rng)
            )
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
    lattice: Lattice, prior: Prior, tables: Tables, index: int, above: int, maximise: bool, draw: float
) -> tuple[int, int]:
    logs, whole = _log_chances(prior, lattice.cells[index], above), tables.cell[index, above]
    chosen, chosen_state, odds = -1, SLAB, math.exp(logs[0] - whole)
    for option in range(2 * lattice.starts[index], 2 * lattice.starts[index + 1]):
        # The earlier option wins a tie, whatever the rounding.
        if odds > (1 - 1e-7 if maximise else draw):
            break
        chance = math.exp(logs[1 + option % 2] + tables.cut[option // 2, option % 2] - whole)
        if chance > (odds if maximise else 0.0):
            chosen, chosen_state, odds = option // 2, option % 2, chance if maximise else odds + chance
    return chosen, chosen_state


@lean
def _contrast(lattice: Lattice, prior: Prior, index: int, cut: int, sd: float) -> Contrast:
    left = lattice.cells[lattice.children[cut, 0]]
    return contrast_of(lattice.cells[index], left, sd, lattice.n_rows / prior.noise**2)


@lean
def _log_chances(prior: Prior, cell: Any, above: int) -> tuple[float, float, float]:
    """Give the log prior that a cell stays a leaf, is cut with a spike, and is cut with a slab."""
    if cell.fate != OPEN:
        return (0.0, -np.inf, -np.inf) if cell.fate == CLOSED else (-np.inf, -np.inf, 0.0)
    chance = chance_of_cut(prior, cell.depth)
    slab = chance * chance_of_state(prior, above, SLAB)
    return math.log(1 - chance), math.log(chance - slab), math.log(slab)


@lean
def _gather(logs: np.ndarray, maximise: bool) -> float:
    highest, total = -np.inf, 0.0
    for each in logs:
        highest = max(highest, each)
    if maximise or len(logs) < 2:
        return highest
    for each in logs:
        total += math.exp(each - highest)
    return highest + math.log(total)

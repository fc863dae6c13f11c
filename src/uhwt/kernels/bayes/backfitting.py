"""Bayesian backfitting, as in BART: each tree of a chain is updated in turn, given all the others.

Tree t is fitted to the partial residual

    r = y - Σ_(k ≠ t) g_k(x):

first its cuts, with the contrasts integrated out, and then the contrasts. BART draws a value for each leaf and
proposes one move to a tree. Here the parameters are a contrast for each cut, which orthogonality makes independent
given the cuts, and a move may be tried at every node.
"""

import math
from typing import Any

import numpy as np

from uhwt.kernels.bayes import moves
from uhwt.kernels.bayes.candidates import NO_CHILD, Design, ScratchArrays
from uhwt.kernels.bayes.moves import MAX_DIRECTIONS, Chain, contrast_at, information, list_nodes
from uhwt.kernels.bayes.priors import SLAB, SPIKE_SLAB, Prior, draw_contrast, mean_contrast
from uhwt.kernels.compiling import lean, lean_kernel
from uhwt.kernels.trees.nodes import BASE

# A swap recuts every cell below it, and again if it is rejected, so it is tried this much less than its cell's size
# alone would suggest. The price is that upper cuts change more slowly.
_SWAP_COST = 64
# A swap is its own inverse, so trying it at every visit could just alternate two trees.
_MOST_SWAP_PROBABILITY = 0.5


@lean_kernel
def update_trees(
    design: Design,
    prior: Prior,
    chain: Chain,
    scratch: ScratchArrays,
    trees: tuple[int, int],
    large_cell: float,
    rng: np.random.Generator,
) -> None:
    """Redraw a range of trees, and keep the residual up to date.

    Cells of over `large_cell` rows get cheaper and rarer moves. If it is 0, only the contrasts are redrawn.
    """
    for tree in range(trees[0], trees[1]):
        order = scratch.queue[: list_nodes(chain, tree, scratch.queue)]
        _form_partial_residual(design, chain, order)
        if large_cell > 0:
            order = scratch.queue[: _move_cuts(design, prior, chain, scratch, tree, large_cell, rng)]
        if tree == 0:  # it carries the intercept, whose prior is the standard normal
            variance, root = 1 / (1 + information(design, prior)), chain.nodes[0]
            root.value = root.total * (1 - variance) + math.sqrt(variance) * rng.standard_normal()
        _redraw_values(design, prior, chain, order, rng)


@lean_kernel
def score_tree(
    design: Design, prior: Prior, chain: Chain, order: np.ndarray, means: np.ndarray
) -> tuple[int, float]:
    """List a single tree's nodes in `order`, with their posterior `means`. Return their number and its log joint."""
    log_joint, count = moves.log_joint_below(design, prior, chain, order, np.int64(0)), 1
    means[0], place = 0.0, 0
    while place < count:
        node = chain.nodes[order[place]]
        if node.left != NO_CHILD:
            contrast = contrast_at(design, prior, chain, node)
            step = mean_contrast(prior.kind, contrast) if node.state == SLAB else 0.0
            means[count] = means[place] + step * contrast.share
            means[count + 1], count = means[count] - step, count + 2
        place += 1
    return count, log_joint


@lean
def _form_partial_residual(design: Design, chain: Chain, order: np.ndarray) -> None:
    """Add the tree's values to the residual, and total this partial residual in each cell."""
    nodes, residual = chain.nodes, chain.residual
    for place in range(len(order) - 1, -1, -1):
        node = nodes[order[place]]
        if node.left != NO_CHILD:
            node.total = nodes[node.left].total + nodes[node.left + 1].total
            continue
        total, value = 0.0, node.value
        for row in chain.rows[node.start : node.stop]:
            residual[row] += value
            total += residual[row] * design.weight[0 if design.is_even else row]
        node.total = total


@lean
def _move_cuts(
    design: Design, prior: Prior, chain: Chain, scratch: ScratchArrays, tree: int, large_cell: float, rng: Any
) -> int:
    """Move at each node, level by level, and leave the tree's nodes in the queue.

    How often a move is tried depends only on the cell's size, which the move cannot change.
    """
    nodes, queue = chain.nodes, scratch.queue
    queue[0], done, count = tree, 0, 1
    while done < count:
        index, done = queue[done], done + 1
        node = nodes[index]
        if node.left == NO_CHILD or chain.cuts[index].rule != BASE:
            rate = large_cell / max(node.stop - node.start, 1)
            if node.left == NO_CHILD or nodes[node.left].left == nodes[node.left + 1].left:
                # With probability sqrt(rate): between an equal cost for all cells and an equal rate of moves.
                if rng.random() ** 2 < rate:
                    n_picked = MAX_DIRECTIONS if rate >= 1 else 1
                    moves.grow_or_prune(design, prior, chain, scratch, index, n_picked, rng)
            elif rng.random() < min(rate / _SWAP_COST, _MOST_SWAP_PROBABILITY):
                moves.swap(design, prior, chain, scratch, index, rng)
            if prior.kind == SPIKE_SLAB and node.left != NO_CHILD:
                moves.redraw_state(design, prior, chain, index, rng)
        if node.left != NO_CHILD:
            queue[count], queue[count + 1], count = node.left, node.left + 1, count + 2
    return count


@lean
def _redraw_values(design: Design, prior: Prior, chain: Chain, order: np.ndarray, rng: Any) -> None:
    """Draw the contrasts, and subtract the tree's new values from the residual."""
    nodes, residual = chain.nodes, chain.residual
    for index in order:
        node = nodes[index]
        value = node.value
        if node.left == NO_CHILD:
            for row in chain.rows[node.start : node.stop]:
                residual[row] -= value
            continue
        contrast = contrast_at(design, prior, chain, node)
        is_slab = node.state == SLAB
        node.contrast = draw_contrast(prior.kind, contrast, node.contrast, rng) if is_slab else 0.0
        nodes[node.left].value = value + node.contrast * contrast.share
        nodes[node.left + 1].value = nodes[node.left].value - node.contrast

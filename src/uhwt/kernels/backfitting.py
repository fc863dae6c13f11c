"""Updating each tree of a chain in turn, given all the others."""

import math
from typing import Any

import numpy as np

from uhwt.kernels.candidates import NO_CHILD, Space
from uhwt.kernels.compiling import lean, lean_kernel
from uhwt.kernels.moves import (
    MAX_DIRECTIONS,
    Bench,
    Chain,
    contrast_at,
    information,
    list_nodes,
    log_weight,
    redraw_state,
    regrow,
    swap,
)
from uhwt.kernels.nodes import BASE
from uhwt.kernels.priors import SLAB, SPIKE_SLAB, Prior, mean_contrast, redraw_contrast


@lean_kernel
def update_trees(
    space: Space,
    prior: Prior,
    chain: Chain,
    bench: Bench,
    first: int,
    stop: int,
    effort: float,
    rng: np.random.Generator,
) -> None:
    """Redraw the trees from `first` to `stop`. Cells of over `effort` rows get cheaper and rarer moves."""
    for tree in range(first, stop):
        order = bench.queue[: list_nodes(chain, tree, bench.queue)]
        _take_out(space, chain, order)
        if effort > 0:
            order = bench.queue[: _move(space, prior, chain, bench, tree, effort, rng)]
        if tree == 0:  # it carries the intercept, whose prior is the standard normal
            variance, root = 1 / (1 + information(space, prior)), chain.nodes[0]
            root.value = root.total * (1 - variance) + math.sqrt(variance) * rng.standard_normal()
        _put_back(space, prior, chain, order, rng)


@lean_kernel
def appraise(
    space: Space, prior: Prior, chain: Chain, order: np.ndarray, means: np.ndarray
) -> tuple[int, float]:
    """List a lone tree's nodes in `order`, with their posterior `means`. Return their number and its log weight."""
    score, count = log_weight(space, prior, chain, order, np.int64(0)), 1
    means[0], place = 0.0, 0
    while place < count:
        node = chain.nodes[order[place]]
        if node.left != NO_CHILD:
            contrast = contrast_at(space, prior, chain, node)
            step = mean_contrast(prior.kind, contrast) if node.state == SLAB else 0.0
            means[count] = means[place] + step * contrast.share
            means[count + 1], count = means[count] - step, count + 2
        place += 1
    return count, score


@lean
def _take_out(space: Space, chain: Chain, order: np.ndarray) -> None:
    """Give the tree's values back to the residual, and add that up in each cell."""
    nodes, residual = chain.nodes, chain.residual
    for place in range(len(order) - 1, -1, -1):
        node = nodes[order[place]]
        if node.left != NO_CHILD:
            node.total = nodes[node.left].total + nodes[node.left + 1].total
            continue
        total, value = 0.0, node.value
        for row in chain.rows[node.start : node.stop]:
            residual[row] += value
            total += residual[row] * space.weight[0 if space.is_even else row]
        node.total = total


@lean
def _move(space: Space, prior: Prior, chain: Chain, bench: Bench, tree: int, effort: float, rng: Any) -> int:
    """Move at each node, level by level, and leave the tree's nodes in the queue.

    How often a move is tried depends only on the cell's size, which the move cannot change.
    """
    nodes, queue = chain.nodes, bench.queue
    queue[0], done, count = tree, 0, 1
    while done < count:
        index, done = queue[done], done + 1
        node = nodes[index]
        if node.left == NO_CHILD or chain.cuts[index].rule != BASE:
            ease = effort / max(node.stop - node.start, 1)
            if node.left == NO_CHILD or nodes[node.left].left == nodes[node.left + 1].left:
                if rng.random() ** 2 < ease:
                    regrow(space, prior, chain, bench, index, MAX_DIRECTIONS if ease >= 1 else 1, rng)
            elif rng.random() < min(ease / 64, 0.5):
                swap(space, prior, chain, bench, index, rng)
            if prior.kind == SPIKE_SLAB and node.left != NO_CHILD:
                redraw_state(space, prior, chain, index, rng)
        if node.left != NO_CHILD:
            queue[count], queue[count + 1], count = node.left, node.left + 1, count + 2
    return count


@lean
def _put_back(space: Space, prior: Prior, chain: Chain, order: np.ndarray, rng: Any) -> None:
    """Draw the contrasts, and take the tree's new values from the residual."""
    nodes, residual = chain.nodes, chain.residual
    for index in order:
        node = nodes[index]
        value = node.value
        if node.left == NO_CHILD:
            for row in chain.rows[node.start : node.stop]:
                residual[row] -= value
            continue
        contrast = contrast_at(space, prior, chain, node)
        node.contrast = (
            redraw_contrast(prior.kind, contrast, node.contrast, rng) if node.state == SLAB else 0.0
        )
        nodes[node.left].value = value + node.contrast * contrast.share
        nodes[node.left + 1].value = nodes[node.left].value - node.contrast

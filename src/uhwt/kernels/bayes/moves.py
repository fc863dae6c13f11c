"""The moves of Bayesian CART on one tree, with its contrasts integrated out. docs/bayesian.md derives their ratios.

Bayesian CART proposes one grow, prune, change or swap, and accepts it by the Metropolis-Hastings rule. Here the
first three are one Gibbs step. At a leaf, or the parent of two, it weighs every cut c in a few directions against
no cut, with the ratio R_c of prior times proposal times marginal likelihood, and chooses by

    P(c) = R_c / (1 + Σ R),    P(no cut) = 1 / (1 + Σ R).

The swap is a Metropolis step, accepted with probability min(1, p(new tree, y) / p(old tree, y)).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from uhwt.kernels.bayes.candidates import (
    NO_CHILD,
    Design,
    ScratchArrays,
    count_directions,
    is_open,
    is_same,
    list_candidates,
    log_stop,
)
from uhwt.kernels.bayes.dividing import divide
from uhwt.kernels.bayes.priors import (
    SLAB,
    SPIKE,
    Contrast,
    Prior,
    contrast_of,
    cut_probability,
    log_bayes_factor,
    log_sum,
    prior_sd,
    state_probability,
)
from uhwt.kernels.compiling import lean
from uhwt.kernels.trees.nodes import BASE

# The most that one move weighs: enough for a triangle's corners, and each costs a pass over the cell.
MAX_DIRECTIONS = 3


class Chain(NamedTuple):
    """The state of a chain. Node t is the root of tree t, and node i is cut by ``cuts[i]``."""

    nodes: np.ndarray
    cuts: np.ndarray
    spare: np.ndarray  # the left ones of free pairs of nodes
    counts: np.ndarray  # of nodes ever used, and of spare pairs
    rows: np.ndarray  # uint32: each tree's own order of the rows, end to end
    residual: np.ndarray


@lean
def grow_or_prune(
    design: Design, prior: Prior, chain: Chain, scratch: ScratchArrays, index: int, n_picked: int, rng: Any
) -> None:
    """Grow a leaf, or prune or recut the parent of two: draw among no cut and all in `n_picked` directions."""
    node = chain.nodes[index]
    size, n_directions = node.stop - node.start, count_directions(design, node)
    is_full = node.left == NO_CHILD and chain.counts[1] == 0 and chain.counts[0] + 2 > len(chain.nodes)
    if is_full or n_directions == 0 or not is_open(design, size, node.depth):
        return
    n_picked, count = min(n_picked, n_directions), 0
    _pick_directions(scratch.directions, n_picked, n_directions, node, chain.cuts[index], rng)
    for direction in scratch.directions[:n_picked]:
        out = scratch.candidates[count:]
        count += list_candidates(design, node, direction, chain.rows, chain.residual, scratch, out)
    # A cut's direction is always among those picked, which are therefore this much likelier than for a leaf.
    log_split = math.log(cut_probability(prior, node.depth) * n_directions / n_picked)
    sd, log_child = prior_sd(prior, node.weight), math.log(1 - cut_probability(prior, node.depth + 1))
    for choice in range(count):
        cut = scratch.candidates[choice]
        n_open = is_open(design, cut.size, node.depth + 1) + is_open(design, size - cut.size, node.depth + 1)
        contrast = contrast_of(node, cut, sd, information(design, prior))
        log_odds = log_split + cut.log_prior + _log_factor_over_states(prior, node.above, contrast)
        scratch.log_odds[choice] = log_odds + (n_open * log_child if n_open else 0.0)
    scratch.log_odds[count] = log_stop(design, prior, size, node.depth)
    choice = _draw_index(scratch.log_odds[: count + 1], rng)
    if choice == count:
        _prune(chain, node)
    elif node.left == NO_CHILD or not is_same(scratch.candidates[choice], chain.cuts[index]):
        _add_children(chain, node)
        _apply_candidate(design, chain, scratch, index, choice)


@lean
def swap(design: Design, prior: Prior, chain: Chain, scratch: ScratchArrays, index: int, rng: Any) -> None:
    """Propose that a cell and a child trade their directions and locations. A twin of the child's cut follows it."""
    side = int(rng.random() < 0.5)
    child, twin = chain.nodes[index].left + side, chain.nodes[index].left + 1 - side
    if chain.nodes[child].left == NO_CHILD:
        return
    cuts, has_twin = chain.cuts, chain.nodes[twin].left != NO_CHILD
    # Ending with two equal cuts that were not twins, the move could not be undone.
    if has_twin and is_same(cuts[twin], cuts[index]):
        return
    has_twin = has_twin and is_same(cuts[twin], cuts[child])
    before = log_joint_below(design, prior, chain, scratch.subtree, index)
    for _ in range(2):  # the second time undoes the first
        direction, location = cuts[index].direction, cuts[index].location
        cuts[index].direction, cuts[index].location = cuts[child].direction, cuts[child].location
        for other in (child, twin if has_twin else child):
            cuts[other].direction, cuts[other].location = direction, location
        if not _recut_subtree(design, chain, scratch, index):
            continue
        if math.log(rng.random()) < log_joint_below(design, prior, chain, scratch.subtree, index) - before:
            return


@lean
def redraw_state(design: Design, prior: Prior, chain: Chain, index: int, rng: Any) -> None:
    """Draw whether a cut is a spike or a slab, given the states of the cuts next to it."""
    node = chain.nodes[index]
    slab = state_probability(prior, node.above, SLAB)
    spike = state_probability(prior, node.above, SPIKE)
    for child in range(node.left, node.left + 2):
        if chain.nodes[child].left != NO_CHILD:
            slab *= state_probability(prior, SLAB, chain.nodes[child].state)
            spike *= state_probability(prior, SPIKE, chain.nodes[child].state)
    log_odds = math.log(spike / slab) - log_bayes_factor(prior.kind, contrast_at(design, prior, chain, node))
    node.state = SLAB if rng.random() * (1 + math.exp(log_odds)) < 1 else SPIKE
    chain.nodes[node.left].above = chain.nodes[node.left + 1].above = node.state


@lean
def log_joint_below(design: Design, prior: Prior, chain: Chain, order: np.ndarray, top: int) -> float:
    """Return the log of prior times Bayes factors for the cuts and states from `top` down, listed in `order`."""
    total = 0.0
    for index in order[: list_nodes(chain, top, order)]:
        node = chain.nodes[index]
        if node.left == NO_CHILD:
            total += log_stop(design, prior, node.stop - node.start, node.depth)
            continue
        if chain.cuts[index].rule != BASE:
            of_state = state_probability(prior, node.above, node.state)
            total += math.log(cut_probability(prior, node.depth) * of_state)
            total += chain.cuts[index].log_prior
        if node.state == SLAB:
            total += log_bayes_factor(prior.kind, contrast_at(design, prior, chain, node))
    return total


@lean
def list_nodes(chain: Chain, top: int, out: np.ndarray) -> int:
    """List the nodes from `top` down, level by level, and return their number."""
    out[0], done, count = top, 0, 1
    while done < count:
        left, done = chain.nodes[out[done]].left, done + 1
        if left != NO_CHILD:
            out[count], out[count + 1], count = left, left + 1, count + 2
    return count


@lean
def information(design: Design, prior: Prior) -> float:
    """Return the precision of the mean of all observations, n / noise²."""
    return len(design.weight) / prior.noise**2


@lean
def contrast_at(design: Design, prior: Prior, chain: Chain, node: Any) -> Contrast:
    return contrast_of(node, chain.nodes[node.left], prior_sd(prior, node.weight), information(design, prior))


@lean
def _draw_index(log_odds: np.ndarray, rng: Any) -> int:
    """Draw an index with probability proportional to exp(log_odds), which is overwritten."""
    highest, total = -np.inf, 0.0
    for each in log_odds:
        highest = max(highest, each)
    for index in range(len(log_odds)):
        total += math.exp(log_odds[index] - highest)
        log_odds[index] = total
    target, index = rng.random() * total, 0
    while index < len(log_odds) - 1 and log_odds[index] <= target:
        index += 1
    return index


@lean
def _log_factor_over_states(prior: Prior, above: int, contrast: Contrast) -> float:
    """Return the log of a cut's Bayes factor, averaged over spike and slab."""
    slab, log_factor = state_probability(prior, above, SLAB), log_bayes_factor(prior.kind, contrast)
    return log_factor if slab == 1 else log_sum(math.log(slab) + log_factor, math.log(1 - slab))


@lean
def _pick_directions(
    picked: np.ndarray, count: int, n_directions: int, node: Any, cut: Any, rng: Any
) -> None:
    """Pick `count` directions in a ring, from a random start such that any present cut's is among them."""
    if node.left == NO_CHILD:
        start = int(rng.random() * n_directions)
    else:
        start = cut.direction + n_directions - int(rng.random() * count)
    for place in range(count):
        picked[place] = (start + place) % n_directions


@lean
def _prune(chain: Chain, node: Any) -> None:
    if node.left != NO_CHILD:
        chain.spare[chain.counts[1]], node.left = node.left, NO_CHILD
        chain.counts[1] += 1


@lean
def _add_children(chain: Chain, node: Any) -> None:
    """Give a leaf two children, reusing a pruned pair if there is one."""
    if node.left != NO_CHILD:
        return
    if chain.counts[1] > 0:
        chain.counts[1] -= 1
        node.left = chain.spare[chain.counts[1]]
    else:
        node.left = chain.counts[0]
        chain.counts[0] += 2
    node.state = SLAB
    chain.nodes[node.left].left = chain.nodes[node.left + 1].left = NO_CHILD


@lean
def _apply_candidate(design: Design, chain: Chain, scratch: ScratchArrays, index: int, choice: int) -> None:
    node = chain.nodes[index]
    chain.cuts[index], node.contrast = scratch.candidates[choice], 0.0
    left, right = chain.nodes[node.left], chain.nodes[node.left + 1]
    divide(design, node, chain.cuts[index], left, right, chain.rows, scratch)


@lean
def _recut_subtree(design: Design, chain: Chain, scratch: ScratchArrays, top: int) -> bool:
    """Cut the cells from `top` down anew by their directions and locations, and say if the prior allows them."""
    for index in scratch.subtree[: list_nodes(chain, top, scratch.subtree)]:
        node, cut = chain.nodes[index], chain.cuts[index]
        if node.left == NO_CHILD:
            continue
        size, direction = node.stop - node.start, np.int64(cut.direction)
        if not is_open(design, size, node.depth) or direction >= count_directions(design, node):
            return False
        candidates = scratch.candidates
        choice = list_candidates(design, node, direction, chain.rows, chain.residual, scratch, candidates) - 1
        while choice >= 0 and not is_same(candidates[choice], cut):
            choice -= 1
        if choice < 0:
            return False
        _apply_candidate(design, chain, scratch, np.int64(index), choice)
    return True

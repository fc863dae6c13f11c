"""The moves of a chain on one tree, with its contrasts integrated out. docs/bayesian.md derives their ratios."""

import math
from typing import Any, NamedTuple

import numpy as np

from uhwt.kernels.candidates import NO_CHILD, Space, Tally, count_directions, is_open, log_stop, survey
from uhwt.kernels.compiling import lean
from uhwt.kernels.dividing import divide
from uhwt.kernels.nodes import BASE
from uhwt.kernels.priors import (
    SLAB,
    SPIKE,
    Contrast,
    Prior,
    chance_of_cut,
    chance_of_state,
    contrast_of,
    log_evidence,
    log_sum,
    prior_sd,
)

MAX_DIRECTIONS = 3  # that one move weighs


class Chain(NamedTuple):
    """The state of a chain. Node t is the root of tree t, and node i is cut by ``cuts[i]``."""

    nodes: np.ndarray
    cuts: np.ndarray
    spare: np.ndarray  # the left ones of free pairs of nodes
    counts: np.ndarray  # of nodes ever used, and of spare pairs
    rows: np.ndarray  # uint32: each tree's own order of the rows, end to end
    residual: np.ndarray


class Bench(NamedTuple):
    """Room to work in."""

    tally: Tally
    candidates: np.ndarray
    odds: np.ndarray
    directions: np.ndarray
    queue: np.ndarray
    subtree: np.ndarray


@lean
def regrow(
    space: Space, prior: Prior, chain: Chain, bench: Bench, index: int, breadth: int, rng: Any
) -> None:
    """Grow a leaf, or prune or recut the parent of two: draw among no cut and all those in `breadth` directions."""
    node = chain.nodes[index]
    size, n_directions = node.stop - node.start, count_directions(space, node)
    is_full = node.left == NO_CHILD and chain.counts[1] == 0 and chain.counts[0] + 2 > len(chain.nodes)
    if is_full or n_directions == 0 or not is_open(space, size, node.depth):
        return
    breadth, count = min(breadth, n_directions), 0
    _pick_directions(bench.directions, breadth, n_directions, node, chain.cuts[index], rng)
    for direction in bench.directions[:breadth]:
        count += survey(
            space, node, direction, chain.rows, chain.residual, bench.tally, bench.candidates[count:]
        )
    # A cut's direction is always among those picked, which are therefore this much likelier than for a leaf.
    log_split = math.log(chance_of_cut(prior, node.depth) * n_directions / breadth)
    sd, log_child = prior_sd(prior, node.weight), math.log(1 - chance_of_cut(prior, node.depth + 1))
    for choice in range(count):
        cut = bench.candidates[choice]
        n_open = is_open(space, cut.size, node.depth + 1) + is_open(space, size - cut.size, node.depth + 1)
        evidence = _over_states(prior, node.above, contrast_of(node, cut, sd, information(space, prior)))
        bench.odds[choice] = log_split + cut.log_prior + evidence + (n_open * log_child if n_open else 0.0)
    bench.odds[count] = log_stop(space, prior, size, node.depth)
    choice = draw_index(bench.odds[: count + 1], rng)
    if choice == count:
        _prune(chain, node)
    elif node.left == NO_CHILD or not _is_same(bench.candidates[choice], chain.cuts[index]):
        _sprout(chain, node)
        _apply(space, chain, bench, index, choice)


@lean
def swap(space: Space, prior: Prior, chain: Chain, bench: Bench, index: int, rng: Any) -> None:
    """Propose that a cell and a child trade their directions and locations. A twin of the child's cut follows it."""
    side = int(rng.random() < 0.5)
    child, twin = chain.nodes[index].left + side, chain.nodes[index].left + 1 - side
    if chain.nodes[child].left == NO_CHILD:
        return
    cuts, has_twin = chain.cuts, chain.nodes[twin].left != NO_CHILD
    # Ending with two equal cuts that were not twins, the move could not be undone.
    if has_twin and _is_same(cuts[twin], cuts[index]):
        return
    has_twin = has_twin and _is_same(cuts[twin], cuts[child])
    before = log_weight(space, prior, chain, bench.subtree, index)
    for _ in range(2):  # the second time undoes the first
        direction, location = cuts[index].direction, cuts[index].location
        cuts[index].direction, cuts[index].location = cuts[child].direction, cuts[child].location
        for other in (child, twin if has_twin else child):
            cuts[other].direction, cuts[other].location = direction, location
        is_allowed = _rebuild(space, chain, bench, index)
        if (
            is_allowed
            and math.log(rng.random()) < log_weight(space, prior, chain, bench.subtree, index) - before
        ):
            return


@lean
def redraw_state(space: Space, prior: Prior, chain: Chain, index: int, rng: Any) -> None:
    """Draw whether a cut is a spike or a slab, given the states of the cuts next to it."""
    node = chain.nodes[index]
    slab = chance_of_state(prior, node.above, SLAB)
    spike = chance_of_state(prior, node.above, SPIKE)
    for child in range(node.left, node.left + 2):
        if chain.nodes[child].left != NO_CHILD:
            slab *= chance_of_state(prior, SLAB, chain.nodes[child].state)
            spike *= chance_of_state(prior, SPIKE, chain.nodes[child].state)
    log_odds = math.log(spike / slab) - log_evidence(prior.kind, contrast_at(space, prior, chain, node))
    node.state = SLAB if rng.random() * (1 + math.exp(log_odds)) < 1 else SPIKE
    chain.nodes[node.left].above = chain.nodes[node.left + 1].above = node.state


@lean
def log_weight(space: Space, prior: Prior, chain: Chain, room: np.ndarray, top: int) -> float:
    """Give the log of prior times marginal likelihood for the cuts and states from `top` down."""
    total = 0.0
    for index in room[: list_nodes(chain, top, room)]:
        node = chain.nodes[index]
        if node.left == NO_CHILD:
            total += log_stop(space, prior, node.stop - node.start, node.depth)
            continue
        if chain.cuts[index].rule != BASE:
            total += math.log(
                chance_of_cut(prior, node.depth) * chance_of_state(prior, node.above, node.state)
            )
            total += chain.cuts[index].log_prior
        if node.state == SLAB:
            total += log_evidence(prior.kind, contrast_at(space, prior, chain, node))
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
def information(space: Space, prior: Prior) -> float:
    return len(space.weight) / prior.noise**2


@lean
def contrast_at(space: Space, prior: Prior, chain: Chain, node: Any) -> Contrast:
    return contrast_of(node, chain.nodes[node.left], prior_sd(prior, node.weight), information(space, prior))


@lean
def draw_index(log_odds: np.ndarray, rng: Any) -> int:
    """Draw an index by these odds, which are used up."""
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
def _over_states(prior: Prior, above: int, contrast: Contrast) -> float:
    slab, evidence = chance_of_state(prior, above, SLAB), log_evidence(prior.kind, contrast)
    return evidence if slab == 1 else log_sum(math.log(slab) + evidence, math.log(1 - slab))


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
def _is_same(cut: Any, other: Any) -> bool:
    return cut.direction == other.direction and cut.location == other.location


@lean
def _prune(chain: Chain, node: Any) -> None:
    if node.left != NO_CHILD:
        chain.spare[chain.counts[1]], node.left = node.left, NO_CHILD
        chain.counts[1] += 1


@lean
def _sprout(chain: Chain, node: Any) -> None:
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
def _apply(space: Space, chain: Chain, bench: Bench, index: int, choice: int) -> None:
    node = chain.nodes[index]
    chain.cuts[index], node.contrast = bench.candidates[choice], 0.0
    left, right = chain.nodes[node.left], chain.nodes[node.left + 1]
    divide(space, node, chain.cuts[index], left, right, chain.rows, bench.tally)


@lean
def _rebuild(space: Space, chain: Chain, bench: Bench, top: int) -> bool:
    """Cut the cells from `top` down anew by their directions and locations, and say if the prior allows them."""
    for index in bench.subtree[: list_nodes(chain, top, bench.subtree)]:
        node, cut = chain.nodes[index], chain.cuts[index]
        if node.left == NO_CHILD:
            continue
        if not is_open(space, node.stop - node.start, node.depth) or cut.direction >= count_directions(
            space, node
        ):
            return False
        choice = (
            survey(
                space,
                node,
                np.int64(cut.direction),
                chain.rows,
                chain.residual,
                bench.tally,
                bench.candidates,
            )
            - 1
        )
        while choice >= 0 and not _is_same(bench.candidates[choice], cut):
            choice -= 1
        if choice < 0:
            return False
        _apply(space, chain, bench, np.int64(index), choice)
    return True

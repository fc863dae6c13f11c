"""Choosing how deep and how finely the exact recursion can afford to cut, or refusing the problem."""

import numpy as np

from uhwt.bayes.ground import MANY_CUTS, Ground, Limits, with_cuts
from uhwt.bayes.lattice import Listing, list_cells
from uhwt.kernels.candidates import NO_CHILD

MAX_CUTS = 3_000_000
_CROWDED_LEAF = 64  # an automatic depth that leaves more points than this in a cell is no fit


def affordable_listing(
    ground: Ground, y: np.ndarray, limits: Limits, is_depth_free: bool
) -> tuple[Listing, int]:
    """Return the cells of all trees, and the most locations that they have in a direction."""
    sizes = (ground.nodes["stop"] - ground.nodes["start"])[ground.nodes["left"] == NO_CHILD]
    halvings = np.log2(np.average(sizes, weights=sizes))  # to single points, from a typical point's base cell
    space = ground.space._replace(max_depth=int(halvings) + 3) if is_depth_free else ground.space
    modest = int(min(max(np.clip(300 * len(y), 20_000, 600_000), 6 * len(y)), MAX_CUTS))
    n_cuts, *finer = _options(ground, limits)
    listing = list_cells(
        ground, with_cuts(space, limits.split, n_cuts), y, modest if is_depth_free else MAX_CUTS
    )
    if not listing.is_complete and not (is_depth_free and 2 ** (halvings - listing.depth) <= _CROWDED_LEAF):
        raise ValueError(
            f"This problem is too large for inference='exact': with {len(y):,} points and split={limits.split!r} "
            f"it can sum over the trees only down to depth {listing.depth}. Use inference='mcmc' or "
            f"BayesianUHEnsembleRegressor; or allow fewer trees, with max_depth={listing.depth}"
            + (" or split='balance'." if limits.split != "balance" else ".")
        )
    for more in finer if listing.is_complete else ():
        trial = list_cells(ground, with_cuts(space, limits.split, more), y, modest)
        if not trial.is_complete and not (is_depth_free and trial.depth >= halvings - 1):
            break
        listing, n_cuts = trial, more
    return listing, n_cuts


def _options(ground: Ground, limits: Limits) -> list[int]:
    if limits.split == "balance":
        return [1]
    if limits.n_cuts is not None:
        return [limits.n_cuts]
    if limits.split == "adapt_vertex":
        return [3, 7, MANY_CUTS]
    return [1, 3, 7, MANY_CUTS] if ground.space.ranks.size or ground.space.cell.size else [1]

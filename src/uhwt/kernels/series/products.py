"""Products with the factors of a series' precision, and the sweeps of its preconditioner.

Arrays are float32 (blocks, sites, 16). A block is sixteen successive times, one in each SIMD lane, and is small enough
to stay in the cache while its sites read one another. L = I − B is the unit lower triangle that takes from each site
its regression on its parents. `Links` has the rows of B, or its columns. Sites are numbered as `Triangle` stores them.

`damping` is 0 at the values that are known, and `is_open` (blocks, sites) flags the rows that have any other. Some
kernels take one block. The others take the sites from `first` to `stop`, so that threads can share an array.
"""

from typing import Any, NamedTuple

import numpy as np

from uhwt.kernels.compiling import lean, lean_kernel, summing_kernel
from uhwt.kernels.simd import N_SINGLE_LANES, if_at_most, load, multiply_add, sqrt, store

BLOCK = N_SINGLE_LANES
LINKS_AT_ONCE = 4  # each has a sum of its own, so that the additions need not wait for one another
_LARGEST = float(np.finfo(np.float32).max)  # a greater firmness is infinite


class Links(NamedTuple):
    """A sparse matrix by rows. Each row is padded with zeros to a multiple of `LINKS_AT_ONCE`."""

    starts: np.ndarray
    sites: np.ndarray  # int32
    factors: np.ndarray  # float32


class InTime(NamedTuple):
    """The precision of a site's innovations is its `weight` times R⁻¹ − UᵀU of its `group`, with R⁻¹ tridiagonal."""

    group: np.ndarray
    weight: np.ndarray
    diagonal: np.ndarray  # (groups, times)
    beside: np.ndarray  # (groups, times + 1): between each time and the one before
    low_rank: np.ndarray  # (groups, columns, times)
    rank: np.ndarray  # how many of those columns each site uses


@lean_kernel
def pass_least_to_parents(parents: np.ndarray, keys: np.ndarray) -> None:
    """Replace each site's key by the least of its own and its descendants'. Parents come before their children."""
    for site in range(len(keys) - 1, 0, -1):
        for k in range(parents.shape[1]):
            keys[parents[site, k]] = min(keys[parents[site, k]], keys[site])


@lean
def _weighted_sum(links: Links, site: int, x: np.ndarray) -> Any:
    starts, sites, factors = links
    a = b = c = d = load(x, site) * 0
    for k in range(starts[site], starts[site + 1], LINKS_AT_ONCE):
        i = np.uint64(k)  # unsigned, so that numba adds no test for a negative index
        a = multiply_add(factors[i], load(x, sites[i]), a)
        b = multiply_add(factors[i + np.uint64(1)], load(x, sites[i + np.uint64(1)]), b)
        c = multiply_add(factors[i + np.uint64(2)], load(x, sites[i + np.uint64(2)]), c)
        d = multiply_add(factors[i + np.uint64(3)], load(x, sites[i + np.uint64(3)]), d)
    return (a + b) + (c + d)


@lean_kernel
def multiply(links: Links, x: np.ndarray, is_wanted: np.ndarray, out: np.ndarray) -> None:
    """Write L x for a block, or with the columns Lᵀ x, in the rows that are wanted, and 0 in the others."""
    for site in range(len(x)):
        if is_wanted[site]:
            store(out, site, load(x, site) - _weighted_sum(links, site, x))
        else:
            store(out, site, 0)


@lean_kernel
def sweep(
    links: Links, is_backwards: bool, damping: np.ndarray, is_open: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """Solve (Γ⁻¹ − B) out = x for a block, or with the columns and backwards its transpose. `x` may be `out`."""
    for step in range(len(x)):
        site = len(x) - 1 - step if is_backwards else step
        if is_open[site]:
            store(out, site, load(damping, site) * (load(x, site) + _weighted_sum(links, site, out)))
        else:
            store(out, site, 0)


@lean_kernel
def flag_children(starts: np.ndarray, children: np.ndarray, is_chosen: np.ndarray, flags: np.ndarray) -> None:
    for site in range(len(flags)):
        if is_chosen[site]:
            for k in range(starts[site], starts[site + 1]):
                flags[children[k]] = True


@lean_kernel
def find_shares(
    squared_children: Links,
    time: InTime,
    block: int,
    firmness: np.ndarray,
    passed: np.ndarray,
    damping: np.ndarray,
) -> None:
    """Write a block's √s, from fine to coarse; see `series.solver`. `passed` is scratch."""
    for site in range(len(damping) - 1, -1, -1):
        # Padding has no diagonal.
        own = (load(time.diagonal[time.group[site]], block) + 1e-20) * time.weight[site]
        share = own / (own + load(firmness, site) + _weighted_sum(squared_children, site, passed))
        store(damping, site, sqrt(share))
        store(passed, site, own * (1 - share))


@lean_kernel
def finish_product(
    firmness: np.ndarray, is_open: np.ndarray, direction: np.ndarray, product: np.ndarray, dots: np.ndarray
) -> None:
    """Add the noisy observations' part to a block of Q times a direction p. Write each time's pᵀQp and pᵀp."""
    curvature = squares = load(direction, 0) * 0
    for site in range(len(product)):
        if is_open[site]:
            firm, p = load(firmness, site), load(direction, site)
            q = if_at_most(firm, _LARGEST, multiply_add(firm, p, load(product, site)))
            store(product, site, q)
            curvature, squares = multiply_add(p, q, curvature), multiply_add(p, p, squares)
    store(dots, 0, curvature)
    store(dots, 1, squares)


@lean_kernel
def combine(own: np.ndarray, x: np.ndarray, other: np.ndarray, y: np.ndarray, is_open: np.ndarray) -> None:
    """Replace a block x by own · x + other · y, with factors for each time."""
    for site in range(len(x)):
        if is_open[site]:
            store(x, site, multiply_add(load(own, 0), load(x, site), load(other, 0) * load(y, site)))


@summing_kernel
def multiply_in_time(time: InTime, e: np.ndarray, first: int, stop: int) -> None:
    """Multiply each site's innovations by their precision."""
    n_blocks, n_sites, _ = e.shape
    padded, row = np.zeros((n_blocks + 2) * BLOCK, np.float32), np.empty(n_blocks * BLOCK, np.float32)
    before, old, after = padded[BLOCK - 1 :], padded[BLOCK:], padded[BLOCK + 1 :]
    for site in range(first, stop):
        group = time.group[site]
        for block in range(n_blocks):
            store(old, block, load(e, block * n_sites + site) * time.weight[site])
        d, b, next_b = time.diagonal[group], time.beside[group], time.beside[group, 1:]
        for t in range(len(row)):
            row[t] = b[t] * before[t] + d[t] * old[t] + next_b[t] * after[t]
        for j in range(time.rank[site]):
            u, total = time.low_rank[group, j], np.float32(0)
            for t in range(len(row)):
                total += u[t] * old[t]
            for t in range(len(row)):
                row[t] -= total * u[t]
        for block in range(n_blocks):
            store(e, block * n_sites + site, load(row, block))


@lean_kernel
def factorise_in_time(
    time: InTime, damping: np.ndarray, pivots: np.ndarray, lower: np.ndarray, first: int, stop: int
) -> None:
    """Write the inverse of D, and the subdiagonal of C, in each site's C D Cᵀ = R⁻¹ with a damped off-diagonal."""
    for block in range(len(damping)):
        for site in range(first, stop):
            weight, group = time.weight[site], time.group[site]
            last, pivot = damping[block - 1, site, BLOCK - 1], pivots[block - 1, site, BLOCK - 1]
            for lane in range(BLOCK):
                own = damping[block, site, lane]
                if own:
                    beside = weight * time.beside[group, block * BLOCK + lane] * own * last
                    factor = beside * pivot
                    pivot = np.float32(1) / (
                        weight * time.diagonal[group, block * BLOCK + lane] - beside * factor
                    )
                    lower[block, site, lane], pivots[block, site, lane] = factor, pivot
                last = own


@lean_kernel
def solve_in_time(
    pivots: np.ndarray,
    lower: np.ndarray,
    is_open: np.ndarray,
    x: np.ndarray,
    sizes: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """Solve the factorised systems in place, by Thomas' algorithm. Write each time's part of xᵀ (C D Cᵀ)⁻¹ x."""
    n_blocks, n_sites = is_open.shape
    for block in range(n_blocks):
        for site in range(first, stop):
            if is_open[block, site]:
                row, factors, last = x[block, site], lower[block, site], x[block - 1, site, BLOCK - 1]
                for lane in range(BLOCK):
                    last = row[lane] - factors[lane] * last
                    row[lane] = last
    for block in range(n_blocks - 1, -1, -1):
        total, later = load(sizes, block) * 0, (block + 1) % n_blocks  # the first time's factor is 0
        for site in range(first, stop):
            if is_open[block, site]:
                row, factors = x[block, site], lower[block, site]
                last = lower[later, site, 0] * x[later, site, 0]
                scaled = load(row, 0) * load(pivots, block * n_sites + site)
                total = multiply_add(scaled, load(row, 0), total)
                store(row, 0, scaled)
                for lane in range(BLOCK - 1, -1, -1):
                    row[lane] -= last
                    last = factors[lane] * row[lane]
        store(sizes, block, total)


@summing_kernel
def sum_products(members: np.ndarray, x: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
    """Return Σ xᵢ xⱼ in each set of sites, over the times that count for its first. A member of -1 is padding."""
    count, size = members.shape
    sums, rows = np.zeros((count, size, size)), np.empty((size, x.shape[1]))
    for n in range(count):
        counted = is_counted[members[n, 0]]
        for i in range(size):
            if members[n, i] < 0:
                break
            source, row = x[members[n, i]], rows[i]
            for t in range(len(row)):
                row[t] = source[t] * counted[t]
            for j in range(i + 1):
                total, other = 0.0, rows[j]
                for t in range(len(row)):
                    total += row[t] * other[t]
                sums[n, i, j] = sums[n, j, i] = total
    return sums

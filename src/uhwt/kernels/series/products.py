"""Products with the factors of a series' precision. Arrays are float32, with a row of times for each site.

L = I − B is the unit lower triangle that takes from each site its regression on its parents. A row of `parents` is
padded with zeros, whose coefficients are 0.
"""

import numpy as np

from uhwt.kernels.compiling import summing_kernel


@summing_kernel
def multiply(parents: np.ndarray, coefficients: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Write L x."""
    for site in range(len(x)):
        row = out[site]
        for t in range(len(row)):
            row[t] = x[site, t]
        # Four parents at a time, so that the row is stored less often.
        for k in range(0, parents.shape[1], 4):
            p, b = parents[site, k : k + 4], coefficients[site, k : k + 4]
            x0, x1, x2, x3, b0, b1, b2, b3 = x[p[0]], x[p[1]], x[p[2]], x[p[3]], b[0], b[1], b[2], b[3]
            for t in range(len(row)):
                row[t] -= b0 * x0[t] + b1 * x1[t] + b2 * x2[t] + b3 * x3[t]


@summing_kernel
def add_children(
    starts: np.ndarray,
    children: np.ndarray,
    coefficients: np.ndarray,
    x: np.ndarray,
    is_free: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write x + Bᵀ out where `is_free` and 0 elsewhere, last site first, given B's columns padded to fours.

    That solves Lᵀ out = x among the free entries.
    """
    for site in range(len(x) - 1, -1, -1):
        _gather(
            children, coefficients, starts[site], starts[site + 1], x[site], out, is_free[site], out[site]
        )


@summing_kernel
def add_children_of(
    starts: np.ndarray,
    children: np.ndarray,
    coefficients: np.ndarray,
    x: np.ndarray,
    is_free: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write x + Bᵀ x where `is_free` and 0 elsewhere."""
    for site in range(len(x)):
        _gather(children, coefficients, starts[site], starts[site + 1], x[site], x, is_free[site], out[site])


@summing_kernel
def add_parents(
    parents: np.ndarray, coefficients: np.ndarray, x: np.ndarray, is_free: np.ndarray, out: np.ndarray
) -> None:
    """Write x + B out where `is_free` and 0 elsewhere, first site first. That solves L out = x among those."""
    out[0] = 0  # the padding reads it
    for site in range(len(x)):
        _gather(
            parents[site],
            coefficients[site],
            0,
            parents.shape[1] * (site > 0),
            x[site],
            out,
            is_free[site],
            out[site],
        )


@summing_kernel
def _gather(
    rows: np.ndarray,
    factors: np.ndarray,
    start: int,
    stop: int,
    own: np.ndarray,
    source: np.ndarray,
    is_free: np.ndarray,
    out: np.ndarray,
) -> None:
    n_free = 0
    for t in range(len(out)):
        out[t] = own[t]
        n_free += is_free[t]
    for k in range(start, stop if n_free else start, 4):
        x0, x1, x2, x3 = source[rows[k]], source[rows[k + 1]], source[rows[k + 2]], source[rows[k + 3]]
        b0, b1, b2, b3 = factors[k], factors[k + 1], factors[k + 2], factors[k + 3]
        for t in range(len(out)):
            out[t] += b0 * x0[t] + b1 * x1[t] + b2 * x2[t] + b3 * x3[t]
    for t in range(len(out)):
        out[t] *= is_free[t]


@summing_kernel
def multiply_in_time(
    level: np.ndarray,
    precision: np.ndarray,
    diagonal: np.ndarray,
    beside: np.ndarray,
    basis: np.ndarray,
    e: np.ndarray,
) -> None:
    """Replace each row e by precision · (R⁻¹ − UᵀU) e, with the tridiagonal R⁻¹ and the U of its level."""
    n_times = e.shape[1]
    old = np.zeros(n_times + 2, np.float32)
    for site in range(len(e)):
        row, d, b, scale = e[site], diagonal[level[site]], beside[level[site]], precision[site]
        for t in range(n_times):
            old[t + 1] = scale * row[t]
        for t in range(n_times):
            row[t] = b[t] * old[t] + d[t] * old[t + 1] + b[t + 1] * old[t + 2]
        for j in range(basis.shape[1]):
            u, total = basis[level[site], j], np.float32(0)
            for t in range(n_times):
                total += u[t] * old[t + 1]
            for t in range(n_times):
                row[t] -= total * u[t]


@summing_kernel
def factorise_in_time(
    level: np.ndarray, precision: np.ndarray, beside: np.ndarray, is_free: np.ndarray, pivots: np.ndarray
) -> None:
    """Replace the diagonal of each site's tridiagonal matrix by its inverse pivots among the free times, else 0."""
    for site in range(len(pivots)):
        last = np.float32(0)
        for t in range(pivots.shape[1]):
            b = precision[site] * beside[level[site], t]
            last = np.float32(1) / (pivots[site, t] - b * b * last) if is_free[site, t] else np.float32(0)
            pivots[site, t] = last


@summing_kernel
def solve_in_time(
    level: np.ndarray, precision: np.ndarray, beside: np.ndarray, pivots: np.ndarray, x: np.ndarray
) -> None:
    """Solve the factorised systems in place, by Thomas' algorithm."""
    n_times = x.shape[1]
    for site in range(len(x)):
        row, b, pivot, scale = x[site], beside[level[site]], pivots[site], precision[site]
        last = np.float32(0)
        for t in range(n_times):
            last = row[t] * pivot[t] - (scale * b[t] * pivot[t]) * last
            row[t] = last
        last = np.float32(0)
        for t in range(n_times - 1, -1, -1):
            last = row[t] - (scale * b[t + 1] * pivot[t]) * last
            row[t] = last


@summing_kernel
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Return Σ a·b. Unlike a BLAS call, the result does not depend on a number of threads."""
    total = 0.0
    for site in range(len(a)):
        part = np.float32(0)
        for t in range(a.shape[1]):
            part += a[site, t] * b[site, t]
        total += float(part)
    return total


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

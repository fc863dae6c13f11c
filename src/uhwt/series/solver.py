"""Solving with the precision of a series, by preconditioned conjugate gradients.

The system is (Q + diag(firmness)) z = r among the values that are not known exactly, where Q = Lᵀ T L, L = I − B takes
from each site its regression on its parents, and T couples a site's times.

The preconditioner is multilevel, like the order of the sites: a sweep from fine to coarse gathers the residual, and a
sweep back interpolates the correction, in a hierarchical basis whose functions are the columns of (Γ⁻¹ − B)⁻¹:

    M = (Γ⁻¹ − B)ᵀ T̃ (Γ⁻¹ − B).

Beside observed sites those functions must bend, or it would take hundreds of steps to mend the rim of a gap. With w
the diagonal of T, the data below a site adds about λ = Σ b² w (1 − s) to that, summed over its children, where
s = w / (w + λ). The damping Γ is a small power of s. T̃ is the tridiagonal part of T, scaled to each function's energy,
which random probes measure (Hutchinson, 1989).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from uhwt.kernels.series import products
from uhwt.kernels.series.products import BLOCK, InTime, Links
from uhwt.messages import warn
from uhwt.series.triangle import Triangle, aligned_zeros, by_blocks, in_turns
from uhwt.threads import chunks, run_each

_MOST_ITERATIONS = 2000  # most solves take 5 to 100, and precise values on sparse tracks 1000
# The residual hardly shows an error in the widest patterns. That is taken to be so many times the last step.
_STEPS_LEFT = 3
# The power of s. At ½, M is a diagonal incomplete Cholesky factorisation, and smooth fields take twice the steps.
_POWER = 1 / 8
_N_PROBES = 8  # two cost as much as a step
# So many sites' rows in all blocks stay in the cache. Sums are taken in these chunks, on any number of threads.
_CHUNK_SITES = 1024


def padded(x: np.ndarray) -> np.ndarray:
    """Return a float32 copy whose last axis, of times, is a whole number of blocks."""
    return np.pad(x.astype(np.float32), [(0, 0)] * (x.ndim - 1) + [(0, -x.shape[-1] % BLOCK)])


class System:
    """Q + diag(firmness). That is 0 in gaps, and infinite at the values that are known. Arrays are (sites, times)."""

    def __init__(self, triangle: Triangle, time: InTime, firmness: np.ndarray, n_jobs: int | None) -> None:
        order, self._shape, self._n_jobs = triangle.order, firmness.shape, n_jobs
        self._time = time._replace(group=time.group[order], weight=time.weight[order], rank=time.rank[order])
        self._triangle, self._firmness = triangle, triangle.to_blocks(firmness, n_jobs, np.inf)
        self._is_free = self._firmness < np.inf
        self._is_open = np.bitwise_or(*np.moveaxis(self._is_free.view(np.uint64), 2, 0)) > 0

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Return Q x at the values that are free, and 0 elsewhere."""
        return self._from_blocks(self._gradient(self._to_blocks(x), None))

    def condition(
        self, x: np.ndarray, tolerance: float, offset: np.ndarray | None = None, n_steps: int | None = None
    ) -> np.ndarray:
        """Return the expected field, given the observations and a first guess. `offset` is taken from L x first.

        The `tolerance` is in posterior standard deviations, and for the widest patterns in the field's own.
        `n_steps` stops it early, for a solution that a later one goes on from.
        """
        residual = self._gradient(solution := self._to_blocks(x), offset)
        self._solve(np.negative(residual, out=residual), solution, tolerance, False, n_steps)
        return self._from_blocks(solution)

    def inverse_forms(self, vectors: np.ndarray, tolerance: float) -> np.ndarray:
        """Return cᵀ Q⁻¹ c for each time's vector c, to a relative `tolerance`. The times must be independent."""
        residual = self._to_blocks(vectors)
        residual *= self._is_free
        return self._solve(residual, np.zeros_like(residual), tolerance, True, None).ravel()[: self._shape[1]]

    def approximate_inverse(self) -> Callable[[np.ndarray], np.ndarray]:
        """Return what applies the preconditioner, for a larger system of which this is a block."""
        damping, pivots, lower = self._preconditioner(aligned_zeros((3, *self._firmness.shape)))
        rows, columns, is_open = self._triangle.rows, self._triangle.columns, self._is_open
        sizes = np.zeros((len(is_open), BLOCK), np.float32)

        def apply(residual: np.ndarray) -> np.ndarray:
            x = self._to_blocks(residual)
            self._by_blocks(lambda b: products.sweep(columns, True, damping[b], is_open[b], x[b], x[b]))
            products.solve_in_time(pivots, lower, is_open, x, sizes, 0, self._shape[0])
            self._by_blocks(lambda b: products.sweep(rows, False, damping[b], is_open[b], x[b], x[b]))
            return self._from_blocks(x)

        return apply

    def _gradient(self, x: np.ndarray, offset: np.ndarray | None) -> np.ndarray:
        e, out = aligned_zeros(x.shape), aligned_zeros(x.shape)
        triangle = self._triangle

        def whiten(block: int) -> None:
            products.multiply(triangle.rows, x[block], triangle.everywhere, e[block])
            if offset is not None:
                e[block] -= triangle.read_block(offset, block, out[block])

        def gather(block: int) -> None:
            products.multiply(triangle.columns, e[block], self._is_open[block], out[block])
            out[block] *= self._is_free[block]

        self._by_blocks(whiten)
        self._by_sites(partial(products.multiply_in_time, self._time, e))
        self._by_blocks(gather)
        return out

    def _preconditioner(self, scratch: np.ndarray) -> np.ndarray:
        """Return Γ, and the factors of T̃. `scratch` has three arrays of zeros, and is left so."""
        damping, pivots, lower = parts = aligned_zeros(scratch.shape)
        time, columns = self._time, self._triangle.columns
        shape = _N_PROBES, 2, damping.shape[1], 1
        signs = np.random.default_rng(0).integers(2, size=shape, dtype=np.int8) * 2 - 1

        def find_shares(squared: Links, b: int) -> None:
            products.find_shares(squared, time, b, self._firmness[b], scratch[0, b], damping[b])

        def rescale(b: int) -> None:
            firmness, is_open, (probe, found, energy) = self._firmness[b], self._is_open[b], scratch[:, b]
            root = np.sqrt(time.diagonal[:, b * BLOCK : (b + 1) * BLOCK])[time.group]
            root *= np.sqrt(time.weight)[:, None]
            damping[b] **= np.float32(2 * _POWER)
            # No function passes through a precise value.
            noisy = np.nonzero((firmness > 0) & self._is_free[b])
            damping[b][noisy] /= 1 + firmness[noisy] / root[noisy] ** 2
            for of_prior, of_noise in signs:
                products.multiply(columns, np.multiply(root, of_prior, out=probe), is_open, found)
                found[noisy] += np.sqrt(firmness[noisy]) * of_noise[noisy[0], 0]
                products.sweep(columns, True, damping[b], is_open, found, found)
                energy += np.square(found, out=probe)
            # A function's own innovation gives it a least energy, which a few probes could miss.
            energy /= _N_PROBES
            np.maximum(energy, np.square(np.multiply(root, damping[b], out=probe), out=probe), out=energy)
            pivots[b] *= np.divide(np.square(root, out=root), np.maximum(energy, 1e-20, out=energy), out=root)
            scratch[:, b] = 0

        self._by_blocks(partial(find_shares, self._triangle.squared_columns))
        self._by_sites(partial(products.factorise_in_time, time, damping, pivots, lower))
        self._by_blocks(rescale)
        return parts

    def _solve(
        self, residual: np.ndarray, x: np.ndarray, tolerance: float, apart: bool, n_steps: int | None
    ) -> np.ndarray:
        """Add the solution z to `x`, and return rᵀz. If the times are `apart`, each has steps of its own."""
        work, direction, product = scratch = aligned_zeros((3, *x.shape))
        damping, pivots, lower = self._preconditioner(scratch)
        rows, columns = self._triangle.rows, self._triangle.columns
        time, firmness, is_open = self._time, self._firmness, self._is_open
        is_reached, one = self._reached(), np.ones(BLOCK, np.float32)
        step, size, energy = np.zeros((3, len(x), BLOCK), np.float32)
        dots = np.zeros((len(x), 2, BLOCK), np.float32)
        sizes = np.zeros((len(chunks(x.shape[1], _CHUNK_SITES)), len(x), BLOCK), np.float32)

        def restrict(b: int) -> None:
            products.combine(one, x[b], step[b], direction[b], is_open[b])
            products.combine(one, residual[b], -step[b], product[b], is_open[b])
            products.sweep(columns, True, damping[b], is_open[b], residual[b], work[b])

        def smooth(first: int, stop: int) -> None:
            products.solve_in_time(pivots, lower, is_open, work, sizes[first // _CHUNK_SITES], first, stop)

        def prolong(b: int) -> None:
            products.sweep(rows, False, damping[b], is_open[b], work[b], work[b])
            products.combine(kept[b], direction[b], one, work[b], is_open[b])
            products.multiply(rows, direction[b], is_reached[b], work[b])

        def gather(b: int) -> None:
            products.multiply(columns, work[b], is_open[b], product[b])
            products.finish_product(firmness[b], is_open[b], direction[b], product[b], dots[b])

        def total(by_time: np.ndarray) -> np.ndarray:
            return by_time if apart else np.full_like(by_time, by_time.sum(dtype=float))

        n_free = np.count_nonzero(self._is_free)
        for _ in range(n_steps or _MOST_ITERATIONS):
            run_each(self._by_blocks, [restrict], 1)  # sees Ctrl-C
            self._by_sites(smooth)
            last, size = size, total(sizes.sum(axis=0))
            left = size if apart else np.maximum(size, _STEPS_LEFT**2 * total(step**2 * dots[:, 1]))
            if not (size := size * (left > tolerance**2 * (energy if apart else n_free))).any():
                break
            kept = _ratio(size, last)
            self._by_blocks(prolong)
            self._by_sites(partial(products.multiply_in_time, time, work))
            self._by_blocks(gather)
            if not (step := _ratio(size, total(dots[:, 0]))).any():  # rounding is all that is left
                break
            energy += step * size
        else:
            if not n_steps:
                warn(
                    "The gaps of the series did not settle, and may be filled poorly. Use longer steps in time."
                )
        return energy

    def _reached(self) -> np.ndarray:
        """Flag the innovations that a step can change: those of the free sites, and of their children."""
        is_reached, (starts, children, _) = self._is_open.copy(), self._triangle.columns
        self._by_blocks(lambda b: products.flag_children(starts, children, self._is_open[b], is_reached[b]))
        return is_reached

    def _to_blocks(self, x: np.ndarray) -> np.ndarray:
        return self._triangle.to_blocks(x, self._n_jobs)

    def _from_blocks(self, blocks: np.ndarray) -> np.ndarray:
        return self._triangle.from_blocks(blocks, self._shape[1], self._n_jobs)

    def _by_blocks(self, task: Callable[[int], None]) -> None:
        by_blocks(task, self._shape, self._n_jobs)

    def _by_sites(self, task: Callable[[int, int], None]) -> None:
        parts = chunks(self._shape[0], _CHUNK_SITES)
        in_turns(lambda n: task(parts[n].start, parts[n].stop), len(parts), self._shape, self._n_jobs)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, np.float32(np.inf))

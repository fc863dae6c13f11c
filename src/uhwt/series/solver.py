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

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from uhwt.kernels.series import products
from uhwt.kernels.series.products import BLOCK, InTime, Links
from uhwt.messages import warn
from uhwt.threads import chunks, count_threads, run_each, run_together

_MOST_ITERATIONS = 2000  # most solves take 5 to 100, and precise values on sparse tracks 1000
# The residual hardly shows an error in the widest patterns. That is taken to be so many times the last step.
_STEPS_LEFT = 3
# The power of s. At ½, M is a diagonal incomplete Cholesky factorisation, and smooth fields take twice the steps.
_POWER = 1 / 8
_N_PROBES = 8  # two cost as much as a step
# So many sites' rows in all blocks stay in the cache. Sums are taken in these chunks, on any number of threads.
_CHUNK_SITES = 1024
_VALUES_FOR_A_THREAD = 2**18  # fewer take less time than starting it


def padded(x: np.ndarray) -> np.ndarray:
    """Return a float32 copy whose last axis, of times, is a whole number of blocks."""
    return np.pad(x.astype(np.float32), [(0, 0)] * (x.ndim - 1) + [(0, -x.shape[-1] % BLOCK)])


class Triangle:
    """L. `parents` and `coefficients` are (sites, parents), and a coefficient of 0 is padding."""

    def __init__(self, parents: np.ndarray, coefficients: np.ndarray) -> None:
        self.rows = Links(
            np.arange(0, parents.size + 1, parents.shape[1]), parents.ravel(), coefficients.ravel()
        )
        self._everywhere = np.ones(len(parents), bool)

    @cached_property
    def columns(self) -> Links:
        return _transpose(self.rows)

    @property
    def squared_columns(self) -> Links:
        return self.columns._replace(factors=self.columns.factors**2)

    def multiply(self, x: np.ndarray, n_jobs: int | None = 1, links: Links | None = None) -> np.ndarray:
        """Return L x for an array (sites, times), or the like product with other `links`."""
        out = np.empty(x.shape, np.float32)

        def multiply(number: int) -> None:
            times = slice(number * BLOCK, (number + 1) * BLOCK)
            (block,) = _in_blocks(x[:, times])
            products.multiply(links or self.rows, block, self._everywhere, product := np.empty_like(block))
            out[:, times] = product[:, : x.shape[1] - times.start]

        _in_turns(multiply, -(-x.shape[1] // BLOCK), _count_threads(x, n_jobs))
        return out

    def solve(self, e: np.ndarray) -> np.ndarray:
        """Return L⁻¹ e for an array (sites, times)."""
        for block in (x := _in_blocks(e)):
            products.sweep(self.rows, False, np.ones_like(block), self._everywhere, block, block)
        return _in_rows(x, e.shape[1])

    def with_children(self, own: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Return the diagonal of Lᵀ diag(own) L for each time."""
        return 2 * own - self.multiply(own, n_jobs, self.squared_columns)


class System:
    """Q + diag(firmness). That is 0 in gaps, and infinite at the values that are known. Arrays are (sites, times)."""

    def __init__(self, triangle: Triangle, time: InTime, firmness: np.ndarray, n_jobs: int | None) -> None:
        self._triangle, self._time, self._n_threads = triangle, time, _count_threads(firmness, n_jobs)
        self._firmness, self._n_times = _in_blocks(firmness, np.inf), firmness.shape[1]
        self._is_free = self._firmness < np.inf
        self._is_open = np.bitwise_or(*np.moveaxis(self._is_free.view(np.uint64), 2, 0)) > 0

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Return Q x at the values that are free, and 0 elsewhere."""
        return _in_rows(self._gradient(_in_blocks(x), None), self._n_times)

    def condition(
        self, x: np.ndarray, tolerance: float, offset: np.ndarray | None = None, n_steps: int | None = None
    ) -> np.ndarray:
        """Return the expected field, given the observations and a first guess. `offset` is taken from L x first.

        The `tolerance` is in posterior standard deviations, and for the widest patterns in the field's own.
        `n_steps` stops it early, for a solution that a later one goes on from.
        """
        residual = self._gradient(solution := _in_blocks(x), offset)
        self._solve(np.negative(residual, out=residual), solution, tolerance, False, n_steps)
        return _in_rows(solution, self._n_times)

    def inverse_forms(self, vectors: np.ndarray, tolerance: float) -> np.ndarray:
        """Return cᵀ Q⁻¹ c for each time's vector c, to a relative `tolerance`. The times must be independent."""
        residual = _in_blocks(vectors)
        residual *= self._is_free
        return self._solve(residual, np.zeros_like(residual), tolerance, True, None).ravel()[: self._n_times]

    def _gradient(self, x: np.ndarray, offset: np.ndarray | None) -> np.ndarray:
        e, out = _zeros(x.shape), _zeros(x.shape)
        triangle, everywhere = self._triangle, np.ones(x.shape[1], bool)

        def whiten(block: int) -> None:
            products.multiply(triangle.rows, x[block], everywhere, e[block])
            if offset is not None:
                part = offset[:, block * BLOCK : (block + 1) * BLOCK]
                e[block, :, : part.shape[1]] -= part

        def gather(block: int) -> None:
            products.multiply(triangle.columns, e[block], self._is_open[block], out[block])
            out[block] *= self._is_free[block]

        self._by_blocks(whiten)
        self._by_sites(partial(products.multiply_in_time, self._time, e))
        self._by_blocks(gather)
        return out

    def _preconditioner(self, scratch: np.ndarray) -> np.ndarray:
        """Return Γ, and the factors of T̃. `scratch` has three arrays of zeros, and is left so."""
        damping, pivots, lower = parts = _zeros(scratch.shape)
        time, columns, squared = self._time, self._triangle.columns, self._triangle.squared_columns
        shape = _N_PROBES, 2, damping.shape[1], 1
        signs = np.random.default_rng(0).integers(2, size=shape, dtype=np.int8) * 2 - 1

        def find_shares(b: int) -> None:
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

        self._by_blocks(find_shares)
        self._by_sites(partial(products.factorise_in_time, time, damping, pivots, lower))
        self._by_blocks(rescale)
        return parts

    def _solve(
        self, residual: np.ndarray, x: np.ndarray, tolerance: float, apart: bool, n_steps: int | None
    ) -> np.ndarray:
        """Add the solution z to `x`, and return rᵀz. If the times are `apart`, each has steps of its own."""
        work, direction, product = scratch = _zeros((3, *x.shape))
        damping, pivots, lower = self._preconditioner(scratch)
        rows, columns = self._triangle.rows, self._triangle.columns
        time, firmness, is_open = self._time, self._firmness, self._is_open
        # The innovations that a step can change: those of the free sites, and of their children.
        is_reached = self._triangle.multiply(is_open.T, 1, rows._replace(factors=-np.abs(rows.factors))) > 0
        is_reached, one = np.ascontiguousarray(is_reached.T), np.ones(BLOCK, np.float32)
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

    def _by_blocks(self, task: Callable[[int], None]) -> None:
        _in_turns(task, len(self._is_open), self._n_threads)

    def _by_sites(self, task: Callable[[int, int], None]) -> None:
        parts = chunks(self._is_open.shape[1], _CHUNK_SITES)
        _in_turns(lambda number: task(parts[number].start, parts[number].stop), len(parts), self._n_threads)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, np.float32(np.inf))


def _count_threads(x: np.ndarray, n_jobs: int | None) -> int:
    return min(count_threads(n_jobs), 1 + x.size // _VALUES_FOR_A_THREAD)


def _in_turns(task: Callable[[int], object], count: int, n_threads: int) -> None:
    """Each thread takes the next number when it is free, since the gaps crowd into parts of a record."""
    numbers = iter(range(count))
    run_together(lambda _: [task(number) for number in numbers], min(n_threads, count))


def _zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Return an array whose rows are cache lines."""
    buffer = np.zeros(math.prod(shape) + BLOCK, np.float32)
    start = -buffer.ctypes.data // 4 % BLOCK
    return buffer[start : start + len(buffer) - BLOCK].reshape(shape)


def _in_blocks(x: np.ndarray, padding: float = 0) -> np.ndarray:
    """Lay out an array (sites, times) for the kernels."""
    out, whole = _zeros((-(-x.shape[1] // BLOCK), len(x), BLOCK)), x.shape[1] // BLOCK
    out[:whole] = x[:, : whole * BLOCK].reshape(len(x), whole, BLOCK).transpose(1, 0, 2)
    out[whole:] = padding
    out[whole:, :, : x.shape[1] % BLOCK] = x[:, whole * BLOCK :]
    return out


def _in_rows(x: np.ndarray, n_times: int) -> np.ndarray:
    return np.ascontiguousarray(x.transpose(1, 0, 2).reshape(x.shape[1], -1)[:, :n_times])


def _transpose(rows: Links) -> Links:
    """List each site's children. The padding is the site itself, with the coefficient 0."""
    n_sites, at_once = len(rows.starts) - 1, products.LINKS_AT_ONCE
    starts = rows.starts.astype(
        np.int32 if len(rows.sites) < 2**31 else np.int64
    )  # or scipy would widen the sites
    columns = csr_array((rows.factors, rows.sites, starts), (n_sites, n_sites)).tocsc()
    columns.eliminate_zeros()
    counts = np.diff(columns.indptr)
    ends = np.repeat(columns.indptr[1:], -counts % at_once)
    own = np.repeat(np.arange(n_sites, dtype=np.int32), -counts % at_once)
    starts = np.append(0, np.cumsum(counts + -counts % at_once, dtype=np.int64))
    return Links(
        starts,
        np.insert(columns.indices, ends, own).astype(np.int32, copy=False),
        np.insert(columns.data, ends, 0),
    )

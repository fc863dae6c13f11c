"""L = I − B, the sparse triangle that takes from each site its regression on its parents.

A product with it is bound by memory, since a site's parents are spread all over the coarse-to-fine order. So its rows
are stored in another topological order: along a space-filling curve, with each site moved forward to just before the
first of its descendants. A site's parents have then been read shortly before, and are still in the cache. On a million
sites that is three times as quick.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from uhwt.domains.base import Domain, Points
from uhwt.domains.samples import curve_keys
from uhwt.kernels.series import products
from uhwt.kernels.series.products import BLOCK, Links
from uhwt.process.ordering import earlier_neighbours
from uhwt.threads import chunks, count_threads, run_each, run_together

N_PARENTS = 24  # a multiple of `LINKS_AT_ONCE`; 32 predict no better
_SEARCH_SITES = 2**17  # each such part builds search trees of its own, which take a tenth of its time
_VALUES_FOR_A_THREAD = 2**18  # fewer take less time than starting it


class Ancestry(NamedTuple):
    """The site in each row, and the rows of its parents, its nearest earlier sites. Padding is the row itself."""

    order: np.ndarray
    parents: np.ndarray

    @classmethod
    def of(cls, domain: Domain, sites: Points, n_jobs: int | None) -> Self:
        """Link sites that run from coarse to fine."""
        own = np.arange(len(sites), dtype=np.int32)
        find = partial(earlier_neighbours, sites, count=N_PARENTS, search=domain.search)
        parents = np.concatenate(
            run_each(find, (own[rows] for rows in chunks(len(own), _SEARCH_SITES)), n_jobs)
        )
        np.copyto(parents, own[:, None], where=parents < 0)
        keys = domain.sort_keys(sites, curve_keys(sites, np.ones(sites.n_axes), n_jobs))
        products.pass_least_to_parents(parents, keys)
        order = np.argsort(keys, kind="stable").astype(np.int32)
        return cls(order, _inverse(order)[parents[order]])

    def members(self, rows: slice | np.ndarray) -> np.ndarray:
        """Return the site of each of these rows, followed by its parents, padded with -1."""
        own, parents = self.order[rows, None], self.order[self.parents[rows]]
        return np.hstack([own, np.where(parents == own, np.int32(-1), parents)])


class Triangle:
    """L, with a coefficient for each parent in the ancestry. It takes arrays (sites, times) in the sites' own order."""

    def __init__(self, ancestry: Ancestry, coefficients: np.ndarray) -> None:
        self.order, parents = ancestry
        starts = np.arange(0, parents.size + 1, parents.shape[1])
        self.rows = Links(starts, parents.ravel(), coefficients.ravel())
        self.row_of, self.everywhere = _inverse(self.order), np.ones(len(parents), bool)

    @cached_property
    def columns(self) -> Links:
        """Each row's children. The padding is the row itself, with the coefficient 0."""
        columns = self._as_matrix().tocsc()
        columns.eliminate_zeros()
        counts = np.diff(columns.indptr)
        padding = -counts % products.LINKS_AT_ONCE
        ends, own = np.repeat(columns.indptr[1:], padding), np.repeat(np.arange(len(counts)), padding)
        children = np.insert(columns.indices, ends, own).astype(np.int32, copy=False)
        starts = np.append(0, np.cumsum(counts + padding, dtype=np.int64))
        return Links(starts, children, np.insert(columns.data, ends, 0))

    @property
    def squared_columns(self) -> Links:
        return self.columns._replace(factors=self.columns.factors**2)

    def matrix(self) -> csr_array:
        """Return B, in the sites' own order."""
        return self._as_matrix()[self.row_of][:, self.row_of]

    def multiply(self, x: np.ndarray, n_jobs: int | None = 1, links: Links | None = None) -> np.ndarray:
        """Return L x, or the like product with other `links`."""

        def multiply(block: np.ndarray) -> np.ndarray:
            products.multiply(
                links or self.rows, block, self.everywhere, product := aligned_zeros(block.shape)
            )
            return product

        return self._map_blocks(multiply, x, n_jobs)

    def solve(self, e: np.ndarray) -> np.ndarray:
        """Return L⁻¹ e."""

        def solve(block: np.ndarray) -> np.ndarray:
            products.sweep(self.rows, False, np.ones_like(block), self.everywhere, block, block)
            return block

        return self._map_blocks(solve, e, 1)

    def with_children(self, own: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Return the diagonal of Lᵀ diag(own) L for each time."""
        return 2 * own - self.multiply(own, n_jobs, self.squared_columns)

    def to_blocks(self, x: np.ndarray, n_jobs: int | None, padding: float = 0) -> np.ndarray:
        """Lay out an array (sites, times) for the kernels, as (blocks, rows, 16)."""
        blocks = aligned_zeros((-(-x.shape[1] // BLOCK), len(x), BLOCK))
        blocks[-1, :, x.shape[1] - BLOCK * (len(blocks) - 1) :] = padding
        by_blocks(lambda number: self.read_block(x, number, blocks[number]), x.shape, n_jobs)
        return blocks

    def from_blocks(self, blocks: np.ndarray, n_times: int, n_jobs: int | None) -> np.ndarray:
        """Undo `to_blocks`."""
        x = np.empty((blocks.shape[1], n_times), np.float32)
        by_blocks(lambda number: self._write_block(blocks[number], x, number), x.shape, n_jobs)
        return x

    def read_block(self, x: np.ndarray, number: int, out: np.ndarray) -> np.ndarray:
        """Copy one block of an array (sites, times) into `out`, and return that."""
        part = x[:, number * BLOCK : (number + 1) * BLOCK]
        out[self.row_of, : part.shape[1]] = part
        return out

    def _write_block(self, block: np.ndarray, x: np.ndarray, number: int) -> None:
        part = x[:, number * BLOCK : (number + 1) * BLOCK]
        part[self.order] = block[:, : part.shape[1]]

    def _map_blocks(
        self, function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, n_jobs: int | None
    ) -> np.ndarray:
        out = np.empty(x.shape, np.float32)

        def apply(number: int) -> None:
            self._write_block(
                function(self.read_block(x, number, aligned_zeros((len(x), BLOCK)))), out, number
            )

        by_blocks(apply, x.shape, n_jobs)
        return out

    def _as_matrix(self) -> csr_array:
        starts, parents, factors = self.rows
        if len(parents) < 2**31:  # or scipy would widen the parents
            starts = starts.astype(np.int32)
        return csr_array((factors, parents, starts), (len(self.order),) * 2)


def by_blocks(task: Callable[[int], object], shape: tuple[int, ...], n_jobs: int | None) -> None:
    """Call `task` with the number of each block of an array (sites, times) of this shape."""
    in_turns(task, -(-shape[1] // BLOCK), shape, n_jobs)


def in_turns(task: Callable[[int], object], count: int, shape: tuple[int, ...], n_jobs: int | None) -> None:
    """Each thread takes the next number when it is free, since the gaps crowd into parts of a record."""
    numbers = iter(range(count))
    n_threads = min(count_threads(n_jobs), 1 + math.prod(shape) // _VALUES_FOR_A_THREAD, max(count, 1))
    run_together(lambda _: [task(number) for number in numbers], n_threads)


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Return a float32 array whose rows are cache lines."""
    buffer = np.zeros(math.prod(shape) + BLOCK, np.float32)
    start = -buffer.ctypes.data // 4 % BLOCK
    return buffer[start : start + len(buffer) - BLOCK].reshape(shape)


def _inverse(order: np.ndarray) -> np.ndarray:
    inverse = np.zeros(len(order), np.int32)
    inverse[order] = np.arange(len(order))
    return inverse
